/** A child process's connection to the supervisor. */
import fs from 'node:fs';
import { codeOf } from '../../common/errors';
import { COMMAND, REPORT_FD, type Report, type SocketMessage, type SupervisorMessage } from '../protocol';

const { writeSync } = fs;

type MessageOf<Type> = Extract<SupervisorMessage, { type: Type }>;

export interface Channel {
  /** Blocks until the report is written. */
  report(report: Report): void;
  /** Resolves when the message, and the socket behind `handle`, have left this process. */
  send(message: SocketMessage, handle?: unknown): Promise<void>;
  on<Type extends SupervisorMessage['type']>(
    type: Type,
    listener: (message: MessageOf<Type>, handle: unknown) => void,
  ): void;
}

/** The private parts of `process` that Node adds for an IPC channel. */
interface IpcProcess {
  _send(message: object, handle: unknown, options: object, callback: () => void): void;
  _disconnect(): void;
}

export function openChannel(): Channel {
  const ipc = process as unknown as IpcProcess;
  hideChannel(ipc);
  exitWithSupervisor();
  const listeners: [string, (message: never, handle: unknown) => void][] = [];
  process.on('internalMessage', (message: SupervisorMessage & { cmd: string }, handle: unknown) => {
    if (message.cmd !== COMMAND) return;
    for (const [type, listener] of listeners) if (type === message.type) listener(message as never, handle);
  });
  return {
    report: writeReport,
    send: (message, handle) => new Promise((resolve) => ipc._send({ cmd: COMMAND, ...message }, handle, {}, resolve)),
    on: (type, listener) => void listeners.push([type, listener]),
  };
}

/** Under plain `node` there is no channel, and some programs act differently when they find one. */
function hideChannel(ipc: IpcProcess): void {
  for (const name of ['send', 'connected', 'disconnect']) Reflect.deleteProperty(process, name);
  // Node would close the channel when it finds `connected` unset.
  ipc._disconnect = (): void => {};
  // A listener for `message` would keep the process alive.
  process.channel?.unref();
}

/** The app has its own process group, which nothing else would end if the supervisor were killed. */
function exitWithSupervisor(): void {
  const key = Object.getOwnPropertySymbols(process).find(({ description }) => description === 'kChannelHandle');
  const pipe = (key && Reflect.get(process, key)) as { onread(data?: ArrayBuffer): void };
  const { onread } = pipe;
  pipe.onread = (data): void => {
    if (data) onread.call(pipe, data);
    else process.kill(process.platform === 'win32' ? process.pid : -process.pid, 'SIGKILL');
  };
}

function writeReport(report: Report): void {
  const bytes = Buffer.from(`${JSON.stringify(report)}\n`);
  for (let written = 0; written < bytes.length;) {
    try {
      written += writeSync(REPORT_FD, bytes, written);
    } catch (error) {
      // Any other error means that the supervisor is gone.
      if (codeOf(error) !== 'EAGAIN') return;
    }
  }
}
