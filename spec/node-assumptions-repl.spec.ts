import { expect } from 'chai';
import { project } from './support/project';

describe("Node's REPL", () => {
  it('is paused when Tab calls the completer, and not when the preview does', () => {
    const { value } = project().run(
      () => {
        const { PassThrough } = require('node:stream');
        const input = new PassThrough();
        const calls = [];
        const completer = (line, done) => (calls.push(Boolean(server.paused)), done(null, [[], line]));
        const server = require('node:repl').start({ input, output: new PassThrough(), terminal: true, completer });
        server.write('a', { name: 'a' });
        const typing = calls.splice(0);
        server.write('\t', { name: 'tab' });
        server.close();
        return [typing, calls[0]];
      },
      { env: { TERM: 'xterm' } },
    );
    expect(value).to.eql([[false], true]);
  });
});
