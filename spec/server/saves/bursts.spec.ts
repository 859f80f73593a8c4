import { expect } from 'chai';
import { root, scenario } from '../../support/project';

describe('a burst of saves', () => {
  // The clock is the spec's, so a busy machine cannot turn one burst into two. The files and their events are real.
  it('gets one check, when it has ended, and a folder that was replaced is still watched', () => {
    const files = { 'package.json': '{}', 'a.js': '', 'lib/b.js': '', 'lib/c.js': '' };
    const { value } = scenario(
      files,
      async ({ data: root }) => {
        const fs = require('node:fs');
        const path = require('node:path');
        const { setImmediate: nextTurn } = require('node:timers/promises');
        const clock = require(`${root}/node_modules/sinon`).useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
        performance.now = () => clock.now;
        const { SaveChecker } = require(`${root}/lib/server/saves/save-checker`);
        const { fileStamp } = require(`${root}/lib/files/stamp`);
        for (const name of ['a.js', 'lib/b.js', 'lib/c.js']) fileStamp(path.resolve(name)).readFresh();

        let checks = 0;
        new SaveChecker({ wantsChecks: () => true, check: () => checks++ }).start();
        /** Lets `ms` pass, and returns the number of checks in that time. */
        const pass = async (ms) => {
          const before = checks;
          for (let passed = 0; passed < ms; passed += 10) {
            await nextTurn();
            await nextTurn();
            clock.tick(10);
          }
          return checks - before;
        };
        const counts = { start: await pass(400), during: 0 };
        for (const [name, pause] of [
          ['a.js', 50],
          ...Array(6)
            .fill([
              ['lib/b.js', 250],
              ['lib/c.js', 250],
            ])
            .flat(),
        ]) {
          fs.appendFileSync(name, '//');
          counts.during += await pass(pause);
        }
        counts.after = await pass(100);
        fs.rmSync('lib', { recursive: true });
        fs.mkdirSync('lib');
        counts.replaced = await pass(400);
        fs.writeFileSync('lib/b.js', '');
        counts.inNewFolder = await pass(120);
        fs.writeFileSync('notes.txt', '');
        await pass(120);
        fs.appendFileSync('notes.txt', 'not in use');
        counts.unused = await pass(400);
        clock.restore();
        return counts;
      },
      { data: root },
    );
    expect(value).to.eql({ start: 1, during: 0, after: 1, replaced: 1, inNewFolder: 1, unused: 0 });
  });
});
