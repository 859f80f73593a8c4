/** Changes a Content-Security-Policy just enough for the page's script to load and to reach its channel. */

/** `header` may hold several policies, separated by commas. One that allows `'self'` is returned as it is. */
export function allowClient(header: string, nonce: string): string {
  const allowScript = (sources: string): string | undefined => {
    // With 'strict-dynamic' only a nonce counts. Without it, adding one would turn 'unsafe-inline' off.
    if (/'strict-dynamic'/i.test(sources)) return `'nonce-${nonce}'`;
    if (allowsSelf(sources)) return undefined;
    return /'unsafe-inline'/i.test(sources) ? "'self'" : `'nonce-${nonce}'`;
  };
  // A proxy may have changed the `Host` header, so the page's origin cannot be written out.
  const allowChannel = (sources: string): string | undefined => (allowsSelf(sources) ? undefined : "'self'");
  const policies = header.split(',').map((policy) => {
    const withScript = extend(policy, ['script-src-elem', 'script-src'], allowScript);
    return extend(withScript, ['connect-src'], allowChannel);
  });
  return policies.join(',');
}

const allowsSelf = (sources: string): boolean => /'self'/i.test(sources);

/** Adds sources to the first of `names` that the policy has. If `default-src` applies, a copy of it gets them. */
function extend(policy: string, names: string[], addition: (sources: string) => string | undefined): string {
  const directives = policy.split(';');
  const nameOf = (directive: string): string | undefined => directive.trim().split(/\s/)[0]?.toLowerCase();
  for (const name of [...names, 'default-src']) {
    const index = directives.findIndex((directive) => nameOf(directive) === name);
    const sources = directives[index]?.trim().slice(name.length);
    if (sources === undefined) continue;
    const added = addition(sources);
    if (added === undefined) break;
    const extended = `${sources.replace(/\s'none'/i, '')} ${added}`;
    if (name === 'default-src') directives.splice(index + 1, 0, ` ${names.at(-1)}${extended}`);
    else directives[index] = ` ${name}${extended}`;
    return directives.join(';').trim();
  }
  return policy;
}
