/**
 * The script that runs in each page. It asks the server what has changed since the page was served, and asks again
 * whenever its WebSocket closes. So a reload, a restart and a crash all look the same to it.
 */
import { createHash } from 'node:crypto';
import { timeLimits } from '../../common/time';
import { ERROR_HEADER } from '../error-page/page';

/** relmod answers the paths that start with this itself, on the app's port. */
export const CHANNEL_PATH = '/__relmod/';
/** The query parameter that makes a browser fetch a stylesheet again. The app never sees it. */
export const SWAP_PARAMETER = /[?&]__relmod=\d+$/;

/** The answer from `/__relmod/changes`. */
export interface PageChanges {
  /** The page sends this with its next question. */
  since: string;
  codeChanged: boolean;
  /** The URLs, as a path and a query, that were answered from a file which has changed. Ignore them if the code has. */
  urls: string[];
  /** Whether the app is still working on a request for a page. */
  isLoadingPage: boolean;
}

const limits = timeLimits({
  /** A link may be cancelled, or lead only to a download, so after this long the page counts as staying. */
  leaving: 5000,
  /** How often a page asks if it has no WebSocket. After an answer that failed, it waits twice as long. */
  pagePoll: 500,
  /** How often a page asks once the app answers in place of relmod, as it does without `--browser`. */
  pagePollWhileOff: 30_000,
});

export const CLIENT_SCRIPT = `(() => {
  const script = document.currentScript;
  script.remove();
  const started = Symbol.for('relmod.browser');
  if (window[started]) return;
  window[started] = true;

  // The page's own scripts may replace these.
  const { fetch, WebSocket, setTimeout } = window;
  const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const ignore = () => {};
  const download = (path, cache) => fetch(location.origin + path, { cache });
  // The path and query of an address on this origin. Any other address has none.
  const pathOf = (address) => {
    const url = new URL(address, location.href);
    return url.origin === location.origin ? (url.pathname + url.search).replace(${SWAP_PARAMETER}, '') : undefined;
  };
  // The paths of the page and of all that it has requested.
  const used = new Set([pathOf(location.href)]);
  // Those of the used paths that the browser loaded itself, such as scripts and images.
  const assets = new Set();
  // The version of the app that the page shows.
  let { since } = script.dataset;
  // The id of the error in the last answer. Each error refreshes once, in case the user chooses to stay on the page.
  let lastError;
  let queue = Promise.resolve();
  const inTurn = (action) => (queue = queue.catch(ignore).then(action));
  const askForChanges = () => download('${CHANNEL_PATH}changes?since=' + since, 'no-store');

  // Following the server.

  const SOCKET_TRIES = 3;
  const POLLS_PER_SOCKET_TRY = 60;

  async function followServer() {
    let failures = 0;
    for (;;) {
      // Some proxies and HTTP/2 servers cannot carry a WebSocket. The page then polls, and seldom tries one.
      const triesSocket = failures < SOCKET_TRIES || failures % POLLS_PER_SOCKET_TRY === 0;
      const hadSocket = triesSocket && (await holdSocket());
      failures = hadSocket ? 0 : failures + 1;
      // A first failure is usual during a restart, so it causes no delay.
      if (failures > 1) await sleep(${limits.pagePoll});
      await catchUpUntilAnswered();
    }
  }

  async function catchUpUntilAnswered() {
    const tryOnce = () => inTurn(catchUp).catch(() => false);
    while (!(await tryOnce())) await sleep(${2 * limits.pagePoll});
  }

  // Resolves when the socket closes, to whether it was ever open. Sockets do not count toward the limit on connections.
  const holdSocket = () =>
    new Promise((resolve) => {
      const socket = new WebSocket(location.origin.replace('http', 'ws') + '${CHANNEL_PATH}socket?since=' + since);
      socket.onclose = () => resolve(false);
      socket.onopen = () => (socket.onclose = () => resolve(true));
    }).catch(() => false);

  // Asks what has changed, and applies that. Resolves to false if the question has to be asked again.
  async function catchUp() {
    const response = await askForChanges();
    const error = response.headers.get('${ERROR_HEADER}');
    if (error && error !== lastError) await tryRefresh();
    lastError = error;
    if (response.status >= 500) return false;
    const changes = await response.json().catch(ignore);
    if (!changes?.since) {
      // The app itself has answered, so it now runs without --browser.
      await sleep(${limits.pagePollWhileOff});
      return false;
    }
    since = changes.since;
    if (!changes.codeChanged) await applyChanges(changes.urls);
    // A page that cannot be refreshed gets its stylesheets again. That is how a new process learns which ones it has.
    else if (!(await tryRefresh())) await applyChanges(linkedSheets().flatMap(({ paths }) => paths.filter(Boolean)));
    return true;
  }

  // Swaps the stylesheets among the changed paths. If the page has used any other of them, it refreshes instead.
  async function applyChanges(changedPaths) {
    const sheets = linkedSheets();
    const isSheet = (path) => sheets.some(({ paths }) => paths.includes(path));
    const changed = changedPaths.filter((path) => used.has(path) || isSheet(path));
    // A refresh and an @import take files from the browser's cache, so that has to be brought up to date first.
    const cached = changed.filter((path) => assets.has(path));
    await Promise.allSettled(cached.map((path) => download(path, 'reload').then((response) => response.blob())));
    if (!changed.every(isSheet) && (await tryRefresh())) return;
    const outdated = sheets.filter(({ link, paths }) => !link.disabled && paths.some((path) => changed.includes(path)));
    await Promise.all(outdated.map(({ link }) => swapSheet(link)));
  }

  // Refreshing the page.

  // Resolves to false for the answer to a form, which a refresh would send again.
  async function tryRefresh() {
    if (script.dataset.method !== 'GET') return false;
    await waitWhileLeaving();
    withStorage((storage) => storage.setItem(positionKey(), JSON.stringify({ left: scrollX, top: scrollY })));
    location.reload();
    return true;
  }

  // When a link or a form began to load another page. A refresh would cancel that.
  let beganLeavingAt;
  // The page is staying after all if the time limit has passed, and the app is not working on a page.
  async function waitWhileLeaving() {
    while (beganLeavingAt) {
      await sleep(200);
      if (Date.now() - beganLeavingAt < ${limits.leaving}) continue;
      const before = beganLeavingAt;
      const changes = await askForChanges().then((response) => response.json()).catch(ignore);
      if (!changes?.isLoadingPage && beganLeavingAt === before) beganLeavingAt = undefined;
    }
  }

  // The browser keeps the scroll position through a refresh, but loses it if an error page comes in between.
  // So each refresh stores it, and an error page leaves the stored one alone.
  const [pageLoad] = performance.getEntriesByType('navigation');
  const isErrorPage = pageLoad?.responseStatus >= 400;
  const positionKey = () => 'relmod.position ' + location.href;
  function withStorage(use) {
    try {
      if (!isErrorPage) use(sessionStorage);
    } catch {} // The page may not use storage.
  }
  function restorePosition(storage) {
    const position = JSON.parse(storage.getItem(positionKey()));
    storage.removeItem(positionKey());
    if (!position || pageLoad.type !== 'reload') return;
    // The browser goes to the error page's position just after this event.
    addEventListener('load', () => setTimeout(() => scrollTo({ ...position, behavior: 'instant' })));
  }

  // Swapping stylesheets.

  // Each link, with the paths of its sheet and of all that this imports.
  const linkedSheets = () =>
    [...document.querySelectorAll('link[rel~="stylesheet" i][href]')].map((link) => ({
      link,
      paths: [pathOf(link.href), ...importedPaths(link.sheet)],
    }));

  const importedPaths = (sheet) =>
    rulesOf(sheet)
      .filter((rule) => rule instanceof CSSImportRule)
      .flatMap((rule) => [pathOf(new URL(rule.href, sheet.href)), ...importedPaths(rule.styleSheet)]);

  function rulesOf(sheet) {
    try {
      return [...sheet.cssRules];
    } catch {
      return []; // The sheet is missing, or is from another origin.
    }
  }

  // A copy of the link loads the new sheet first, so that the page is never without its styles.
  let swapNumber = Date.now();
  async function swapSheet(link) {
    const url = new URL(link.href);
    const search = url.search.replace(${SWAP_PARAMETER}, '');
    url.search = search + (search ? '&' : '?') + '__relmod=' + ++swapNumber;
    const copy = link.cloneNode();
    const copyLoads = loadSheet(copy, url);
    link.after(copy);
    const hasLoaded = (await copyLoads) && (await loadSheet(link, url));
    copy.remove();
    if (!hasLoaded) await tryRefresh();
  }

  // Resolves to false if the sheet has failed. No event comes if the page removes the link, so the wait has a limit.
  const loadSheet = (link, url) =>
    new Promise((resolve) => {
      link.addEventListener('load', () => resolve(true), { once: true });
      // A sheet with an @import that fails reports an error too, but its own rules apply.
      link.addEventListener('error', () => resolve(rulesOf(link.sheet).length > 0), { once: true });
      link.href = url;
      setTimeout(resolve, 5000, true);
    });

  // Learning which files the page uses.

  function recordRequest({ name, initiatorType, transferSize }) {
    const path = pathOf(name);
    // A frame has a script of its own.
    if (!path || path.startsWith('${CHANNEL_PATH}') || /frame$/.test(initiatorType)) return;
    used.add(path);
    if (/^(fetch|xmlhttprequest|beacon|video|audio)$/.test(initiatorType) || assets.has(path)) return;
    assets.add(path);
    if (transferSize === 0) revalidate(path).catch(ignore);
  }

  // The server has not seen a file that came from the browser's cache, and the cached copy may be old.
  async function revalidate(path) {
    const tagOf = ({ headers }) => headers.get('etag') ?? headers.get('last-modified');
    const cached = await download(path, 'force-cache');
    const current = await download(path, 'no-cache');
    await current.blob();
    if (!current.ok || tagOf(current) === tagOf(cached)) return;
    // A response that differs each time must not refresh the page for ever.
    const again = await download(path, 'no-cache');
    if (tagOf(again) === tagOf(current)) inTurn(() => applyChanges([path]));
  }

  // The start.

  addEventListener('beforeunload', () => (beganLeavingAt = Date.now()));
  withStorage(restorePosition);
  const observer = new PerformanceObserver((list) => list.getEntries().forEach(recordRequest));
  observer.observe({ type: 'resource', buffered: true });
  followServer();
})();
`;

/** The path has the script's hash in it, so that browsers can keep the script. */
export const CLIENT_PATH = `${CHANNEL_PATH}${createHash('sha256').update(CLIENT_SCRIPT).digest('hex').slice(0, 8)}.js`;
