import { expect } from 'chai';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { bin } from '../../support/project';
import { app, serving, stopServers } from '../../support/server';
import { answering, keepsProcess } from '../support';

const word = (text) => `module.exports = "${text}";`;
const usesPackage = { 'server.js': `const word = require("dep"); ${answering('word')}` };

describe('a change that needs a restart', () => {
  afterEach(stopServers);

  it('is found when the entry is a link that is pointed elsewhere', async () => {
    const made = app({ 'one.js': answering('"one"'), 'two.js': answering('"two"') });
    fs.symlinkSync('one.js', made.file('server.js'));
    const running = await made.serve(['--lazy', 'server.js']);
    const repoint = () => (fs.rmSync(made.file('server.js')), fs.symlinkSync('two.js', made.file('server.js')));
    await keepsProcess(running, repoint, 'two');
  });

  it('is found in any file that loader hooks have read in their thread', async () => {
    const made = app({
      'server.js': `require("module").register("data:text/javascript,");
        import("./.gen/a.mjs");
        ${serving('async (req, res) => res.end((await import("./.gen" + req.url + ".mjs")).default)')}`,
      '.gen/a.mjs': 'export default "one"',
      '.gen/late.mjs': 'export default "one"',
    });
    const running = await made.serve();
    for (const name of ['a', 'late']) {
      expect(await running.get(`/${name}`)).to.equal('one');
      made.edit(`.gen/${name}.mjs`, 'one', 'two');
      expect(await running.get(`/${name}`), name).to.equal('two');
    }
  });

  it("is found in the root of the project's workspace", async () => {
    const made = app({
      'package.json': '{ "workspaces": ["apps/*"] }',
      'apps/web/package.json': '{}',
      'apps/web/server.js': answering('"up"'),
      'in-web.js': `process.chdir("apps/web"); process.argv[1] = ${JSON.stringify(bin)}; require(process.argv[1]);`,
    });
    const running = await made.start(['in-web.js', 'run', 'server.js']);
    for (const [file, text] of [
      ['package-lock.json', '{}'],
      ['.env', 'A=1'],
      ['package.json', '{ "workspaces": ["apps/web"] }'],
    ])
      expect(await keepsProcess(running, () => made.write(file, text), 'up'), file).to.equal(false);
  });

  it("is found although the project's `check` option is `off`", async () => {
    const made = app({ 'server.js': answering('"one"'), 'package.json': '{ "relmod": { "check": "off" } }' });
    await keepsProcess(await made.serve(), () => made.write('server.js', answering('"two"')), 'two');
  });

  it('is found in an --env-file', async () => {
    const made = app({ 'server.js': answering('process.env.WORD'), 'my vars': 'WORD=one' });
    await keepsProcess(
      await made.serve(['--env-file', 'my vars', 'server.js']),
      () => made.write('my vars', 'WORD=two'),
      'two',
    );
  });

  describe('in a package', () => {
    it('is applied once, when the install has ended', async () => {
      const made = app({
        ...usesPackage,
        'package.json': '{ "dependencies": { "dep": "1" } }',
        'node_modules/dep/package.json': '{}',
        'node_modules/dep/index.js': word('one'),
        'node_modules/.package-lock.json': '1',
      });
      const running = await made.serve();
      for (const step of [
        () => fs.renameSync(made.file('node_modules/dep'), made.file('node_modules/.dep-AbCd1234')),
        () => made.write('node_modules/dep/index.js', 'module.exports = require("./built");'),
        () => made.write('node_modules/dep/package.json', '{ "version": "2" }'),
        () => made.write('package-lock.json', '{}'),
      ])
        expect(await keepsProcess(running, step, 'one')).to.equal(true);
      await running.said('packages are being installed');
      made.write('node_modules/dep/built.js', word('two'));
      await keepsProcess(running, () => made.write('node_modules/.package-lock.json', '2'), 'two');
    });

    it('is found after npm has installed or linked it without saving', async () => {
      const made = app({ ...usesPackage, 'package.json': '{}' });
      for (const [index, name] of ['one', 'two', 'three'].entries()) {
        made.write(`${name}/package.json`, `{ "name": "dep", "version": "1.0.${index}" }`);
        made.write(`${name}/index.js`, word(name));
      }
      // npm would remove this link as extraneous.
      fs.unlinkSync(made.file('node_modules/relmod'));
      const install = (args) => {
        const command = `npm install --no-save --offline --no-audit --no-fund --cache .npm ${args}`;
        const { status, stderr } = spawnSync(command, { cwd: made.dir, shell: true, encoding: 'utf8' });
        expect(status, stderr).to.equal(0);
      };
      install('--install-links ./one');
      const running = await made.serve();
      await keepsProcess(running, () => install('--install-links ./two'), 'two');
      await keepsProcess(running, () => install('./three'), 'three');
    });
  });

  describe('named by restartOn', () => {
    for (const [how, flags, files, first] of [
      ['the flag', ['--restart-on', '**/*.sql', '--restart-on=keys', '--restart-on', '!db/old'], {}, ''],
      ['package.json', [], { 'package.json': '{ "relmod": { "restartOn": ["**/*.sql", "keys/", "!db/old"] } }' }, ''],
      ['configure', [], {}, 'require("relmod").configure({ restartOn: ["./**/*.sql", "keys", "!db/old"] });'],
    ] as const) {
      it(`is found when a file changes, appears or goes (${how})`, async () => {
        const made = app({
          'server.js': first + answering('(require("fs").writeFileSync("dump.sql", String(Math.random())), "up")'),
          'db/a é.sql': '1',
          ...files,
        });
        const running = await made.serve([...flags, 'server.js']);
        for (const [change, restarts] of [
          [() => made.write('db/a é.sql', '2'), true],
          // A check that the app's own write has caused could find the file empty, so this does not empty it.
          [() => fs.writeFileSync(made.file('db/a é.sql'), '2', { flag: 'r+' }), false],
          [() => made.write('db/notes.txt', ''), false],
          [() => made.write('db/old/c.sql', ''), false],
          [() => made.write('keys/deep/er/key', ''), true],
          [() => fs.rmSync(made.file('db/a é.sql')), true],
        ] as const)
          expect(await keepsProcess(running, change, 'up'), String(change)).to.equal(!restarts);
        await running.said('key changed');
      });
    }
  });
});
