import { expect } from 'chai';
import { app } from '../../support/server';
import { createApp, describeWithExpress, listen } from './express-apps';

describeWithExpress('the express-session adapter', (express) => {
  it('keeps a session and module state across a reload, and across an edit that makes Express throw', async () => {
    const site = app(
      {
        'server.js': `${createApp}
          app.use(require("express-session")({ secret: "s", resave: false, saveUninitialized: false }));
          app.get("/login", (req, res) => { req.session.user = "ada"; res.end(); });
          app.use(require("./page").show); ${listen}`,
        'page.js':
          'const count = require("./count"); exports.show = (req, res) => res.send(`one ${req.session.user} ${++count.n}`);',
        'count.js': 'exports.n = 0;',
      },
      [express, 'express-session'],
    );
    const server = await site.serve();
    const headers = { cookie: (await server.ask('/login')).headers['set-cookie'][0].split(';')[0] };
    expect(await server.get('/', { headers })).to.equal('one ada 1');
    site.edit('page.js', 'one', 'two');
    expect(await server.get('/', { headers })).to.equal('two ada 2');
    site.edit('page.js', 'exports.show', 'exports.shwo');
    expect(await server.get('/', { headers }))
      .to.include('requires a middleware function')
      .and.include('server.js:4');
    site.edit('page.js', 'exports.shwo', 'exports.show');
    expect(await server.get('/', { headers })).to.equal('two ada 3');
  });
});
