/** Takes the watching out of `node --watch`, `tsx watch` and `ts-node-dev`, and leaves the command that they run. */
import { type NodeArguments, toNodeCommand } from './node-command';
import { takesNextWord } from './node-flags';
import type { SimpleCommand } from './shell-words';

/** The flags that concern only the watcher. */
interface WatchFlags {
  alone: RegExp;
  withValue: RegExp;
}

const NODE: WatchFlags = { alone: /^--watch(-preserve-output)?$/, withValue: /^--watch-(path|kill-signal)$/ };
const TSX_WATCH: WatchFlags = { alone: /^--(no-)?clear-screen$/, withValue: /^--(include|exclude|ignore)$/ };
const TS_NODE_DEV: WatchFlags = {
  alone: /^--(no-)?(respawn|notify|clear|cls|exit-child|tree-kill|poll|rs|quiet|debug|dedupe|deps|all-deps)$/,
  withValue: /^--(watch|ignore-watch|interval|debounce|cache-directory)$/,
};
/** The flags of tsx and ts-node whose value may be the next word. */
const COMPILER_FLAG_WITH_VALUE = /^(-P|-O|--(tsconfig|project|compiler-options))$/;

export function withoutWatcher(command: SimpleCommand, cwd: string): NodeArguments | undefined {
  const { program, args } = command;
  if (program === 'tsx' && args[0] === 'watch') {
    return toNodeCommand({ ...command, args: dropFlags(TSX_WATCH, args.slice(1)) }, cwd);
  }
  if (program !== 'ts-node-dev' && program !== 'tsnd') {
    return toNodeCommand({ ...command, args: dropFlags(NODE, args) }, cwd);
  }
  return toNodeCommand({ ...command, program: 'ts-node', args: dropFlags(TS_NODE_DEV, args) }, cwd);
}

/** The words from the script on are the app's, and stay. */
function dropFlags({ alone, withValue }: WatchFlags, args: readonly string[]): string[] {
  const kept: string[] = [];
  const rest = [...args];
  while (rest[0]?.startsWith('-') && rest[0] !== '--') {
    const word = rest.shift() ?? '';
    const [name = word] = word.split('=');
    if (withValue.test(word)) rest.shift();
    if (withValue.test(name) || alone.test(name)) continue;
    kept.push(word, ...(COMPILER_FLAG_WITH_VALUE.test(word) || takesNextWord(word) ? rest.splice(0, 1) : []));
  }
  return [...kept, ...rest];
}
