/** Globs as a user of each system types them. On Windows that is with backslashes, any case, and UNC paths. */
import { expect } from 'chai';
import path from 'node:path';
import { bin, project } from '../support/project';
import { app, serving, stopServers } from '../support/server';
import { ranIn, specOf, suite } from '../support/watching';

const isWindows = process.platform === 'win32';
const same = (file) => file;
const lowerDrive = (file) => file.replace(/^\w:/, (drive) => drive.toLowerCase());
const unc = (file) => file.replace(/^(\w):/, '\\\\localhost\\$1$');

/** How each glob is spelled, and the working directory. */
const SPELLINGS: [name: string, glob: (file: string, dir: string) => string, cwd: (dir: string) => string][] = [
  ['a relative path', (file, dir) => path.relative(dir, file), same],
  ['an absolute path', lowerDrive, same],
  ...(isWindows
    ? [
        ['a UNC path, like the working directory', unc, unc] as never,
        ['a UNC path, unlike the working directory', unc, same] as never,
      ]
    : []),
];

describe('a glob', () => {
  afterEach(stopServers);

  for (const [name, spell, cwdFor] of SPELLINGS) {
    describe(`that is ${name}`, () => {
      const globIn = (made) => (glob) => spell(made.file(glob), made.dir);

      it('names the files for --restart-on', async () => {
        const made = app({ 'server.js': serving('(req, res) => res.end(String(process.pid))'), 'db/new/a.sql': '1' });
        const glob = globIn(made);
        const flags = ['--restart-on', glob('db/**/*.sql'), '--restart-on', `!${glob('db/old')}`];
        const server = await made.start([bin, 'run', ...flags, 'server.js'], {}, cwdFor(made.dir));
        const pid = await server.get();
        made.write('db/old/b.sql', '');
        expect(await server.get()).to.equal(pid);
        made.write('db/new/a.sql', '2');
        expect(await server.get()).not.to.equal(pid);
      });

      it("is one of nodemon's rules", () => {
        const made = project({ 'a.js': '', 'src/b.js': '', 'src/tmp/c.js': '', 'views/x/d.js': '', 'views/e.js': '' });
        const glob = globIn(made);
        const options = { watch: [glob('src'), glob('views/*/*.js')], ignore: [glob('src/tmp/*')] };
        const lib = path.resolve(bin, '../../server/nodemon');
        const files = ['a.js', 'src/b.js', 'src/tmp/c.js', 'views/x/d.js', 'views/e.js'];
        const { value } = made.run(
          ({ data }) => {
            const { watchRules } = require(`${data.lib}/watch-rules`);
            const filter = watchRules(data.options, ['js'], data.cwd);
            return data.files.map((file) => filter.matches(file));
          },
          {
            data: {
              lib,
              options,
              cwd: cwdFor(made.dir),
              files: files.map((file) => path.resolve(cwdFor(made.dir), glob(file))),
            },
          },
        );
        expect(files.filter((_, index) => value[index])).to.eql(['src/b.js', 'views/x/d.js']);
      });

      it('names the specs for runtest and for relmod test', () => {
        const made = suite({ 'specs/unit/a.js': specOf('a'), 'specs/b.js': specOf('b') });
        const glob = globIn(made)('specs/*/*.js');
        const cwd = cwdFor(made.dir);
        made.write('main.js', 'require("relmod").runtest(process.argv[2]);');
        for (const args of [['main.js'], [bin, 'test', '--affected']]) {
          const { stdout, stderr } = made.node([...args, glob], { cwd, env: made.env });
          expect(ranIn(stdout), stderr).to.eql(['a']);
        }
      });
    });
  }
});
