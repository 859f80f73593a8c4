/** Breaks random functions of a project, and checks that `--affected` fails whenever mocha does. */
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const { copyOf, mochaIn, randomFunctions, relmodBin } = require('./tools');

exports.checkMutants = ({ project, temp, source, edits, seed, mochaArgs }) => {
  const cwd = copyOf(project, `${temp}/project`);
  const run = (...command) =>
    spawnSync(process.execPath, [...command, ...mochaArgs, '--bail', '--exit', '--reporter', 'dot'], {
      cwd,
      encoding: 'utf8',
      maxBuffer: Infinity,
      timeout: 300_000, // A mutant may loop.
    });
  const first = run(relmodBin, 'test', '--affected');
  if (first.status !== 0) throw new Error(`The suite must pass at first:\n${first.stdout.slice(-2000)}${first.stderr}`);
  const [cache, passing] = [`${cwd}/node_modules/.cache/relmod`, `${temp}/record`];
  fs.cpSync(cache, passing, { recursive: true });
  const check = (flag) => {
    const { status, stderr } = run(relmodBin, 'test', flag);
    fs.cpSync(passing, cache, { recursive: true });
    return { isRed: status !== 0, count: /\d+ of \d+/.exec(stderr)?.[0] };
  };

  const totals = { '--affected fails': 0, 'both pass': 0, MISSED: 0, 'missed by --nearest': 0 };
  for (const [n, each] of randomFunctions(cwd, source, edits, seed).entries()) {
    each.insert(n % 2 === 0 ? "throw new Error('mutant');" : 'return undefined;');
    const [nearest, affected] = [check('--nearest'), check('--affected')];
    const outcome = affected.isRed ? '--affected fails' : run(mochaIn(cwd)).status === 0 ? 'both pass' : 'MISSED';
    totals[outcome]++;
    if (!nearest.isRed && outcome !== 'both pass') totals['missed by --nearest']++;
    console.log(
      `${each.label}: ${affected.count}, ${outcome}; nearest ${nearest.count}, ${nearest.isRed ? 'red' : 'green'}`,
    );
    each.restore();
  }
  console.log(totals);
  process.exitCode = totals.MISSED > 0 ? 1 : 0;
};
