/** Reads CommonJS files and parses JSON files ahead, by giving a stand-in module to the handler in `require.extensions`. */
import fs from 'node:fs';
import { createDetachedModule } from '../detached-module';
import { loader } from '../node';
import { onNewHooks } from './es-modules';

type Handler = (module: NodeJS.Module, file: string) => void;
type CompileArguments = [source: string, ...rest: unknown[]];
type Compiling = NodeJS.Module & { _compile(...args: CompileArguments): unknown };

const extensions = loader._extensions as Record<'.js' | '.json', Handler>;
/** The handlers that do nothing but read a file and pass it on: Node's own, and tsx's. */
let trusted = { ...extensions };

/** For each file, what is left for its handler to do. */
const ready = new Map<string, { isUnchanged: () => boolean; finish: (module: Compiling) => void }>();

/** Trusts the handlers that `install` adds, unless they wrap an unknown one. */
export async function trustLoaderOf(install: () => Promise<void> | void): Promise<void> {
  const wasTrusted = extensions['.js'] === trusted['.js'] && extensions['.json'] === trusted['.json'];
  await install();
  if (wasTrusted) trusted = { ...extensions };
}

export const isRead = (file: string): boolean => ready.has(file);

/** Returns the text that Node will compile, if the file is a script. */
export function readAhead(file: string, isUnchanged: () => boolean): string | undefined {
  let call: CompileArguments | undefined;
  const standIn = Object.assign(createDetachedModule(file), {
    _compile: (...args: CompileArguments) => void (call = args),
  });
  trusted[file.endsWith('.json') ? '.json' : '.js'](standIn, file);
  const args = call;
  // The handler for JSON compiles nothing, and sets the exports.
  if (!args) {
    ready.set(file, { isUnchanged, finish: (module) => (module.exports = standIn.exports as unknown) });
    return undefined;
  }
  // tsx has more to do after it has run a file that has an export of this name.
  if (!/["']module\.exports["']/.test(args[0])) {
    ready.set(file, { isUnchanged, finish: (module) => module._compile(...args) });
  }
  return args[0];
}

/** From now on, a file that was read ahead is not read again, unless it has changed or the program reads differently. */
export function offerReadSources(): void {
  if (ready.size === 0) return;
  const { readFileSync } = fs;
  for (const extension of ['.js', '.json'] as const) {
    const handler = trusted[extension];
    if (extensions[extension] !== handler) continue;
    extensions[extension] = function (this: unknown, module, file): void {
      const prepared = ready.get(file);
      ready.delete(file);
      if (prepared && fs.readFileSync === readFileSync && prepared.isUnchanged()) prepared.finish(module as Compiling);
      else handler.call(this, module, file);
    };
    // The engine looks at the source to tell Node's handler from a compiler's.
    Object.defineProperty(extensions[extension], 'toString', { value: () => String(handler) });
  }
  onNewHooks(() => ready.clear());
}
