/**
 * Runs a page's fenced blocks in order, in one empty project. The language and the words after it say how:
 *
 * - `file=name`: saved under that name.
 * - `js`: run as a script. The comment after a `console.log`, up to a comma, must be in its output.
 * - `ts`: type-checked.
 * - `sh`: each line is run; with `until="text"`, until it prints that text.
 * - `node=22.15`: skipped on older versions of Node.
 * - `ci`: skipped, because the block needs a checkout or the network. `.ci/run` covers those commands.
 * - `text`: sample output, which is not run.
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { errorsIn } from './compiler';
import { bin, nodeAtLeast, project, root } from './project';

const PACKAGES = [
  'mocha',
  'chai',
  'sinon',
  'proxyquire',
  'express',
  'express-session',
  'typescript',
  'tsx',
  '@types/node',
];

export function blocksOf(markdown) {
  return [...markdown.matchAll(/^```(\S*)(.*)\n([^]*?)^```$/gm)].map((match) => ({
    language: match[1],
    settings: Object.fromEntries(
      [...match[2].matchAll(/(\w+)(?:="([^"]*)"|=(\S+))?/g)].map(([, key, quoted, bare]) => [
        key,
        quoted ?? bare ?? true,
      ]),
    ),
    code: match[3],
    line: markdown.slice(0, match.index).split('\n').length,
  }));
}

async function shell(app, command, until?) {
  const PATH = [app.file('node_modules/.bin'), process.env.PATH].join(path.delimiter);
  // Offline, so that npm can only ever run what is installed here.
  const env = {
    ...process.env,
    PATH,
    HOME: app.dir,
    PORT: '0',
    npm_config_offline: 'true',
    npm_config_update_notifier: 'false',
  };
  const child = spawn('sh', ['-c', command], {
    cwd: app.dir,
    env,
    detached: true,
    stdio: [until ? 'pipe' : 'ignore', 'pipe', 'pipe'],
  });
  let output = '';
  let stopped = false;
  const limit = setTimeout(() => process.kill(-child.pid, 'SIGKILL'), 50_000);
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (data) => {
      output += data;
      if (until && !stopped && output.includes(until)) stopped = process.kill(-child.pid, 'SIGINT');
    });
  }
  const [status] = await once(child, 'close');
  clearTimeout(limit);
  expect(until ? stopped : status === 0, `${command}\n${output}`).to.equal(true);
  return output;
}

export async function runExamples(page) {
  const app = project({ 'package.json': '{}' });
  for (const name of PACKAGES) app.link(name);
  // The real npx takes longer to start than most examples take to run. `.ci/run` tries it on the packed relmod.
  for (const [name, command] of Object.entries({ relmod: `node "${bin}"`, npx: '' })) {
    app.write(`node_modules/.bin/${name}`, `#!/bin/sh\nexec ${command} "$@"\n`);
    fs.chmodSync(app.file(`node_modules/.bin/${name}`), 0o755);
  }
  for (const name of ['mocha', 'tsc', 'tsx'])
    fs.symlinkSync(path.join(root, 'node_modules/.bin', name), app.file(`node_modules/.bin/${name}`));

  for (const { language, settings, code, line } of blocksOf(fs.readFileSync(page, 'utf8'))) {
    const script = `.line${line}.${language}`;
    if (settings.ci || language === 'text' || (settings.node && !nodeAtLeast(...settings.node.split('.').map(Number))))
      continue;
    if (settings.file) {
      app.write(settings.file, code);
    } else if (language === 'js') {
      app.write(script, code);
      const output = await shell(app, `node ${script}`);
      for (const [, expected] of code.matchAll(/console\.log\(.*\); +\/\/ (.*?)(?:, |$)/gm))
        expect(output, `line ${line}`).to.include(expected);
    } else if (language === 'ts') {
      app.write(script, code);
      expect(errorsIn(app, 'node20', { files: [script] }), `line ${line}`).to.eql([]);
    } else if (language === 'sh') {
      for (const command of code.split('\n').filter(Boolean)) await shell(app, command, settings.until);
    } else {
      expect.fail(`The block at line ${line} is in "${language}", which is neither run nor marked as text.`);
    }
  }
}
