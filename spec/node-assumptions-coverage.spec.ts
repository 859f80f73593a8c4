import { expect } from 'chai';
import { project } from './support/project';

describe("V8's precise coverage", () => {
  it('answers at once, starts with the whole script, and counts again after each answer, even in code that is hot enough to optimize', () => {
    const text = 'exports.small = () => 1;\nexports.hot = () => exports.small();\nexports.unused = () => 2;\n';
    const { stdout } = project({ 'a.js': text }).node([
      '-e',
      `const session = new (require('node:inspector').Session)();
      session.connect();
      session.post('Profiler.enable');
      session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: false });
      const take = () => {
        let scripts;
        session.post('Profiler.takePreciseCoverage', (error, { result }) => (scripts = result));
        const { functions } = scripts.find(({ url }) => url.endsWith('/a.js'));
        return functions.map(({ ranges: [{ endOffset, count }] }) => [endOffset, count]);
      };
      const a = require('./a');
      const loaded = take();
      for (let n = 0; n < 1e6; n++) a.hot();
      take();
      a.hot();
      console.log(JSON.stringify([loaded, take()]));`,
    ]);
    const [small, hot, unused] = [...text.matchAll(/;/g)].map(({ index }) => index);
    expect(JSON.parse(stdout)).to.eql([
      [
        [text.length, 1],
        [small, 0],
        [hot, 0],
        [unused, 0],
      ],
      [
        [small, 1],
        [hot, 1],
      ],
    ]);
  });
});
