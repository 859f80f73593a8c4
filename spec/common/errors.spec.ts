import { expect } from 'chai';
import { unreadable } from '../../src/common/errors';

describe('unreadable', () => {
  const cases = [
    ['EACCES', 'permission denied (EACCES). Make it readable by this user.'],
    ['EPERM', 'permission denied (EPERM). Make it readable by this user.'],
    ['EMFILE', 'failed. Close some files, or raise the limit with `ulimit -n`.'],
    ['ENFILE', "failed. Close other programs, or raise the system's limit on open files."],
    ['EISDIR', 'failed. Use a file, not a folder.'],
    ['EIO', 'failed. Check the path and the disk that it is on.'],
  ];
  for (const [code, ending] of cases) {
    it(`gives advice that fits ${code}`, () => {
      const cause = Object.assign(new Error('failed'), { code });
      const message = `Cannot read a.js: ${ending}`;
      expect(unreadable('a.js', cause)).to.include({ code: 'RELMOD_UNREADABLE', message, cause });
    });
  }
});
