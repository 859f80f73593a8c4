import { expect } from 'chai';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { project } from '../../support/project';
import { app, serving, stopServers } from '../../support/server';

describe('the gate', () => {
  describe('with requests that arrive while the app is busy', () => {
    afterEach(stopServers);

    it('checks the files once for all of them, after the last has arrived', async () => {
      const goFile = project({}).file('go');
      const made = app({
        // This loads before relmod, so relmod calls the `lstatSync` that counts. It does not see the calls to the saved
        // `existsSync`, which would make `goFile` a dependency of the app and could cause a restart.
        'node_modules/count.js': `const fs = require("fs"), { existsSync, lstatSync } = fs; global.checks = 0;
          fs.lstatSync = (file, options) => (/word.js$/.test(file) && checks++, lstatSync(file, options));
          global.block = () => { fs.writeSync(1, "blocked"); while (!existsSync(${JSON.stringify(goFile)})); };`,
        'server.js': `const word = require("./word"); ${serving(`(req, res) => {
          if (req.url === "/block") block();
          res.end("<" + word + " " + checks + ">");
        }`)}`,
        'word.js': 'module.exports = "one";',
      });
      const env = { RELMOD_BARRIER: '0', NODE_OPTIONS: '--require ./node_modules/count.js' };
      const server = await made.serve(['--lazy', 'server.js'], env);
      const send = (socket, path = '/') =>
        new Promise((sent) => socket.write(`GET ${path} HTTP/1.1\r\nhost: a\r\n\r\n`, sent));
      const answerOn = async (socket) => /<(\w+) (\d+)>/.exec((await once(socket, 'data'))[0]).slice(1);
      const [blocker, ...sockets] = Array.from({ length: 11 }, () => net.connect(server.port, '127.0.0.1'));
      await Promise.all([blocker, ...sockets].map((socket) => send(socket).then(() => answerOn(socket))));

      /** Calls `between` when half of the requests have been sent. */
      const askWhileBlocked = async (times, between = () => {}) => {
        fs.rmSync(goFile, { force: true });
        const answers = [blocker, ...sockets].map(answerOn);
        await send(blocker, '/block');
        await server.said('blocked', times);
        for (const [index, socket] of sockets.entries()) await send(socket).then(() => index === 4 && between());
        fs.writeFileSync(goFile, '');
        return Promise.all(answers);
      };
      const [[, before], ...unchanged] = await askWhileBlocked(1);
      const [[, after]] = unchanged;
      expect(Number(after)).to.be.above(Number(before));
      expect(unchanged).to.eql(sockets.map(() => ['one', after]));
      const edited = await askWhileBlocked(2, () => made.edit('word.js', 'one', 'two'));
      expect(edited.slice(1).map(([word]) => word)).to.eql(sockets.map(() => 'two'));
      for (const socket of [blocker, ...sockets]) socket.destroy();
    });
  });
});
