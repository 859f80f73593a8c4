/** Node loads this with `-r` in each process that a `Launcher` starts, before the user's preloads and entry. */
import { type SetUp, openChannel } from './channel';
import { SETUP, type Setup, type Typed } from './protocol';

const json = process.env[SETUP];
if (json !== undefined) {
  // The program's own children and threads must not inherit either of these.
  delete process.env[SETUP];
  process.execArgv.splice(0, 2);
  const { file, data } = JSON.parse(json) as Setup;
  const channel = openChannel();
  const start = (require(file) as { setUp: SetUp<unknown, unknown, Typed, Typed> }).setUp(data, channel);
  start(channel.ask({ type: 'ready' }));
}
