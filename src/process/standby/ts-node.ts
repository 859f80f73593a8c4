/**
 * Prepares ts-node's type check. The declarations in packages and in TypeScript's own library are parsed and bound
 * ahead. ts-node itself starts after the save: it reads the settings, finds the files and checks them as it always does,
 * and is given a prepared file only if the text and the settings are the same. So the errors are those of a cold start.
 */
import type * as TypeScript from 'typescript';
import { loadedModules } from '../../loader/ahead/commonjs';

export interface TsNodeRun {
  /** The main file of the `typescript` package. */
  compiler: string;
  options: TypeScript.CompilerOptions;
  files: string[];
  checksTypes: boolean;
}

interface Service {
  compilerPath: string;
  config: TypeScript.ParsedCommandLine;
  options: { transpileOnly?: boolean; typeCheck?: boolean; swc?: boolean };
}

export function describeTsNode(): TsNodeRun | undefined {
  const service = Reflect.get(process, Symbol.for('ts-node.register.instance')) as Service | undefined;
  if (!service?.compilerPath) return undefined;
  const { transpileOnly, typeCheck, swc } = service.options;
  const loaded = Object.keys(loadedModules()).filter((file) => /\.[cm]?tsx?$/.test(file));
  return {
    compiler: service.compilerPath,
    options: { ...service.config.options },
    files: [...service.config.fileNames, ...loaded],
    checksTypes: typeCheck === true || !(transpileOnly === true || swc === true),
  };
}

/** This also compiles the project once, because TypeScript is much slower the first time. */
export function* prepareTypeCheck(run: TsNodeRun): Generator<void> {
  const ts = loadedModules()[run.compiler]?.exports as typeof TypeScript | undefined;
  if (!ts) return; // Only the `typescript` package loads ahead, and not another compiler that stands in for it.
  const { options, files } = run;
  if (!run.checksTypes) {
    for (const fileName of files) yield void ts.transpileModule(ts.sys.readFile(fileName) ?? '', { fileName });
    return;
  }
  const registry = ts.createDocumentRegistry(ts.sys.useCaseSensitiveFileNames, process.cwd());
  const service = ts.createLanguageService(
    {
      ...ts.sys,
      useCaseSensitiveFileNames: () => ts.sys.useCaseSensitiveFileNames,
      getCompilationSettings: () => options,
      getDefaultLibFileName: ts.getDefaultLibFilePath,
      getScriptFileNames: () => files,
      getScriptVersion: () => 'ahead',
      getScriptSnapshot: (file) => {
        const text = ts.sys.readFile(file);
        return text === undefined ? undefined : ts.ScriptSnapshot.fromString(text);
      },
    },
    registry,
  );
  const program = service.getProgram();
  shareRegistry(run.compiler, ts, registry, program?.getSourceFiles() ?? []);
  for (const file of files) {
    yield;
    if (!program?.getSourceFile(file)) continue;
    service.getSemanticDiagnostics(file);
    service.getEmitOutput(file);
  }
}

/** A registry is TypeScript's own way to share parsed files between programs. It knows them by path and version. */
function shareRegistry(
  compiler: string,
  ts: typeof TypeScript,
  registry: TypeScript.DocumentRegistry,
  parsed: readonly TypeScript.SourceFile[],
): void {
  const byName = new Map(parsed.map((file) => [file.fileName, file]));
  const shared: TypeScript.DocumentRegistry = {
    ...registry,
    acquireDocumentWithKey: (...args) => {
      const [name, , , , snapshot, version] = args;
      const file = byName.get(name);
      byName.delete(name);
      // With any other version, the registry parses the file again.
      if (file?.text === snapshot.getText(0, snapshot.getLength())) Reflect.set(file, 'version', version);
      return registry.acquireDocumentWithKey(...args);
    },
  };
  // Only the first to ask, which is ts-node, gets the shared registry.
  let isTaken = false;
  const createDocumentRegistry: typeof ts.createDocumentRegistry = (...args) => {
    if (isTaken) return ts.createDocumentRegistry(...args);
    isTaken = true;
    return shared;
  };
  // TypeScript's own exports cannot be changed.
  loadedModules()[compiler]!.exports = Object.defineProperties(
    {},
    {
      ...Object.getOwnPropertyDescriptors(ts),
      createDocumentRegistry: { value: createDocumentRegistry, enumerable: true },
    },
  );
}
