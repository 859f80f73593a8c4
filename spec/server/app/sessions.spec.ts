import { expect } from 'chai';
import { app, stopServers } from '../../support/server';

const mount = (path) => `app.use("${path}", session({ secret: "s", resave: false, saveUninitialized: true }));`;
const server = `const session = require("express-session"); const app = require("express")();
  ${mount('/shop')}
  app.get("/crash", () => setImmediate(() => { throw new Error("boom"); }));
  app.use((req, res) => res.send(String((req.session.visits = (req.session.visits ?? 0) + 1))));
  app.listen(process.env.PORT, "127.0.0.1");`;

async function loggedIn(flags = [], source = server) {
  const made = app({ 'server.js': source }, ['express', 'express-session']);
  const running = await made.serve([...flags, 'server.js']);
  const headers = { cookie: (await running.ask('/shop')).headers['set-cookie'][0].split(';')[0] };
  return { made, running, visit: (path = '/shop') => running.get(path, { headers }) };
}

describe("express-session's memory store under relmod run", () => {
  afterEach(stopServers);

  it('survives restarts, failed starts and crashes', async () => {
    const { made, running, visit } = await loggedIn();
    made.write('server.js', `${server} // edited`);
    expect(await visit()).to.equal('2');
    made.write('.env', 'A=1');
    expect(await visit()).to.equal('3');
    made.write('.env', 'A=2');
    made.write('server.js', '(');
    expect(await visit()).to.include('SyntaxError');
    made.write('server.js', server);
    expect(await visit()).to.equal('4');
    expect(await visit('/crash')).to.include('boom');
    await running.said('the app crashed');
    made.write('.env', 'A=3');
    expect(await visit()).to.equal('5');
  });

  for (const flags of [[], ['--in-place']]) {
    it(`stays with its mount path when another store is added above it ${flags}`, async () => {
      const { made, visit } = await loggedIn(flags);
      made.edit('server.js', mount('/shop'), mount('/admin') + mount('/shop'));
      expect([await visit('/admin'), await visit('/shop')]).to.eql(['1', '2']);
    });
  }

  it('says why a secret that is random at each start has logged the user out', async () => {
    const { made, running, visit } = await loggedIn([], server.replace('"s"', 'String(Math.random())'));
    made.write('.env', 'A=1');
    expect(await visit()).to.equal('1');
    await running.said('the session secret has changed, so everyone was logged out');
  });
});
