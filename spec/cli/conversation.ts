/** Talks to a process that keeps running, by waiting for what it prints. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { stripVTControlCharacters } from 'node:util';

const running = new Set<ReturnType<typeof spawn>>();

export function converse(command: string, args: string[], cwd: string, env = {}) {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env } });
  running.add(child);
  const closed = once(child, 'close').then(([status]) => status);
  let raw = '';
  let from = 0;
  let check = () => {};
  for (const stream of [child.stdout, child.stderr])
    stream.setEncoding('utf8').on('data', (text) => ((raw += text), check()));

  /** Resolves to the new output up to the end of `pattern`. */
  const until = (pattern: RegExp) =>
    new Promise<string>((resolve, reject) => {
      const unread = () => stripVTControlCharacters(raw).slice(from);
      const giveUp = () => reject(new Error(`Never saw ${pattern} in:\n${unread()}`));
      const timer = setTimeout(giveUp, 30_000).unref();
      void closed.then(giveUp);
      check = () => {
        const match = pattern.exec(unread());
        if (!match) return;
        const seen = unread().slice(0, match.index + match[0].length);
        from += seen.length;
        check = () => {};
        clearTimeout(timer);
        resolve(seen);
      };
      check();
    });
  return { until, closed, type: (keys: string) => void child.stdin.write(keys) };
}

/** Runs Node on a real terminal, which util-linux's `script` provides. */
export function terminal(args: string[], cwd: string, env = {}) {
  const quoted = [process.execPath, ...args].map((word) => `'${word.replaceAll("'", String.raw`'\''`)}'`).join(' ');
  return converse('script', ['-qefc', `stty cols 200 rows 50; exec ${quoted}`, '/dev/null'], cwd, {
    TERM: 'xterm',
    SHELL: '/bin/sh',
    ...env,
  });
}

export function endConversations() {
  for (const child of running) child.kill('SIGKILL');
  running.clear();
}
