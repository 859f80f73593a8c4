/** The errors for a file that a handle cannot load, where Node's own would leave the user guessing at the cause. */
import { extname } from 'node:path';
import { RelmodError, codeOf, messageOf, notFound, unreadable } from '../common/errors';
import { displayPath } from '../common/messages';
import { fileStamp } from '../files/stamp';
import { isScript } from '../parse/hints';
import { looksLikeEsm } from './esm';
import { loader } from './node';

/** Node would run these as JavaScript, often without an error: `1,2` and `port: 80` are both valid code. */
const DATA_FILE = /\.(csv|tsv|txt|log|md|ya?ml|toml|ini)$/i;

const hasNoLoader = (file: string): boolean => !isScript(file) && !loader._extensions[extname(file)];

export function assertNotData(file: string): void {
  if (DATA_FILE.test(file) && hasNoLoader(file)) throw notJavaScript(file);
}

/** Returns the error to throw for `file`. `innermost` is the file whose code threw: `file` or one that it loaded. */
export function explainLoadError(file: string, error: unknown, innermost = file): unknown {
  const stamp = fileStamp(file);
  if (stamp.error) return unreadable(file, stamp.error);
  if (!stamp.value) return notFound(`Cannot find module '${file}'. It is gone: put it back, or use its new name.`);
  if (codeOf(error) === 'ERR_REQUIRE_ASYNC_MODULE' && looksLikeEsm(file)) return needsAwait(file);
  const isInvalidCode = error instanceof SyntaxError || error instanceof ReferenceError;
  if (isInvalidCode && hasNoLoader(file)) return notJavaScript(file, error);

  // A Node that cannot strip types reads TypeScript as JavaScript.
  const loadsTypeScript = Reflect.get(process.features, 'typescript') || loader._extensions['.ts'];
  const failedToParse = error instanceof SyntaxError || codeOf(error) === 'ERR_UNKNOWN_FILE_EXTENSION';
  if (loadsTypeScript || !failedToParse || !/\.[cm]?ts$/.test(innermost)) return error;
  const advice = 'Run it with tsx (node --import tsx …), or use Node 22.18 or later.';
  const message = `This process cannot load TypeScript, such as ${displayPath(innermost)}. ${advice}`;
  return new RelmodError('RELMOD_NEEDS_TYPESCRIPT', message, { cause: error });
}

export function needsAwait(file: string): RelmodError {
  const message = `${displayPath(file)} has top-level await in its graph, so an access cannot load it. Call: await relmod.load(path).`;
  return new RelmodError('RELMOD_NEEDS_AWAIT', message);
}

function notJavaScript(file: string, cause?: unknown): RelmodError {
  const problem = `${displayPath(file)} is not JavaScript or JSON${cause ? ` (${messageOf(cause)})` : ''}`;
  return new RelmodError('RELMOD_NOT_A_MODULE', `${problem}. Read it with fs.readFileSync.`, cause ? { cause } : {});
}
