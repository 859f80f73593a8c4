/** The specs that cannot run on Windows, or under Wine. */
const { isWine } = require('./wine.cjs');

/** Each reason has patterns, which are looked for in a spec's full title and in its source text. */
const ON_WINDOWS = {
  'Windows cannot send a signal to a process': [/child\.kill\([^)]*(SIG|signal)/, /\bkill -/, /a fatal signal/],
  'Windows has no POSIX shell or tools': [
    /['"](sh|sleep|script|mkfifo)['"]/,
    /examples that run as written/,
    /\$FILENAME|&& true|no-such-program/,
  ],
  'Windows has no POSIX users or file modes': [/\b(unprivileged|chmodSync)\(/],
  "on Windows, Node 22's cpSync garbles the accent in the project's path": [/cpSync\('src'/],
  'Windows has no Unix sockets': [/Unix socket/],
};

const UNDER_WINE = {
  'Wine cannot create symbolic links': [/\bsymlink(Sync)?\(/],
  'Wine cannot start a process in a UNC folder': [/, like the working directory names/],
  'Wine is too slow for so many file operations': [/50,000 missing|2,000 reloads|chain of 500|each of 300 rewrites/],
  "Wine's cmd.exe expands % more often than Windows' does": [/gets percent signs from --exec/],
  "Wine's taskkill cannot end a tree of processes": [/ends a program that a shell has started/],
  'Wine cannot link a package into a project': [/say which versions of Node/, /c8's numbers/],
  'openssl is not installed for Wine': [/passes HTTPS/],
  'git is not installed for Wine': [/\.(git|commit)\(/, /\bgit\b/],
  "tsx needs esbuild's program for Windows": [/\btsx\b/],
};

const rules = Object.entries({ ...(process.platform === 'win32' && ON_WINDOWS), ...(isWine && UNDER_WINE) });

/** A `beforeEach` hook. It adds the reason to the title, where `.ci/windows` counts it. */
exports.skipIfUnsupported = function () {
  const test = this.currentTest;
  const text = `${test.fullTitle()}\n${test.body}`;
  const [reason] = rules.find(([, patterns]) => patterns.some((pattern) => pattern.test(text))) ?? [];
  if (!reason) return;
  test.title += ` [skipped: ${reason}]`;
  this.skip();
};
