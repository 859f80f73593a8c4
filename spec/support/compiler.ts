import fs from 'node:fs';
import path from 'node:path';

/** The parsed declarations of Node, of the language and of relmod, which are the same for every project. */
const shared = new Map();

/**
 * The lines of the project that have compiler errors, such as `bad.ts(2)`. Declaration files are checked too. `files`
 * limits the check to those and their imports, and `emit` writes their JavaScript.
 */
export function errorsIn(app, module, { files = undefined, emit = false, ...settings } = {}) {
  const ts = require('typescript');
  const compilerOptions = {
    module,
    strict: true,
    allowJs: true,
    resolveJsonModule: true,
    types: ['node'],
    lib: ['es2023'],
    ...settings,
  };
  if (!fs.existsSync(app.file('node_modules/@types/node'))) app.link('@types/node');
  const { options, fileNames } = ts.parseJsonConfigFileContent({ compilerOptions, files }, ts.sys, app.dir);
  const host = ts.createCompilerHost(options);
  const { getSourceFile } = host;
  const isInProject = (file) => path.resolve(file).startsWith(app.dir);
  host.getCurrentDirectory = () => app.dir;
  host.getSourceFile = (file, ...rest) => {
    if (isInProject(file)) return getSourceFile(file, ...rest);
    if (!shared.has(file)) shared.set(file, getSourceFile(file, ...rest));
    return shared.get(file);
  };
  const program = ts.createProgram(fileNames, options, host);
  if (emit) for (const name of fileNames) program.emit(program.getSourceFile(name));
  const lines = program
    .getSourceFiles()
    .filter(({ fileName }) => isInProject(fileName))
    .flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)])
    .map(({ file, start }) => {
      const name = path.relative(app.dir, file.fileName).replaceAll(path.sep, '/');
      return `${name}(${file.getLineAndCharacterOfPosition(start).line + 1})`;
    });
  return lines.sort();
}
