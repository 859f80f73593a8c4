import { inspect } from 'node:util';

/** An error raised by relmod itself. The message says what went wrong, then what to do about it. */
export class RelmodError extends Error {
  readonly code: `RELMOD_${string}`;

  constructor(code: `RELMOD_${string}`, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}
RelmodError.prototype.name = 'RelmodError';

/** Creates a "module not found" error with Node's own code, so that a `catch` written for `require` still works. */
export function notFound(message: string): Error {
  return Object.assign(new Error(message), { code: 'MODULE_NOT_FOUND' });
}

export function badArgument(call: string, wanted: string, got: unknown): RelmodError {
  return new RelmodError('RELMOD_BAD_ARGUMENT', `${call} got ${describeValue(got)}. Pass ${wanted}.`);
}

/** Advice for each error code that reading a file or folder can fail with. */
const READ_ADVICE: Record<string, string> = {
  EACCES: 'Make it readable by this user.',
  EPERM: 'Make it readable by this user.',
  EBUSY: 'Close the program that has locked it.',
  EMFILE: 'Close some files, or raise the limit with `ulimit -n`.',
  ENFILE: "Close other programs, or raise the system's limit on open files.",
  EISDIR: 'Use a file, not a folder.',
};

/** Explains why `path` could not be read, with advice that fits the cause. */
export function unreadable(path: string, cause: unknown): RelmodError {
  const code = String(codeOf(cause));
  if (code === 'ELOOP') {
    const message = `${path} is a loop of symbolic links (ELOOP). Point the link at a real file or folder.`;
    return new RelmodError('RELMOD_LINK_LOOP', message, { cause });
  }
  const reason = code === 'EACCES' || code === 'EPERM' ? `permission denied (${code})` : messageOf(cause);
  const advice = READ_ADVICE[code] ?? 'Check the path and the disk that it is on.';
  return new RelmodError('RELMOD_UNREADABLE', `Cannot read ${path}: ${reason}. ${advice}`, { cause });
}

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | null | undefined)?.code;
}

/** The message of a thrown value, which need not be an `Error`. */
export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message;
  if (typeof message === 'string') return message;
  return typeof error === 'string' ? error : describeValue(error);
}

/** A short, one-line description of `value` for use in a message. */
export function describeValue(value: unknown): string {
  const limits = { depth: 0, maxArrayLength: 4, maxStringLength: 80, breakLength: Infinity, customInspect: false };
  const text = inspect(value, limits);
  return text.length > 120 ? `${text.slice(0, 119)}…` : text;
}
