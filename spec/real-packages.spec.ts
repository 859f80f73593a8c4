import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { project, root } from './support/project';

/** Creates a project whose `code` folder is a copy of an installed package, so that relmod tracks it. */
function projectFrom(name) {
  const app = project();
  fs.cpSync(path.join(root, 'node_modules', name), app.file('code'), { recursive: true });
  return app;
}

describe('real packages as project code', () => {
  it('eslint 8 reports the new message after a rule is edited', () => {
    const { stderr } = projectFrom('eslint8').run(
      ({ relmod, fs, expect }) => {
        const eslint = relmod.at('code/lib/api');
        const lint = () => new eslint.Linter().verify('debugger', { rules: { 'no-debugger': 2 } })[0].message;
        expect(lint()).to.equal("Unexpected 'debugger' statement.");
        const rule = 'code/lib/rules/no-debugger.js';
        const source = fs.readFileSync(rule, 'utf8');
        for (const message of ['No stopping.', 'Keep going.']) {
          fs.writeFileSync(rule, source.replace("Unexpected 'debugger' statement.", message));
          expect(lint()).to.equal(message);
        }
      },
      { noisy: true, env: { NODE_PATH: path.join(root, 'node_modules') } },
    );
    expect(stderr).to.include('lazy-loading-rule-map.js threw when');
  });

  it('lodash re-runs only two modules after kebabCase is edited', () => {
    projectFrom('lodash').run(({ relmod, fs, runsDuring, expect }) => {
      const lib = relmod.at('code');
      expect(lib.string.kebabCase('a b')).to.equal('a-b');
      fs.writeFileSync('code/kebabCase.js', fs.readFileSync('code/kebabCase.js', 'utf8').replace("'-'", "'~'"));
      expect(runsDuring(() => expect(lib.string.kebabCase('a b')).to.equal('a~b'))).to.eql([
        'code/string',
        'code/kebabCase',
      ]);
    });
  });
});
