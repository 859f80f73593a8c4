/** Finds the installed package that a file belongs to. */

const PACKAGE = /^.*[\\/]node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/;

/** The package's folder. A single file directly in `node_modules` has none. */
export function packageOf(file: string | undefined): string | undefined {
  const folder = file ? PACKAGE.exec(file)?.[0] : undefined;
  return folder === file ? undefined : folder;
}

export function packageNameOf(file: string): string | undefined {
  const [path, name] = PACKAGE.exec(file) ?? [];
  return (path === file ? name?.replace(/\.js$/, '') : name)?.replace('\\', '/');
}
