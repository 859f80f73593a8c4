import { root, scenario } from '../support/project';

const data = { lib: `${root}/lib` };

describe('the fs observer', () => {
  it('reports each call once, before it runs, and leaves out the calls of relmod and of the loader', () => {
    const files = { 'a.txt': 'a', 'in/b.txt': '', 'm.js': '', 'e.mjs': '' };
    scenario(
      files,
      async ({ fs, data, relmod, file, short, expect }) => {
        const { promisify } = require('node:util');
        const { finished } = require('node:stream/promises');
        const m = relmod.at('m');
        const seen: string[] = [];
        require(`${data.lib}/files/observer`).observeFs({
          wants: () => true,
          onAccess: ({ kind, name, path, recursive, script }) =>
            void seen.push(`${kind} ${name} ${short(path)}${recursive ? '/**' : ''} ${short(script)}`),
        });
        const calls: [() => unknown, ...string[]][] = [
          [() => fs.readFileSync('a.txt'), 'read readFile a.txt'],
          [() => promisify(fs.readFile)(Buffer.from('a.txt')), 'read readFile a.txt'],
          [() => fs.promises.readFile(require('node:url').pathToFileURL('a.txt')), 'read readFile a.txt'],
          [() => finished(fs.createReadStream('a.txt').resume()), 'read createReadStream a.txt'],
          [() => fs.closeSync(fs.openSync('a.txt', 'r+')), 'read open a.txt', 'write open a.txt'],
          [() => fs.promises.readdir('in', { recursive: true }), 'list readdir in/**'],
          [() => promisify(fs.exists)('no'), 'exists exists no'],
          [() => fs.copyFileSync('a.txt', 'c.txt'), 'read copyFile a.txt', 'write copyFile c.txt'],
          [() => fs.promises.rename('c.txt', 'd.txt'), 'write rename c.txt', 'write rename d.txt'],
          [() => fs.promises.rm('in', { recursive: true }), 'write rm in/**'],
          [() => relmod.reload(m)],
          [() => import(require('node:url').pathToFileURL(file('e.mjs')))],
        ];
        for (const [call, ...reports] of calls) {
          await call();
          expect(seen.splice(0), String(call)).to.eql(reports.map((report) => `${report} .scenario.cjs`));
        }
      },
      { data },
    );
  });

  it('says when a write has finished, before the program hears of it', () => {
    scenario(
      {},
      async ({ fs, data, expect }) => {
        const { promisify } = require('node:util');
        const texts: string[] = [];
        require(`${data.lib}/files/observer`).observeFs({
          wants: (_path, kind) => kind === 'write',
          onAccess: ({ path }) => ({
            onFinish: () => texts.push(fs.existsSync(path) ? fs.readFileSync(path, 'utf8') : 'failed'),
          }),
        });
        fs.writeFileSync('a', 'sync');
        await promisify(fs.writeFile)('a', 'callback');
        await fs.promises.writeFile('a', 'promise');
        await new Promise((resolve) => fs.createWriteStream('a').end('stream').on('finish', resolve));
        const fd = fs.openSync('a', 'w');
        fs.writeSync(fd, 'descriptor');
        fs.closeSync(fd);
        const handle = await fs.promises.open('a', 'w');
        await handle.write('handle');
        await handle.close();
        await fs.promises.writeFile('no/a', '').catch(() => {});
        expect(texts).to.eql(['sync', 'callback', 'promise', 'stream', 'descriptor', 'handle', 'failed']);
      },
      { data },
    );
  });
});
