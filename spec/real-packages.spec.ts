import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { project, root } from './support/project';

/** A project with an installed package copied in as its own code. */
function copied(name) {
  const app = project();
  fs.cpSync(path.join(root, 'node_modules', name), app.file('code'), { recursive: true });
  return app;
}

describe('real code', () => {
  it('eslint 8 gives the edited message of a rule', () => {
    const { stderr } = copied('eslint8').run(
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

  it('lodash runs two modules for an edit to kebabCase', () => {
    copied('lodash').run(({ relmod, fs, runsDuring, expect }) => {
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
