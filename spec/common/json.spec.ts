import { join } from 'node:path';
import { expect } from 'chai';
import { readJson } from '../../src/common/json';
import { project } from '../support/project';

describe('readJson', () => {
  const cases: [problem: string, text: string, line: number][] = [
    ['an empty file', '', 1],
    ['a trailing comma', '{\r\n"a": 1,\r\n}', 3],
    ['a comment', '{\n// note\n"a": 1\n}', 2],
    ['a misspelled keyword', '{\n"a": tru\n}', 2],
    ['nesting too deep to search', `\n${'['.repeat(100_000)}`, 2],
  ];
  for (const [problem, text, line] of cases) {
    it(`reports the file and line of ${problem}`, () => {
      const file = join(project({ 'a.json': text }).dir, 'a.json');
      expect(() => readJson(file, 'RELMOD_BAD_JSON'))
        .to.throw(`${file}:${line}:`)
        .that.includes({ code: 'RELMOD_BAD_JSON', file, line });
    });
  }
});
