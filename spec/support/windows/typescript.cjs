/** Loads the specs under Wine, in place of tsx, whose compiler does not run there. */
const fs = require('node:fs');

require.extensions['.ts'] = (module, fileName) => {
  const ts = require('typescript');
  const compilerOptions = { module: 'node20', target: 'es2023', inlineSourceMap: true };
  module._compile(
    ts.transpileModule(fs.readFileSync(fileName, 'utf8'), { fileName, compilerOptions }).outputText,
    fileName,
  );
};
process.setSourceMapsEnabled(true);
