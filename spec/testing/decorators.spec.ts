import { expect } from 'chai';
import path from 'node:path';
import { project, root } from '../support/project';

const source = `
  import { testfocus, testonly } from 'relmod';

  @testonly()
  class Sums {
    static answer = 7;
    testSkipped(): void { throw new Error('not focused'); }
    @testfocus
    testFocused(): void { if (Sums.answer !== 7) throw new Error('the class was replaced'); }
  }
  setInterval(() => {}, 1000);
`;

describe('the decorators', () => {
  for (const [form, experimentalDecorators] of [
    ['standard', false],
    ['experimental', true],
  ]) {
    it(`type-check and work in TypeScript's ${form} form`, () => {
      const compilerOptions = {
        experimentalDecorators,
        strict: true,
        skipLibCheck: true,
        target: 'es2022',
        lib: ['es2022'],
        module: 'node20',
        types: ['node'],
      };
      const app = project({
        'sums.ts': source,
        'tsconfig.json': JSON.stringify({ compilerOptions, files: ['sums.ts'] }),
      });
      app.link('@types/node');
      expect(app.node([path.join(root, 'node_modules/typescript/bin/tsc')])).to.include({ status: 0, stdout: '' });

      const { status, stdout, stderr } = app.node(['sums.js']);
      expect([status, stderr]).to.eql([0, 'relmod: testfocus: running only 1 of 2 tests\n']);
      expect(stdout).to.include('testFocused').and.include('1 passing');
    });
  }
});
