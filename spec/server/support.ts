import { expect } from 'chai';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { has } from '../support/project';
import { app, serving } from '../support/server';

/** The end of an entry that answers `/pid` with its process id, and any other URL with the value of `expression`. */
export const answering = (expression) =>
  serving(`async (req, res) => res.end(String(req.url === "/pid" ? process.pid : await (${expression})))`);

/** Expects `answer` from the first request after `change`, and returns whether the app kept its process. */
export async function keepsProcess(running, change, answer, path = '/') {
  const pid = await running.get('/pid');
  change();
  expect(await running.get(path), running.output.stderr).to.equal(answer);
  return pid === (await running.get('/pid'));
}

export const word = (text) => `module.exports = "${text}";`;

/** An app whose entry has `word` from word.js, which starts as "one". */
export const site = (entry, files = {}, links: string[] = []) =>
  app({ 'server.js': `const word = require("./word"); ${entry}`, 'word.js': word('one'), ...files }, links);

/** Source code that prints `blocked`, and keeps the app from doing anything else until `unblock` is called. */
export const BLOCK = 'for (require("fs").writeSync(1, "blocked"); !require("fs").existsSync("node_modules/go"); );';
export const unblock = (made) => made.write('node_modules/go', '');

/** The environment for shorter time limits. See src/server/limits.ts. */
export const limited = (limits) => ({ RELMOD_LIMITS: JSON.stringify(limits) });

/** Source code for the options of a TLS server, in a project for which `certify` has been called. */
export const KEYS = '{ key: require("fs").readFileSync("key.pem"), cert: require("fs").readFileSync("cert.pem") }';

/** Gives the project a key and a certificate, and returns the options with which a client trusts them. */
export function certify(made, test) {
  if (!has('openssl', ['version'], 'SSL')) test.skip();
  const args =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out cert.pem -subj /CN=localhost';
  execFileSync('openssl', args.split(' '), { cwd: made.dir, stdio: 'ignore' });
  return { ca: fs.readFileSync(made.file('cert.pem')), servername: 'localhost' };
}
