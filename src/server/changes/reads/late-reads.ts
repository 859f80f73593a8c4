/** Files that the app reads after start-up. An edit to one matters only if the app has cached the content. */
import { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { patch } from '../../../effects/patch';
import type { Read } from '../../../effects/reads';
import { currentRequest } from '../../../effects/request';
import { openedForWriting } from '../../../effects/writes';
import type { Frame } from '../../../files/call-stack';
import { kindOnDisk } from '../../../files/stamp';
import { isPermanent } from '../../../reload';
import type { IndirectChange } from '../indirect-change';
import { takeChanges } from '../restart-files';
import { replaceInputs } from './package-reads';
import { type ReadSite, appFrames, sharedSite, sites, trackRequestUrls } from './sites';
import { isWatchedByPackage } from './watchers';

const EXPRESS_VIEW = /[\\/]node_modules[\\/]express\d*[\\/]lib[\\/]view\.js$/;
/** Engines that obey Express's `cache` option, which the Express adapter turns off. */
const OBEDIENT_ENGINES = /[\\/]node_modules[\\/](ejs|ejs-mate|pug|pug-load|jade|consolidate)[\\/]/;
/** These do too. They only work inside Express, and read from callbacks, where the stack does not show Express. */
const EXPRESS_ENGINES = /[\\/]node_modules[\\/](hbs|express-hbs|express-handlebars)[\\/]/;
/** A site that looks for whatever file a URL names could otherwise make each check slower without limit. */
const MAX_MISSING_INPUTS = 400;

/** For each stream, the last stream that it was piped to. A source that lives long must not keep old code alive. */
const pipes = new WeakMap<object, WeakRef<object>>();
/** The sites in a template engine that the app has written itself. */
const templateSites = new WeakSet<ReadSite>();

export function trackLateReads(): void {
  trackRequestUrls();
  patch<Readable>(Readable.prototype, 'pipe', (proceed, [destination], source) => {
    if (Object(destination) === destination) pipes.set(source, new WeakRef(destination));
    return proceed();
  });
}

export function recordLateRead(read: Read): void {
  const { path, stream } = read;
  if (openedForWriting.has(path)) return;
  const frames = appFrames();
  if (isUncachedTemplate(frames)) return;
  const site = sharedSite(frames);
  if (site.reader && isInsideRender(frames)) templateSites.add(site);
  // A file that is being sent may be huge, so wait to see where a stream goes before hashing anything.
  if (stream) stream.once('close', () => leadsToResponse(stream) || addToSite(site, read));
  else addToSite(site, read);
}

function isInsideRender(frames: readonly Frame[]): boolean {
  return frames.some(({ script }) => EXPRESS_VIEW.test(script));
}

function isUncachedTemplate(frames: readonly Frame[]): boolean {
  const script = frames[0]?.script ?? '';
  return EXPRESS_ENGINES.test(script)
    ? currentRequest() !== undefined
    : OBEDIENT_ENGINES.test(script) && isInsideRender(frames);
}

function leadsToResponse(stream: object, seen: Set<object> = new Set()): boolean {
  if (stream instanceof ServerResponse || /^(Http2ServerResponse|ServerHttp2Stream)$/.test(stream.constructor?.name))
    return true;
  const next = pipes.get(stream)?.deref();
  return next !== undefined && !seen.has(next) && leadsToResponse(next, seen.add(stream));
}

function addToSite(site: ReadSite, { path, addTo }: Read): void {
  // A cache may well look again for a file that was missing, so only a file that exists is evidence.
  if (kindOnDisk(path)) site.countRead(path);
  else if (site.inputs.size > MAX_MISSING_INPUTS) return;
  replaceInputs(site, addTo);
  dropReplacedSites(site, path);
}

/** A replaced module may have cached `path` in a module that was kept. If its successor has to read the file, it did not. */
function dropReplacedSites({ reader }: ReadSite, path: string): void {
  if (!reader) return;
  for (const site of sites.values()) {
    if (site.reader?.file !== reader.file || site.reader.inUse) continue;
    for (const input of site.inputs.keys()) if (input.path === path) site.removeInput(input);
  }
}

export function checkLateReads(): IndirectChange[] {
  const changes: IndirectChange[] = [];
  for (const [key, site] of sites) {
    const { reader } = site;
    const isCaching = site.rereads !== 'always' && site.inputs.size > 0;
    if (!isCaching && reader?.state === 'removed' && !key.startsWith('child')) {
      site.clearInputs();
      sites.delete(key);
    }
    const files = isCaching ? takeChanges(site).filter((file) => reader || !isWatchedByPackage(file)) : [];
    if (files.length === 0) continue;
    if (site.destination === 'module' && reader && !isPermanent(reader)) {
      if (reader.inUse) changes.push({ files, holders: [reader] });
      site.clearInputs();
    } else if (site.rereads === 'sometimes' || !(site.destination === 'response' || templateSites.has(site))) {
      changes.push({ files, holders: undefined });
    }
  }
  return changes;
}
