/** The app's end of the line to `relmod run`. */
import { patch } from '../../effects/patch';
import { COMMAND, type Order, type Report, TYPED_RESTART, isRestartCommand } from '../protocol';

export interface Channel {
  /** Resolves when the report, and the socket behind `handle`, have left this process. */
  send(report: Report, handle?: unknown): Promise<void>;
}

export function openChannel(restart: (reason: string) => void): Channel {
  const send = process.send?.bind(process);
  // Under plain `node` there is no parent to talk to, and programs test for one.
  delete process.send;
  Reflect.deleteProperty(process, 'connected');
  let leaving = false;
  const channel: Channel = {
    send: (report, handle) =>
      new Promise((resolve) => {
        Reflect.set(process, 'connected', true);
        send?.({ cmd: COMMAND, ...report }, handle as undefined, {}, () => resolve());
        // Node checks it again when a socket has arrived. By then the app is as good as gone.
        leaving ||= handle !== undefined;
        if (!leaving) Reflect.deleteProperty(process, 'connected');
      }),
  };
  process.on(
    'internalMessage',
    (message: Order & { cmd: string }) => message.cmd === COMMAND && restart(TYPED_RESTART),
  );
  // Node calls this when the command has been killed. We lead a process group of our own, which nobody else would end.
  process.disconnect = (): void =>
    void process.kill(process.platform === 'win32' ? process.pid : -process.pid, 'SIGKILL');
  process.channel?.unref();
  shareTerminal(channel, restart);
  return channel;
}

/** The command reads the terminal for `rs` until the app wants it. From then on we watch what the app reads. */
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
