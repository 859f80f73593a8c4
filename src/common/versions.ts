import { RelmodError } from './errors';

/** The version of relmod. */
export const version: string = (require('../../package.json') as { version: string }).version;

export const NODE_MAJOR = Number.parseInt(process.versions.node);

/** Throws if Node does not match `engines` in package.json. Older versions cannot `require` mocha. */
export function assertNodeVersion(): void {
  const minor = Number(process.versions.node.split('.')[1]);
  if (NODE_MAJOR > 22 || (NODE_MAJOR === 22 && minor >= 12) || (NODE_MAJOR === 20 && minor >= 19)) return;
  const message = `Node ${process.versions.node} is not supported. Upgrade to Node 20.19, or to 22.12 or later.`;
  throw new RelmodError('RELMOD_UNSUPPORTED', message);
}
