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

  it('refreshes a page for the code, templates and static files that it used, and keeps the process', async () => {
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
    expect(await about.isSame()).to.equal(true);

    made.write('word.js', word('two'));
    await home.shows('two');
    await about.until('window.marked', undefined);
    expect(await server.get('/pid'), server.output.stderr).to.equal(pid);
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

  it('shows a broken edit, of code or of a template, and brings the page back after the fix', async () => {
    const made = site();
    const tab = await open(await made.serve(BROWSER));
    await tab.shows('one');
    made.write('word.js', 'module.exports = (;');
    await tab.shows('SyntaxError');
    await tab.shows('word.js:1');
    made.write('word.js', word('two'));
    await tab.shows('two');

    // Express's own error page has the policy `default-src 'none'`.
    made.write('views/part.ejs', '<%= missing %>');
    await tab.shows('missing is not defined');
    made.write('views/part.ejs', 'fixed part');
    await tab.shows('fixed part');
    expect(tab.errors).to.eql([]);
  });

  it('follows a restart and a crash, and then still knows the files that were answered with a 304', async () => {
    const made = site(`app.post('/crash', () => setImmediate(() => { throw new Error('out of luck'); }));`);
    const server = await made.serve(['--restart', ...BROWSER]);
    const tab = await open(server);
    await tab.shows('first script');
    made.write('word.js', word('two'));
    await tab.shows('two');

    await server.ask('/crash', { method: 'POST' });
    await tab.shows('out of luck');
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

  it('refreshes ten tabs, also with --lazy', async () => {
    const made = app({
      'word.js': word('one'),
      'server.js': `const word = require('./word');` + serving('(req, res) => res.end(`<h1>${word} ${req.url}</h1>`)'),
    });
    const server = await made.serve(['--lazy', ...BROWSER]);
    const tabs = [];
    for (let index = 0; index < 10; index++) tabs.push(await open(server, `/${index}`));
    for (const text of ['two', 'three']) {
      made.write('word.js', word(text));
      for (const [index, tab] of tabs.entries()) await tab.shows(`${text} /${index}`);
    }
    expect(server.output.stderr).not.to.include('restarting');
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
