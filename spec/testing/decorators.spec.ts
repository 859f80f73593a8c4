import { expect } from 'chai';
import { errorsIn } from '../support/compiler';
import { project } from '../support/project';

const source = `
  import { testfocus, testonly } from 'relmod';

  @testonly()
  class Sums {
    static answer = 7;
    testSkipped(): void { throw new Error('not focused'); }
    @testfocus
    testFocused(): void { if (Sums.answer !== 7) throw new Error('the class was replaced'); }
  }
  declare const setInterval: (action: () => void, ms: number) => void;
  setInterval(() => {}, 1000);
`;

describe('the decorators', () => {
  for (const [form, experimentalDecorators] of [
    ['standard', false],
    ['experimental', true],
  ]) {
    it(`type-check and work in TypeScript's ${form} form`, () => {
      const app = project({ 'sums.ts': source });
      expect(errorsIn(app, 'node20', { experimentalDecorators, target: 'es2022', types: [], emit: true })).to.eql([]);

      const { status, stdout, stderr } = app.node(['sums.js']);
      expect([status, stderr]).to.eql([0, 'relmod: testfocus: running only 1 of 2 tests\n']);
      expect(stdout).to.include('testFocused').and.include('1 passing');
    });
  }
});
