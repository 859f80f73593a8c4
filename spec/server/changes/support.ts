import { expect } from 'chai';
import { serving } from '../../support/server';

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
