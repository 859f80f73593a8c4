/** The entry point that runs first in the app's worker threads and Node child processes. It hides itself, and then reports. */
import threads from 'node:worker_threads';
import { ASSIGNMENT, type Assignment } from './launch';
import { reportFileUse } from './report';

function takeAssignment(): Assignment | undefined {
  if (threads.isMainThread) {
    const text = process.env[ASSIGNMENT];
    delete process.env[ASSIGNMENT];
    if (text) process.execArgv.splice(0, 2);
    return text ? (JSON.parse(text) as Assignment) : undefined;
  }
  const assignment = threads.getEnvironmentData(ASSIGNMENT) as Assignment | undefined;
  if (assignment?.execArgv) process.execArgv = assignment.execArgv;
  return assignment;
}

const assignment = takeAssignment();
if (assignment) reportFileUse(assignment);
