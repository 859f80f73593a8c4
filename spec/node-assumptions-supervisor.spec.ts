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

  it("reports the end of the IPC channel to its handle's onread", () => {
    const app = project({
      'child.js': `const key = Object.getOwnPropertySymbols(process).find((each) => each.description === "kChannelHandle");
        const pipe = process[key], { onread } = pipe;
        pipe.onread = (data) => (data ? onread.call(pipe, data) : (console.log("closed"), process.exit()));
        process.channel.ref();
        process.send("ready");`,
      'main.js': 'const child = require("child_process").fork("child.js").on("message", () => child.disconnect());',
    });
    expect(app.node(['main.js'])).to.eql({ status: 0, stdout: 'closed\n', stderr: '' });
  });

  it('reads each ES module through the public functions of fs', () => {
    const app = project({
      'watch.js': `const fs = require("fs"), seen = new Set();
        for (const [api, name] of [[fs, "openSync"], [fs.promises, "readFile"]]) {
          const original = api[name];
          api[name] = (path, ...rest) => (seen.add(String(path).split("/").pop()), original(path, ...rest));
        }
        process.on("exit", () => console.log([...seen].filter((name) => name.endsWith(".mjs")).sort().join()));`,
      'a.mjs': 'import "./b.mjs"; await import("./c.mjs");',
      'b.mjs': '',
      'c.mjs': '',
    });
    expect(app.node(['-r', './watch.js', 'a.mjs']).stdout).to.equal('a.mjs,b.mjs,c.mjs\n');
  });

  it("puts the place of an ES module's syntax error above its stack once the error passes through a vm script", () => {
    const app = project({
      'bad.mjs': '\nlet a = ;',
      'main.js': `import("./bad.mjs").catch((error) => {
        try { require("vm").runInNewContext("throw error", { error }); } catch {}
        console.log(error.stack.split("\\n")[0].split("/").pop());
      });`,
    });
    expect(app.node(['main.js']).stdout).to.equal('bad.mjs:2\n');
  });

  it('announces the thread for module.register as it does any other worker', () => {
    const app = project({
      'main.js': `require("diagnostics_channel").subscribe("worker_threads", () => console.log("thread"));
        require("module").register("data:text/javascript,");`,
    });
    expect(app.node(['--no-deprecation', 'main.js']).stdout).to.equal('thread\n');
  });
});
