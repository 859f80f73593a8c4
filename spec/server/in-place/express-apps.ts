/** Shared by the specs that run an Express app under `relmod run --in-place`. */
import { stopServers } from '../../support/server';

/** The start of an entry file. `/pid` shows whether the process was restarted. */
export const createApp =
  'const express = require("express"); const app = express(); app.get("/pid", (req, res) => res.json(process.pid));';
export const listen = 'app.listen(process.env.PORT, "127.0.0.1");';

/** Defines a suite for Express 4 and for 5. `express` is the link to pass to `app`, `installed` its real name. */
export function describeWithExpress(title: string, define: (express: string, installed: string) => void) {
  for (const [version, installed] of Object.entries({ 4: 'express4', 5: 'express' })) {
    describe(`${title} (Express ${version}, relmod run --in-place)`, () => {
      afterEach(stopServers);
      define(`express=${installed}`, installed);
    });
  }
}
