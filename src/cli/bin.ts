#!/usr/bin/env node
/** Runs the chosen command, and reports relmod's own errors as one line and an exit code. */
import { RelmodError, codeOf, describeValue, messageOf } from '../common/errors';
import { log } from '../common/messages';
import { assertNodeVersion, version } from '../common/versions';
import { usageError } from './usage';

/** The exports of each command's file. */
interface Command {
  help: string;
  main(args: string[]): void | Promise<void>;
}

const summaries: Record<string, string> = {
  run: 'Run a server, and answer the request after a save with the new code',
  nodemon: "The same, with nodemon's own arguments and configuration",
  test: 'Run the mocha specs affected by a change',
  repl: "Node's REPL, with live modules",
  graph: 'Show the require graph, without running anything',
  types: 'Write a declaration file for relmod.at(folder)',
};

const help = `Usage: relmod <command> [arguments]

${Object.entries(summaries)
  .map(([name, summary]) => `  ${name.padEnd(9)}${summary}`)
  .join('\n')}

  -h, --help     Show this help, or a command's help
  -v, --version  Show the version
`;

async function dispatch(argv: string[]): Promise<void> {
  assertNodeVersion();
  const [name = '--help', ...args] = argv[0] === 'help' && argv[1] ? [argv[1], '--help'] : argv;
  if (['--help', '-h', 'help'].includes(name)) return void process.stdout.write(help);
  if (name === '--version' || name === '-v') return console.log(version);
  if (!Object.hasOwn(summaries, name)) throw usageError(`Unknown command ${describeValue(name)}`);
  const command = require(`./${name}`) as Command;
  // `run`, `nodemon` and `test` pass their later arguments on to another program.
  const own = ['run', 'nodemon', 'test'].includes(name) ? args.slice(0, 1) : args;
  if (own.includes('--help') || own.includes('-h')) process.stdout.write(command.help);
  else await command.main(args);
}

dispatch(process.argv.slice(2)).catch((error: unknown) => {
  // Any other error is a bug in relmod or in the user's code, so let Node print its stack.
  if (!(error instanceof RelmodError) && codeOf(error) !== 'MODULE_NOT_FOUND') throw error;
  log(messageOf(error));
  process.exitCode = codeOf(error) === 'RELMOD_USAGE' ? 2 : 1;
});
