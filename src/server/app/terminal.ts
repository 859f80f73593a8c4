import { patch } from '../../effects/patch';
import { TYPED_RESTART, isRestartCommand } from '../protocol';
import { settings } from '../settings';
import type { Channel } from './channel';

/** The supervisor reads the terminal to look for `rs`. Once the app starts to read it, this process looks instead. */
export function shareTerminal(channel: Channel, restart: (reason: string) => void): void {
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
      isRestartCommand(chunk, settings) ? (restart(TYPED_RESTART), true) : proceed(),
    );
    return stdin;
  };
  Object.defineProperty(process, 'stdin', { ...original, get });
}
