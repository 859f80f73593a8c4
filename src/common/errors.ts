import { inspect } from 'node:util';

/** An error of relmod's own. Its message names the cause and ends with the remedy. */
export class RelmodError extends Error {
  readonly code: `RELMOD_${string}`;

  constructor(code: `RELMOD_${string}`, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}
RelmodError.prototype.name = 'RelmodError';

/** A path that leads nowhere carries Node's own code, so that a `catch` written for `require` works. */
export function notFound(message: string): Error {
  return Object.assign(new Error(message), { code: 'MODULE_NOT_FOUND' });
}

export function badArgument(call: string, wanted: string, got: unknown): RelmodError {
  return new RelmodError('RELMOD_BAD_ARGUMENT', `${call} got ${describeValue(got)}. Pass ${wanted}.`);
}

/** Explains why the disk would not give us `path`. */
export function unreadable(path: string, cause: unknown): RelmodError {
  const code = codeOf(cause);
  if (code === 'ELOOP') {
    const message = `${path} is a loop of symbolic links (ELOOP). Point the link at a real file or folder.`;
    return new RelmodError('RELMOD_LINK_LOOP', message, { cause });
  }
  const why = code === 'EACCES' || code === 'EPERM' ? `permission denied (${code})` : messageOf(cause);
  return new RelmodError('RELMOD_UNREADABLE', `Cannot read ${path}: ${why}. Make it readable by this user.`, { cause });
}

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | null | undefined)?.code;
}

/** Anything can be thrown, not only an `Error`. */
export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message;
  if (typeof message === 'string') return message;
  return typeof error === 'string' ? error : describeValue(error);
}

/** A value in a few characters, for a message. */
export function describeValue(value: unknown): string {
  const limits = { depth: 0, maxArrayLength: 4, maxStringLength: 80, breakLength: Infinity, customInspect: false };
  const text = inspect(value, limits);
  return text.length > 120 ? `${text.slice(0, 119)}…` : text;
}
