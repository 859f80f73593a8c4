import { expect } from 'chai';
import fs from 'node:fs';
import path from 'node:path';
import { bin, project, root } from '../support/project';

function copyOf(example) {
  const app = project();
  fs.cpSync(path.join(root, 'examples', example), app.dir, { recursive: true });
  return app;
}

describe('the examples', () => {
  it('scratch runs as a script, and again and again in the REPL', () => {
    const app = copyOf('scratch');
    const { status, stdout, stderr } = app.node(['scratch.js']);
    expect([status, stderr]).to.eql([0, '']);
    expect(stdout).to.include('mean 70.5 median 11.5').and.include('2 passing');

    const again = 'void relmod.execfile("./scratch.js")\n';
    const edit = 'fs.appendFileSync("stats.js", "exports.median = () => 0")\n';
    const session = app.node([bin, 'repl'], { input: again + edit + again });
    expect(session.stdout.match(/median [\d.]+$/gm)).to.eql(['median 11.5', 'median 0']);
  });

  it('mocha runs one suite against two implementations', () => {
    const { status, stdout, stderr } = copyOf('mocha').node([path.join(root, 'node_modules/mocha/bin/mocha.js')]);
    expect([status, stderr]).to.eql([0, '']);
    expect(stdout).to.match(/primes \(simple\)[^]*primes \(fast\)[^]*8 passing/);
  });
});
