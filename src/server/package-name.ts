/** The name of the package that `file` is in, if any. */
export function packageNameOf(file: string): string | undefined {
  return /.*[\\/]node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+?)(?:\.js)?(?:[\\/]|$)/.exec(file)?.[1]?.replace('\\', '/');
}
