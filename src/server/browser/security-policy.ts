/** Widens a page's Content-Security-Policy just enough for relmod's script to load and to reach the server. */

/** Given the sources that a directive allows, returns the one to add, if any is needed. */
type MissingSource = (sources: string) => string | undefined;

/** `header` may hold several policies, with commas between them. The script's tag has `nonce`. */
export function allowClient(header: string, nonce: string): string {
  const forScript: MissingSource = (sources) => {
    // With 'strict-dynamic' only a nonce counts. Without it, adding one would turn 'unsafe-inline' off.
    if (/'strict-dynamic'/i.test(sources)) return `'nonce-${nonce}'`;
    if (/'self'/i.test(sources)) return undefined;
    return /'unsafe-inline'/i.test(sources) ? "'self'" : `'nonce-${nonce}'`;
  };
  // A proxy may have changed the `Host` header, so the page's origin cannot be written out.
  const forConnections: MissingSource = (sources) => (/'self'/i.test(sources) ? undefined : "'self'");
  return header.replace(/[^,]+/g, (policy) => {
    const withScript = addSource(policy, ['script-src-elem', 'script-src'], forScript);
    return addSource(withScript, ['connect-src'], forConnections);
  });
}

/** Adds a source to the directive that a browser would obey: the first of `names` that the policy has, or `default-src`. */
function addSource(policy: string, names: string[], missingFrom: MissingSource): string {
  const directives = policy.split(';');
  const present = directives.map((directive) => directive.trim().split(/\s/)[0]?.toLowerCase());
  const name = [...names, 'default-src'].find((each) => present.includes(each));
  if (!name) return policy;
  const index = present.indexOf(name);
  const sources = (directives[index] as string).trim().slice(name.length);
  const missing = missingFrom(sources);
  if (!missing) return policy;
  const widened = `${sources.replace(/\s'none'/i, '')} ${missing}`;
  // `default-src` also covers images, styles and more, so it stays as it is, and a new directive gets the source.
  if (name === 'default-src') directives.splice(index + 1, 0, ` ${names.at(-1)}${widened}`);
  else directives[index] = ` ${name}${widened}`;
  return directives.join(';').trim();
}
