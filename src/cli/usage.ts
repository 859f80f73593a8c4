import { parseArgs } from 'node:util';
import { RelmodError, messageOf } from '../common/errors';

/** A mistake in the command line. The command exits with code 2. */
export function usageError(problem: string, command = ''): RelmodError {
  return new RelmodError('RELMOD_USAGE', `${problem}. See: relmod ${command && `${command} `}--help`);
}

/** Parses one optional path, and options that take values. */
export function pathAndOptions<Name extends string>(
  command: string,
  args: string[],
  names: readonly Name[],
): { path?: string } & Partial<Record<Name, string>> {
  const options = Object.fromEntries(names.map((name) => [name, { type: 'string' } as const]));
  let parsed;
  try {
    parsed = parseArgs({ args, allowPositionals: true, options });
  } catch (error) {
    throw usageError(messageOf(error).replace(/\.(\s.*)?$/s, ''), command);
  }
  if (parsed.positionals.length > 1)
    throw usageError(`relmod ${command} takes one path, and got ${parsed.positionals.length}`, command);
  return { ...(parsed.values as Partial<Record<Name, string>>), path: parsed.positionals[0] };
}
