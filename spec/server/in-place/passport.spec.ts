import { expect } from 'chai';
import { app, stopServers } from '../../support/server';
import { createApp, listen } from './express-apps';

/** The first serializer passes, so a login only works if both are registered, in this order. */
const serializers = (word) => `const passport = require("passport");
  passport.serializeUser((user, done) => { user.trail.push("${word.slice(0, -1)}"); done("pass"); });
  passport.serializeUser((user, done) => done(null, user.trail.join("") + "${word.at(-1)}"));
  passport.deserializeUser((id, done) => done(null, \`\${id} read by ${word}\`));`;

const files = {
  'server.js': `${createApp} const passport = require("passport"); const count = require("./count");
    require("./unchanged"); require("./serializers");
    app.use(require("express-session")({ secret: "s", resave: false, saveUninitialized: false }), passport.session());
    app.get("/login", passport.authenticate("local"), (req, res) => res.send(req.session.passport.user));
    app.get("/me", (req, res) => res.send(req.user));
    app.get("/count", (req, res) => res.json(++count.n)); ${listen}`,
  'unchanged.js': `const passport = require("passport"); const { Strategy } = require("passport-local");
    passport.use(new Strategy((name, password, done) => done(null, password === "secret" && { trail: [] })));
    passport.serializeUser((user, done) => { user.trail.push("unchanged "); done("pass"); });`,
  'serializers.js': serializers('one'),
  'count.js': 'exports.n = 0;',
};

describe('the Passport adapter, under relmod run --in-place', () => {
  afterEach(stopServers);

  it("replaces an edited module's serializers, and keeps other modules' serializers, logins and state", async () => {
    const site = app(files, ['express', 'express-session', 'passport', 'passport-local']);
    const server = await site.serve(['--in-place', 'server.js']);
    const login = () => server.ask('/login?username=ada&password=secret');
    const pid = await server.get('/pid');
    expect(await server.get('/count')).to.equal('1');
    const first = await login();
    const headers = { cookie: first.headers['set-cookie'][0].split(';')[0] };
    expect(first.body).to.equal('unchanged one');

    site.write('serializers.js', serializers('two'));
    expect((await login()).body).to.equal('unchanged two');
    expect(await server.get('/me', { headers })).to.equal('unchanged one read by two');

    site.write('serializers.js', `${serializers('three')} (`);
    expect((await login()).status).to.equal(500);

    site.write('serializers.js', serializers('three'));
    expect((await login()).body).to.equal('unchanged three');
    expect([await server.get('/pid'), await server.get('/count')]).to.eql([pid, '2']);
  });
});
