import { patch } from '../../effects/patch';
import type { AppChannel } from '../protocol';
import { typedRestart, isRestartWord } from '../settings';

/** The supervisor reads the terminal to look for `rs`. Once the app starts to read it, this process looks instead. */
export function shareTerminal(channel: AppChannel): void {
  const original = Object.getOwnPropertyDescriptor(process, 'stdin');
  if (!original?.get) return;
  const get = (): NodeJS.ReadStream => {
    Object.defineProperty(process, 'stdin', original);
    const { stdin } = process;
    if (!stdin.isTTY) return stdin;
    let told = false;
    patch(stdin, '_read', (proceed) => {
      if (!told) channel.report({ type: 'stdin' });
      told = true;
      return proceed();
    });
    patch(stdin, 'push', (proceed, [chunk]) =>
      isRestartWord(chunk) ? (channel.report({ type: 'restart', reason: typedRestart() }), true) : proceed(),
    );
    return stdin;
  };
  Object.defineProperty(process, 'stdin', { ...original, get });
}
