import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { expect } from 'chai';
import { useChromium } from '../../support/chromium';
import { has } from '../../support/project';
import { app, serving, stopServers } from '../../support/server';

const [RED, GREEN, BLUE] = ['rgb(255, 0, 0)', 'rgb(0, 128, 0)', 'rgb(0, 0, 255)'];
const word = (text) => `module.exports = '${text}';`;
const view = (body) =>
  `<!doctype html><html lang="en"><head><meta charset="utf-8"><link rel="stylesheet" href="/style.css"></head>
   <body>${body}<!-- ${'long enough to be compressed '.repeat(50)} --></body></html>`;

/** An Express app behind helmet and compression. `more` is added before its routes. */
const site = (more = '', staticOptions = '{}') =>
  app(
    {
      'package.json': '{}',
      'word.js': word('one'),
      'server.js': `
        const express = require('express');
        const word = require('./word');
        const app = express().set('view engine', 'ejs');
        app.use(require('helmet')(), require('compression')());
        ${more}
        app.use(express.static('public', ${staticOptions}));
        app.get('/', (req, res) => res.render('home', { word }));
        app.get('/about', (req, res) => res.render('about'));
        app.get('/pid', (req, res) => res.json(process.pid));
        const server = app.listen(process.env.PORT, '127.0.0.1');`,
      'views/home.ejs': view(
        '<h1><%= word %></h1><%- include("part") %><input><p style="height: 300vh"></p><script src="/page.js"></script>',
      ),
      'views/part.ejs': '<p>first part</p>',
      'views/about.ejs': view('<h1>About</h1>'),
      'public/style.css': '@import "/base.css"; h1 { color: red }',
      'public/base.css': 'h1 { background-color: red }',
      'public/page.js': 'document.body.append("first script")',
    },
    ['express', 'ejs', 'helmet', 'compression'],
  );
const BROWSER = ['--browser', 'server.js'];

describe('relmod run --browser, in Chromium', () => {
  const open = useChromium();
  afterEach(stopServers);

  it('refreshes a page for the code, templates and static files that it used, and restarts only for code', async () => {
    const made = site();
    const server = await made.serve(BROWSER);
    const pid = await server.get('/pid');
    const [home, about] = [await open(server), await open(server, '/about')];
    await home.shows('first script');
    await about.mark();

    made.write('views/part.ejs', '<p>second part, café</p>');
    await home.shows('second part, café');
    await home.shows('first script');
    made.write('public/page.js', 'document.body.append("second script")');
    await home.shows('second script');
    // The other tab has dealt with both changes by the time it has swapped its stylesheet.
    made.write('public/style.css', 'h1 { color: blue }');
    await about.hasStyle('color', BLUE);
    expect([await about.isSame(), await server.get('/pid')]).to.eql([true, pid]);

    made.write('word.js', word('two'));
    await home.shows('two');
    await about.until('window.marked', undefined);
    expect(await home.page.evaluate('[document.compatMode, document.documentElement.lang]')).to.eql([
      'CSS1Compat',
      'en',
    ]);
    expect([...home.errors, ...about.errors]).to.eql([]);
  });

  it('swaps a stylesheet, or one that it imports, and keeps typed text and the scroll position', async () => {
    const made = site();
    const tab = await open(await made.serve(BROWSER));
    await tab.shows('first script');
    await tab.page.fill('input', 'half a sentence');
    await tab.page.evaluate('scrollTo(0, 500); window.link = document.querySelector("link"); 0');

    made.edit('public/style.css', 'red', 'green');
    await tab.hasStyle('color', GREEN);
    made.edit('public/base.css', 'red', 'blue');
    await tab.hasStyle('backgroundColor', BLUE);
    made.edit('public/style.css', 'green', 'red');
    await tab.hasStyle('color', RED);
    await tab.until('document.querySelectorAll("link").length', 1);
    const state = await tab.page.evaluate('[document.querySelector("input").value, scrollY, link.isConnected]');
    expect(state).to.eql(['half a sentence', 500, true]);
    expect(tab.errors).to.eql([]);
  });

  it('follows a crash and a reload in place, and then still knows the files that were answered with a 304', async () => {
    const made = site(`app.post('/crash', () => setImmediate(() => { throw new Error('out of luck'); }));`);
    const server = await made.serve(['--in-place', ...BROWSER]);
    const tab = await open(server);
    await tab.shows('first script');
    await server.ask('/crash', { method: 'POST' });
    await tab.shows('out of luck');
    made.write('word.js', word('two'));
    await tab.shows('two');
    made.write('word.js', word('three'));
    await tab.shows('three');
    await tab.shows('first script');
    made.edit('public/style.css', 'red', 'green');
    await tab.hasStyle('color', GREEN);
  });

  it('works for a page and files that the browser cached before --browser was used', async () => {
    const made = site('', '{ maxAge: "1y", immutable: true }');
    const before = await made.serve();
    const tab = await open(before);
    await tab.shows('first script');
    await stopServers();
    made.write('public/page.js', 'document.body.append("second script")');
    await made.serve(BROWSER, { PORT: String(before.port) });

    await tab.page.reload({ waitUntil: 'commit' });
    await tab.shows('second script');
    made.write('public/page.js', 'document.body.append("third script")');
    await tab.shows('third script');
    made.edit('public/base.css', 'red', 'blue');
    await tab.hasStyle('backgroundColor', BLUE);

    await stopServers();
    made.write('word.js', word('two'));
    await made.serve(BROWSER, { PORT: String(before.port) });
    await tab.shows('two');
  });

  it('refreshes more tabs than a browser has connections, also with --lazy', async () => {
    const made = app({
      'word.js': word('one'),
      'server.js': `const word = require('./word');` + serving('(req, res) => res.end(`<h1>${word} ${req.url}</h1>`)'),
    });
    const server = await made.serve(['--lazy', ...BROWSER]);
    const tabs = [];
    for (let index = 0; index < 7; index++) tabs.push(await open(server, `/${index}`));
    made.write('word.js', word('two'));
    for (const [index, tab] of tabs.entries()) await tab.shows(`two /${index}`);
  });

  it('works in a compressed page that is still being streamed, under a policy that allows only a nonce', async () => {
    const made = site(`app.get('/stream', (req, res) => {
      res.type('html').set('content-security-policy', "default-src 'none'; style-src 'self'; script-src 'nonce-abc' 'strict-dynamic'");
      for (const part of ['<!doc', 'type html><he', 'ad><link rel="stylesheet" href="/style.css"></head><h1>' + word + '</h1>']) {
        res.write(part);
        res.flush();
      }
    });`);
    const tab = await open(await made.serve(BROWSER), '/stream');
    await tab.hasStyle('color', RED);
    made.edit('public/style.css', 'red', 'green');
    await tab.hasStyle('color', GREEN);
    made.write('word.js', word('two'));
    await tab.shows('two');
    expect(await tab.page.evaluate('document.compatMode')).to.equal('CSS1Compat');
    expect(tab.errors).to.eql([]);
  });

  it("does not send a form again, or refresh for the app's own writes, and notices a file that appears", async () => {
    const made = site(`
      const fs = require('fs');
      app.post('/order', (req, res) => {
        fs.writeFileSync('orders.txt', fs.readFileSync('orders.txt', 'utf8') + 'x');
        res.render('about');
      });
      app.get('/orders', (req, res) => res.send(${JSON.stringify(view('<h1>Orders</h1>'))} + fs.readFileSync('orders.txt', 'utf8')));`);
    made.write('orders.txt', 'x');
    made.write('public/form.html', '<form method="post" action="/order"><button>Order</button></form>');
    const server = await made.serve(BROWSER);
    const [orders, form] = [await open(server, '/orders'), await open(server, '/form.html')];
    const missing = await open(server, '/new.html');
    await orders.mark();
    await form.page.click('button');
    await form.hasStyle('color', RED);
    made.write('public/new.html', 'A new page');
    await missing.shows('A new page');
    made.edit('public/style.css', 'red', 'green');
    await orders.hasStyle('color', GREEN);
    expect(await orders.isSame()).to.equal(true);

    made.write('word.js', word('two'));
    await orders.shows('xx');
    made.edit('public/style.css', 'green', 'blue');
    await form.hasStyle('color', BLUE);
    expect(fs.readFileSync(made.file('orders.txt'), 'utf8')).to.equal('xx');
  });

  it('never sends a form again that crashed the app', async () => {
    const made = site(`app.post('/order', (req, res) => {
      require('fs').appendFileSync('orders.txt', 'x');
      setImmediate(() => { throw new Error('out of stock'); });
    });`);
    made.write('public/form.html', '<form method="post" action="/order"><button>Order</button></form>');
    const server = await made.serve(BROWSER);
    const [form, home] = [await open(server, '/form.html'), await open(server)];
    await form.page.click('button');
    await form.shows('out of stock');
    for (const text of ['two', 'three', 'four']) {
      made.write('word.js', word(text));
      await home.shows(text);
    }
    await form.shows('does not refresh itself');
    expect(fs.readFileSync(made.file('orders.txt'), 'utf8')).to.equal('x');
  });

  it('lets a form that is still loading finish', async () => {
    const made = site(`let finish;
      app.post('/order', (req, res) => { finish = () => res.send('Thank you'); console.log('ordering'); });
      app.get('/finish', (req, res) => res.end(finish()?.req.url));
      app.get('/form', (req, res) => res.render('form'));`);
    made.write(
      'views/form.ejs',
      '<form method="post" action="/order"><button>Order</button></form><%- include("part") %>',
    );
    const server = await made.serve(BROWSER);
    const [form, home] = [await open(server, '/form'), await open(server)];
    await form.page.click('button', { noWaitAfter: true });
    await server.said('ordering');
    // The other tab shows that the pages have heard of each save.
    for (const text of ['second part', 'third part']) {
      made.write('views/part.ejs', text);
      await home.shows(text);
    }
    await server.get('/finish');
    await form.shows('Thank you');
  });

  it('lets a form and a link finish through a restart', async () => {
    const made = site(`
      app.post('/order', (req, res) => {
        console.log('ordering');
        const timer = setInterval(() => require('fs').existsSync('paid') && (clearInterval(timer), res.send('Thank you')), 10);
      });
      app.get('/slow', (req, res) => (word === 'one' ? console.log('waiting') : res.send('Arrived')));`);
    made.write(
      'public/form.html',
      '<form method="post" action="/order"><button>Order</button></form><a href="/slow">Go</a>',
    );
    const server = await made.serve(BROWSER, { RELMOD_LIMITS: '{ "unansweredGet": 100 }' });
    const [form, link] = [await open(server, '/form.html'), await open(server, '/form.html')];
    await form.page.click('button', { noWaitAfter: true });
    await link.page.click('a', { noWaitAfter: true });
    await Promise.all([server.said('ordering'), server.said('waiting')]);
    const refused = link.page.waitForResponse((response) => response.status() === 503);
    made.write('word.js', word('two'));
    await refused;
    made.write('paid', '');
    await Promise.all([form.shows('Thank you'), link.shows('Arrived')]);
  });

  it('says why a session is lost if its secret is random', async () => {
    const made = app(
      {
        'word.js': word('one'),
        'server.js': `const word = require('./word');
          require('express')().use(require('express-session')({ secret: String(Math.random()), resave: false, saveUninitialized: true }))
            .get('/', (req, res) => res.send('<p>' + word + (req.session.visits = (req.session.visits ?? 0) + 1)))
            .listen(process.env.PORT, '127.0.0.1');`,
      },
      ['express', 'express-session'],
    );
    const server = await made.serve(BROWSER);
    const tab = await open(server);
    made.write('word.js', word('two'));
    await tab.shows('two1');
    await server.said('the session secret has changed, so everyone was logged out');
  });

  it('refreshes a page that has stayed after a link gave no page', async () => {
    const made = site(`app.get('/nothing', (req, res) => { res.status(204).end(); console.log('nothing'); });`);
    const server = await made.serve(BROWSER);
    const tab = await open(server);
    await tab.page.clock.install();
    await tab.page.evaluate('location.href = "/nothing"');
    await server.said('nothing');
    made.write('views/part.ejs', 'second part');
    await tab.page.clock.setSystemTime(Date.now() + 60_000);
    await tab.shows('second part');
  });

  it('goes on through errors at the start, and keeps the scroll position', async () => {
    const made = site(`require('fs').readFileSync('key.txt');
      if (require('./settings.json').isBad) { console.error('a bad setting'); process.exit(1); }`);
    made.write('key.txt', 'key');
    made.write('settings.json', '{}');
    const tab = await open(await made.serve(BROWSER));
    await tab.shows('first script');
    await tab.page.evaluate('scrollTo(0, 500)');
    for (const [name, broken, error, fixed] of [
      ['word.js', '(;', 'SyntaxError', word('two')],
      ['settings.json', '{ "isBad": true }', 'exit code 1', '{}'],
      ['key.txt', null, 'ENOENT', 'key'],
      ['views/part.ejs', '<%= missing %>', 'missing is not defined', 'part'],
    ]) {
      if (broken) made.write(name, broken);
      else fs.rmSync(made.file(name));
      await tab.shows(error);
      made.write(name, fixed);
      await tab.shows('first script');
      await tab.until('scrollY', 500);
    }
    // Express's own error page, for the template, has the policy `default-src 'none'`.
    expect(tab.errors).to.eql([]);
  });

  it('swaps a stylesheet with an @import that fails, and that import once it exists', async () => {
    const made = site();
    fs.rmSync(made.file('public/base.css'));
    const tab = await open(await made.serve(BROWSER));
    await tab.shows('first script');
    await tab.mark();
    made.edit('public/style.css', 'red', 'green');
    await tab.hasStyle('color', GREEN);
    made.write('public/base.css', 'h1 { background-color: blue }');
    await tab.hasStyle('backgroundColor', BLUE);
    expect(await tab.isSame()).to.equal(true);
  });

  it('swaps a stylesheet that the app builds, with trackReads and cleanup off', async () => {
    const made = site(
      `process.stdin.on('data', (color) => require('fs').writeFileSync('public/style.css', 'h1 { color: ' + color + ' }'));`,
    );
    made.write('package.json', '{ "relmod": { "trackReads": false, "cleanup": false } }');
    const server = await made.serve(BROWSER);
    const tab = await open(server);
    await tab.hasStyle('color', RED);
    await tab.mark();
    server.child.stdin.write('green');
    await tab.hasStyle('color', GREEN);
    expect(await tab.isSame()).to.equal(true);
  });

  it('works for a name given to --allow-host, beside socket.io', async () => {
    const made = app(
      {
        'word.js': word('one'),
        'server.js': `const word = require('./word');
          const server = ${serving('(req, res) => res.writeHead(200).end(`<h1>${word}</h1>`)')}
          require('socket.io')(server);`,
      },
      ['socket.io'],
    );
    const tab = await open(await made.serve(['--allow-host', 'dev.test', ...BROWSER]), '/', 'http://dev.test');
    made.write('word.js', word('two'));
    await tab.shows('two');
  });

  for (const allowHTTP1 of [true, false]) {
    it(`works over HTTP/2, ${allowHTTP1 ? 'with' : 'without'} HTTP/1 for its WebSocket`, async function () {
      if (!has('openssl', ['version'], 'SSL')) this.skip();
      const made = app({
        'word.js': word('one'),
        'style.css': 'h1 { color: red }',
        'server.js': `const fs = require('fs'), word = require('./word');
          const options = { key: fs.readFileSync('key.pem'), cert: fs.readFileSync('cert.pem'), allowHTTP1: ${allowHTTP1} };
          require('http2').createSecureServer(options, (req, res) => {
            res.setHeader('content-type', req.url === '/style.css' ? 'text/css' : 'text/html');
            if (req.url === '/style.css') fs.createReadStream('style.css').pipe(res);
            else res.end('<link rel="stylesheet" href="/style.css"><h1>' + word + req.httpVersion);
          }).listen(process.env.PORT, '127.0.0.1');`,
      });
      const args = 'req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=localhost';
      execFileSync('openssl', args.split(' '), { cwd: made.dir, stdio: 'ignore' });
      const tab = await open(await made.serve(BROWSER), '/', 'https://127.0.0.1');
      await tab.hasStyle('color', RED);
      made.edit('style.css', 'red', 'green');
      await tab.hasStyle('color', GREEN);
      made.write('word.js', word('two'));
      await tab.shows('two2.0');
    });
  }
});
