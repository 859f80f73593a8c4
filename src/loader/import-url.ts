/** Kept apart from `esm.ts` and loaded on first use, because a file with `import()` cannot be in the start-up cache. */
export async function importUrl(url: string): Promise<{ exports: unknown }> {
  const namespace = (await import(url)) as Record<string, unknown>;
  return { exports: 'module.exports' in namespace ? namespace['module.exports'] : namespace };
}
