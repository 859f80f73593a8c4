/** Pins the private APIs of Node that the supervisor's channel, the socket hand-over and the standby process rely on. */
import { expect } from 'chai';
import { project } from './support/project';

describe('Node, for restarts', () => {
  it('loads -r preloads through Module._load with a known parent, and then calls Module.runMain', () => {
    const app = project({
      'first.js': `const Module = require("module"), { _load } = Module;
        Module._load = (name, parent) => console.log(name, parent.id);
        Module.runMain = (file) => ((Module._load = _load), console.log(require("path").basename(file)));`,
      'main.js': 'console.log("ran");',
    });
    expect(app.node(['-r', './first.js', '-r', 'second', 'main.js']).stdout).to.equal(
      'second internal/preload\nmain.js\n',
    );
  });

  it('passes a bare listening handle with _send, and reports the end of the channel to its onread', () => {
    const app = project({
      'child.js': `const key = Object.getOwnPropertySymbols(process).find((each) => each.description === "kChannelHandle");
        const pipe = process[key], { onread } = pipe;
        pipe.onread = (data) => (data ? onread.call(pipe, data) : (console.log("closed"), process.exit()));
        delete process.connected;
        process._disconnect = () => {};
        const server = require("net").createServer().listen(0, "127.0.0.1", () =>
          process._send({ cmd: "NODE_test", port: server.address().port }, server._handle, {}, () => {}));`,
      'main.js': `const child = require("child_process").fork("child.js");
        child.on("internalMessage", ({ cmd, port }, handle) => {
          if (cmd !== "NODE_test") return;
          const server = require("net").createServer();
          server._handle = handle;
          server._listen2();
          console.log(server.address().port === port);
          setImmediate(() => server.close(() => child.disconnect()));
        });`,
    });
    expect(app.node(['main.js'])).to.eql({ status: 0, stdout: 'true\nclosed\n', stderr: '' });
  });
});
