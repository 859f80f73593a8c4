/** The interface of the file that `build/bundle.js` writes. */
export function requireBundled(name: string): unknown;
