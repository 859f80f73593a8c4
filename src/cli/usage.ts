import { RelmodError } from '../common/errors';

/** A mistake in the command line. The command exits with code 2. */
export function usageError(problem: string, command = ''): RelmodError {
  return new RelmodError('RELMOD_USAGE', `${problem}. See: relmod ${command && `${command} `}--help`);
}
