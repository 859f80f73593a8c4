import { expect } from 'chai';
import { project } from '../support/project';

/** Node itself refuses to start a script beside a `package.json` that it cannot parse, so the script lives elsewhere. */
function outcome(manifest) {
  const script = project({
    'main.js':
      'const relmod = require("relmod"); try { console.log(relmod.configure().check, ({}).polluted) } catch (error) { console.log(error.code, error.message) }',
  });
  const app = project({ 'package.json': manifest });
  return app
    .node([script.file('main.js')])
    .stdout.replace(app.file('package.json'), 'FILE')
    .trim();
}

describe('the "relmod" key of package.json', () => {
  it('is read in the formats that editors save', () => {
    const text = '{\r\n  "name": "mon été",\r\n  "relmod": { "check": "tick", "ignore": "mes données" }\r\n}\r\n';
    const utf16 = () => Buffer.from(`\uFEFF${text}`, 'utf16le');
    for (const form of [text, `\uFEFF${text}`, utf16(), utf16().swap16()])
      expect(outcome(form)).to.equal('tick undefined');
  });

  it('names the file and the position of an error, at the call that needs it', () => {
    const faults = [
      ['{\n  "relmod": { "check": tick }\n}', 'FILE:2:'],
      ['{ "relmod": [] }', 'the "relmod" key of FILE'],
      ['{ "relmod": { "check": "often" } }', `'check' in the "relmod" key of FILE`],
      ['{ "relmod": { "__proto__": { "polluted": 1 } } }', `'__proto__' in the "relmod" key of FILE`],
      [`{ "relmod": {} }${' '.repeat(1 << 20)}`, 'FILE is over 1 MB'],
    ];
    for (const [text, place] of faults)
      expect(outcome(text))
        .to.match(/^RELMOD_BAD_OPTION /)
        .and.include(place);
  });
});
