/** Node runs a file with an unknown extension as JavaScript. For a data file, that gives a puzzling error or `{}`. */
import { extname } from 'node:path';
import { RelmodError, messageOf } from '../common/errors';
import { displayPath } from '../common/messages';
import { isScript } from '../parse/hints';
import { loader } from './node';

/** These often happen to be valid JavaScript, as `1,2` and `port: 80` are. */
const DATA_FILE = /\.(csv|tsv|txt|log|md|ya?ml|toml|ini)$/i;

const hasNoLoader = (file: string): boolean => !isScript(file) && !loader._extensions[extname(file)];

export function assertNotData(file: string): void {
  if (DATA_FILE.test(file) && hasNoLoader(file)) throw notJavaScript(file);
}

/** Replaces the error from loading `file`, if it suggests that the file is not JavaScript at all. */
export function explainUnknownType(file: string, error: unknown): unknown {
  const isGibberish = error instanceof SyntaxError || error instanceof ReferenceError;
  return isGibberish && hasNoLoader(file) ? notJavaScript(file, error) : error;
}

function notJavaScript(file: string, cause?: unknown): RelmodError {
  const problem = `${displayPath(file)} is not JavaScript or JSON${cause ? ` (${messageOf(cause)})` : ''}`;
  return new RelmodError('RELMOD_NOT_A_MODULE', `${problem}. Read it with fs.readFileSync.`, cause ? { cause } : {});
}
