/** The app's end of the IPC channel to the supervisor. */
import { patch } from '../../effects/patch';
import { type AppMessage, COMMAND, type SupervisorMessage, TYPED_RESTART, isRestartCommand } from '../protocol';

export interface Channel {
  /** Resolves when the message, and the socket behind `handle`, have left this process. */
  send(message: AppMessage, handle?: unknown): Promise<void>;
}

export function openChannel(restart: (reason: string) => void): Channel {
  const send = process.send?.bind(process);
  // Hide the channel. Under plain `node` there is none, and some programs act differently when they find one.
  delete process.send;
  Reflect.deleteProperty(process, 'connected');
  let leaving = false;
  const channel: Channel = {
    send: (message, handle) =>
      new Promise((resolve) => {
        Reflect.set(process, 'connected', true);
        send?.({ cmd: COMMAND, ...message }, handle as undefined, {}, () => resolve());
        // Node disconnects if `connected` is unset when a socket is acknowledged. Sockets are only sent just before
        // exit.
        leaving ||= handle !== undefined;
        if (!leaving) Reflect.deleteProperty(process, 'connected');
      }),
  };
  process.on(
    'internalMessage',
    (message: SupervisorMessage & { cmd: string }) => message.cmd === COMMAND && restart(TYPED_RESTART),
  );
  // Node calls this if the supervisor is killed. The app has its own process group, which nothing else would end.
  process.disconnect = (): void =>
    void process.kill(process.platform === 'win32' ? process.pid : -process.pid, 'SIGKILL');
  process.channel?.unref();
  shareTerminal(channel, restart);
  return channel;
}

/**
 * The supervisor reads the terminal to look for `rs`. Once the app starts to read it, this process looks for `rs`
 * instead.
 */
function shareTerminal(channel: Channel, restart: (reason: string) => void): void {
  const original = Object.getOwnPropertyDescriptor(process, 'stdin');
  if (!original?.get) return;
  const get = (): NodeJS.ReadStream => {
    Object.defineProperty(process, 'stdin', original);
    const { stdin } = process;
    if (!stdin.isTTY) return stdin;
    let told = false;
    patch(stdin, '_read', (proceed) => {
      if (!told) void channel.send({ type: 'stdin' });
      told = true;
      return proceed();
    });
    patch(stdin, 'push', (proceed, [chunk]) => (isRestartCommand(chunk) ? (restart(TYPED_RESTART), true) : proceed()));
    return stdin;
  };
  Object.defineProperty(process, 'stdin', { ...original, get });
}
