/** The part of a worker that runs before it is needed. It runs none of the project's code. */
import { nodeFlags } from '../../common/node-flags';
import type { Channel, SetUp } from '../../process/channel';
import type { Variables } from './config-env';
import { loadMochaAhead } from './mocha-cli';
import type { Message, Report, TestRequest } from './protocol';
import { Recorder } from './recorder';

interface Mode extends Pick<TestRequest, 'affected' | 'watch'> {
  /** The command's own value of each variable in `Suite.env`. */
  originalEnv: Variables;
}

/** For `main.ts`, which Node runs after the user's own preloads. */
export let state: { mode: Mode; channel: Channel<Report, Message>; recorder: Recorder | undefined };

const PRELOAD_FLAG = /^(-r|--require|--import|--(experimental-)?loader)(=|$)/;

export const setUp: SetUp<Mode, null, Report, Message> = (mode, channel) => {
  state = { mode, channel, recorder: mode.affected || mode.watch ? new Recorder(channel) : undefined };
  // A preload may change what mocha sees as it loads, so mocha has to come after it.
  if (mode.watch && !nodeFlags.some((flag) => PRELOAD_FLAG.test(flag))) loadMochaAhead();
  return () => state.recorder?.start();
};
