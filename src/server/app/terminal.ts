import { patch } from '../../effects/patch';
import type { AppChannel } from '../protocol';
import { typedRestart, isRestartWord } from '../settings';

/** The supervisor reads the terminal to look for `rs`. Once the app starts to read it, this process looks instead. */
export function shareTerminal(channel: AppChannel): void {
  // Node creates `process.stdin` when it is first used, so the patches wait for that.
  const original = Object.getOwnPropertyDescriptor(process, 'stdin');
  if (!original?.get) return;
  const get = (): NodeJS.ReadStream => {
    Object.defineProperty(process, 'stdin', original);
    const { stdin } = process;
    if (!stdin.isTTY) return stdin;
    patch(stdin, '_read', (proceed) => {
      channel.report({ type: 'stdin' });
      return proceed();
    });
    patch(stdin, 'push', (proceed, [chunk]) => {
      if (!isRestartWord(chunk)) return proceed();
      channel.report({ type: 'restart', reason: typedRestart() });
      return true;
    });
    return stdin;
  };
  Object.defineProperty(process, 'stdin', { ...original, get });
}
