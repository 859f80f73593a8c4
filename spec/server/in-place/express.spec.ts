import { expect } from 'chai';
import http from 'node:http';
import { generate } from '../../support/generated.cjs';
import { app } from '../../support/server';
import { createApp, describeWithExpress, listen } from './express-apps';

describeWithExpress('the Express adapter', (express, installed) => {
  it('serves an edit to the generated app, then a syntax error as a page and as text, then its fix', async () => {
    const site = app();
    generate(site.dir, installed);
    const server = await site.serve(['--in-place']);
    const agent = new http.Agent({ keepAlive: true });
    expect(await server.get('/users', { agent })).to.equal('respond with a resource');

    site.edit('routes/users.js', 'respond with a resource', 'edited');
    expect(await server.ask('/users', { agent })).to.include({ body: 'edited', reused: true });
    await server.said('ran in');
    expect(server.output.stderr).to.match(/^relmod: routes.users\.js changed; 3 modules ran in [\d.]+ ms$/m);

    site.edit('routes/users.js', "'edited'", '<img src=x onerror=alert(1)>');
    const page = await server.ask('/', { headers: { accept: 'text/html' } });
    expect(page.status).to.equal(500);
    expect(page.body).to.include('users.js:6').and.include('&#60;img src=x').and.not.include('<img');
    const plain = await server.ask('/', { agent });
    expect(plain.headers['content-type']).to.equal('text/plain; charset=utf-8');
    expect(plain.body).to.include('SyntaxError').and.include('> 6 |   res.send(<img');

    site.edit('routes/users.js', '<img src=x onerror=alert(1)>', "'fixed'");
    expect(await server.ask('/users', { agent })).to.include({ body: 'fixed', reused: true });
    agent.destroy();
  });

  it('in production, replaces routes that were added to an unchanged app or router, and serves edited templates', async () => {
    const site = app(
      {
        'server.js':
          'const app = require("./app"); require("./direct"); require("./nested"); require("./passed")(app);' + listen,
        'app.js': `${createApp} app.use(require("./router")).get("/", (req, res) => res.render("index.ejs")); module.exports = app;`,
        'router.js': 'module.exports = require("express").Router();',
        'direct.js': 'require("./app").get("/direct", (req, res) => res.send("one"));',
        'nested.js': 'require("./router").get("/nested", (req, res) => res.send("one"));',
        'passed.js': 'module.exports = (app) => app.get("/passed", (req, res) => res.send("one"));',
        'views/index.ejs': 'one',
      },
      [express, 'ejs'],
    );
    const server = await site.serve(['--in-place', 'server.js'], { NODE_ENV: 'production' });
    for (const name of ['direct', 'nested', 'passed']) {
      site.edit(`${name}.js`, 'one', 'two');
      expect(await server.get(`/${name}`)).to.equal('two');
    }
    expect(await server.get()).to.equal('one');
    site.write('views/index.ejs', 'two');
    expect(await server.get()).to.equal('two');

    site.write('direct.js', 'secret(;');
    for (const accept of ['text/html', '*/*']) {
      const { status, body } = await server.ask('/', { headers: { accept } });
      expect(status).to.equal(500);
      expect(body)
        .to.include('Internal Server Error')
        .and.not.match(/secret|direct|SyntaxError/);
    }
  });
});
