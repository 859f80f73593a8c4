import { expect } from 'chai';
import { bin } from '../support/project';
import { ranIn, specOf, suite } from '../support/watching';

describe('relmod test --nearest, on every system,', () => {
  it('runs only the spec that ran an edited function, also if the drive letter is in lower case', () => {
    const made = suite({
      'lib/math.js': 'exports.add = (a, b) => a + b;\r\nexports.negate = (a) => -a;\r\n',
      'test/add.js': specOf('add', "require('../lib/math').add(2, 3)"),
      'test/negate.js': specOf('negate', "require('../lib/math').negate(2)"),
    });
    const cwd = made.dir.replace(/^\w:/, (drive) => drive.toLowerCase());
    const run = () => ranIn(made.node([bin, 'test', '--nearest'], { cwd, env: made.env }).stdout);
    expect(run()).to.eql(['add 5', 'negate -2']);
    made.edit('lib/math.js', 'a + b', 'a * b');
    expect(run()).to.eql(['add 6']);
  });
});
