import { expect } from 'chai';
import { version } from '../../package.json';
import { project } from '../support/project';
import { sharedProcess } from '../support/shared-process';

describe('the relmod command', () => {
  const { command } = sharedProcess();
  const relmod = (...args) => command(project(), ...args);

  it('prints its version', async () => {
    for (const flag of ['--version', '-v'])
      expect(await relmod(flag)).to.eql({ status: 0, stdout: `${version}\n`, stderr: '' });
  });

  it('lists its commands', async () => {
    for (const args of [[], ['--help'], ['-h'], ['help']]) {
      const { status, stdout } = await relmod(...args);
      expect([status, stdout.match(/(?<=^ {2})\w+/gm)]).to.eql([
        0,
        ['run', 'nodemon', 'test', 'repl', 'graph', 'types'],
      ]);
    }
  });

  it("gives a command's own help", async () => {
    for (const args of [
      ['repl', '--help'],
      ['help', 'repl'],
      ['repl', '.', '-h'],
    ])
      expect((await relmod(...args)).stdout).to.match(/^Usage: relmod repl \[node flags\]/);
  });

  it('refuses an unknown command in one line', async () => {
    for (const name of ['nope', '--nope', 'usage', 'constructor']) {
      expect(await relmod(name)).to.eql({
        status: 2,
        stdout: '',
        stderr: `relmod: Unknown command '${name}'. See: relmod --help\n`,
      });
    }
  });
});
