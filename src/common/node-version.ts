/** Says what to do if Node does not match `engines` in package.json. Older versions cannot `require` mocha. */
export function nodeVersionProblem(): string | undefined {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  if (major > 22 || (major === 22 && minor >= 12) || (major === 20 && minor >= 19)) return undefined;
  return `Node ${process.versions.node} is not supported. Upgrade to Node 20.19, or to 22.12 or later.`;
}
