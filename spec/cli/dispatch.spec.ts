import { expect } from 'chai';
import { version } from '../../package.json';
import { bin, project } from '../support/project';

describe('the relmod command', () => {
  const relmod = (...args) => project().node([bin, ...args]);

  it('prints its version', () => {
    for (const flag of ['--version', '-v'])
      expect(relmod(flag)).to.eql({ status: 0, stdout: `${version}\n`, stderr: '' });
  });

  it('lists its commands', () => {
    for (const args of [[], ['--help'], ['-h'], ['help']]) {
      const { status, stdout } = relmod(...args);
      expect([status, stdout.match(/(?<=^ {2})\w+/gm)]).to.eql([
        0,
        ['run', 'nodemon', 'test', 'repl', 'graph', 'types'],
      ]);
    }
  });

  it("gives a command's own help", () => {
    for (const args of [
      ['repl', '--help'],
      ['help', 'repl'],
    ])
      expect(relmod(...args).stdout).to.match(/^Usage: relmod repl \[node flags\]/);
  });

  it('refuses an unknown command in one line', () => {
    for (const name of ['nope', '--nope', 'dispatch', 'constructor']) {
      expect(relmod(name)).to.eql({
        status: 2,
        stdout: '',
        stderr: `relmod: Unknown command '${name}'. See: relmod --help\n`,
      });
    }
  });
});
