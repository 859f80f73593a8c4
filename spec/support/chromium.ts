/** Drives the Chromium that is on the PATH. Specs that need it are skipped without it. */
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import type { Browser, BrowserContext } from 'playwright-core';
import { eventually } from './server';

const executablePath = (process.env.PATH ?? '')
  .split(path.delimiter)
  .flatMap((dir) => ['chromium', 'chromium-browser'].map((name) => path.join(dir, name)))
  .find((file) => fs.existsSync(file));

/** These keep Chromium from connecting to anything but the spec's servers. */
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-proxy-server',
  '--host-resolver-rules=MAP dev.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

/** One process for all the tabs costs much less than one for each page. */
const FEW_PROCESSES = ['--renderer-process-limit=1', '--disable-site-isolation-trials', '--in-process-gpu'];

/** Call inside `describe`. Returns a function that opens a tab. All tabs share their cache and connections. */
export function useChromium() {
  let browser: Browser;
  let context: BrowserContext;
  before(async function () {
    if (!executablePath) this.skip();
    browser = await require('playwright-core').chromium.launch({ executablePath, args: [...FLAGS, ...FEW_PROCESSES] });
    context = await browser.newContext({ ignoreHTTPSErrors: true, viewport: { width: 200, height: 200 } });
  });
  afterEach(() => Promise.all(context?.pages().map((page) => page.close()) ?? []));
  after(() => browser?.close());

  return async (server, url = '/', origin = 'http://127.0.0.1') => {
    const page = await context.newPage();
    const errors: string[] = [];
    page.on('pageerror', (error) => errors.push(error.message));
    page.on('console', (message) => /Content.Security.Policy/.test(message.text()) && errors.push(message.text()));
    await page.goto(`${origin}:${server.port}${url}`, { waitUntil: 'commit' });
    /** Waits until `expression` has the value `expected`. It throws while the page is being replaced. */
    const until = (expression: string, expected) => {
      let last;
      return eventually(
        async () => (last = await page.evaluate(expression).catch(String)) === expected || void (await delay(40)),
        () => `${expression} to be ${expected}, and not ${last}\n${errors.join('\n')}\n${server.output.stderr}`,
      );
    };
    await until('document.body !== null', true);
    return {
      page,
      errors,
      until,
      shows: (text) => until(`document.body.innerText.includes(${JSON.stringify(text)})`, true),
      hasStyle: (name, value) => until(`getComputedStyle(document.querySelector('h1')).${name}`, value),
      /** Marks this document. `isSame` says whether the tab still has it. */
      mark: () => page.evaluate('window.marked = true'),
      isSame: () => page.evaluate('window.marked === true'),
    };
  };
}
