#!/usr/bin/env node
import { log } from '../common/messages';
import { nodeVersionProblem } from '../common/node-version';
import { dispatch } from './dispatch';

const problem = nodeVersionProblem();
if (problem === undefined) {
  dispatch(process.argv.slice(2));
} else {
  log(problem);
  process.exitCode = 1;
}
