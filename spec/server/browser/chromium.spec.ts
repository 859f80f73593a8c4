import fs from 'node:fs';
import { expect } from 'chai';
import { useChromium } from '../../support/chromium';
import { app, freePort, serving, stopServers } from '../../support/server';
import { KEYS, certify, limited, word } from '../support';

const BROWSER = ['--browser', 'server.js'];
const LIMITS = limited({ leaving: 100, pagePoll: 100, unansweredGet: 100 });
const SHEET = '<link rel="stylesheet" href="/style.css">';
const TALL = '<p style="height: 300vh"></p>';
const form = (action) => `<form method="post" action="${action}"><button>Order</button></form>`;
const view = (body) =>
  `<!doctype html><html lang="en"><head><meta charset="utf-8">${SHEET}</head>
   <body>${body}<!-- ${'long enough to be compressed '.repeat(50)} --></body></html>`;

// The specs of a group share one app, so each edit has a value that no other has.
let edits = 0;
const newColor = () => `rgb(0, 0, ${++edits})`;

/** Saves a new word, and returns it. */
function saveWord(made, name = 'word.js', toSource = word) {
  const text = `café ${++edits}.`;
  made.write(name, toSource(text));
  return text;
}
const savePart = (made) => saveWord(made, 'views/part.ejs', String);
const saveScript = (made) => saveWord(made, 'public/page.js', (text) => `document.body.append("${text}")`);

/** Saves a new colour in style.css, or a background in base.css, which it imports. Waits until the tabs have it. */
async function restyle(made, name, ...tabs) {
  const [color, isBase] = [newColor(), name === 'base.css'];
  made.write(`public/${name}`, isBase ? `h1 { background: ${color} }` : `@import "/base.css"; h1 { color: ${color} }`);
  for (const tab of tabs) await tab.hasStyle(isBase ? 'backgroundColor' : 'color', color);
}

describe('relmod run --browser, in Chromium', () => {
  const open = useChromium();

  describe('for an Express app behind helmet and compression', () => {
    let made, server;
    before(async () => {
      made = app(
        {
          'package.json': '{ "relmod": { "trackReads": false, "cleanup": false } }',
          'word.js': word('one'),
          'server.js': `const express = require('express'), fs = require('fs'), word = require('./word');
            process.stdin.on('data', (color) => fs.writeFileSync('public/style.css', 'h1 { color: ' + color + ' }'));
            let finish;
            express().set('view engine', 'ejs')
              .use(require('helmet')(), require('compression')(), express.static('public'))
              .get('/', (req, res) => res.render('home', { word }))
              .get('/about', (req, res) => res.render('about'))
              .get('/pid', (req, res) => res.json(process.pid))
              .get('/nothing', (req, res) => { res.status(204).end(); console.log('nothing'); })
              .post('/slow', (req, res) => { finish = () => res.send('Thank you'); console.log('ordering'); })
              .get('/finish', (req, res) => res.end(finish()?.req.url))
              .post('/order', (req, res) => { fs.appendFileSync('orders.txt', 'x'); res.render('about'); })
              .get('/orders', (req, res) => res.send('${SHEET}<h1>' + fs.readFileSync('orders.txt', 'utf8')))
              .get('/stream', (req, res) => {
                res.type('html').set('content-security-policy', "default-src 'none'; style-src 'self'; script-src 'nonce-abc' 'strict-dynamic'");
                for (const part of ['<!doc', 'type html><he', 'ad>${SHEET}</head><h1>' + word + '</h1>']) {
                  res.write(part);
                  res.flush();
                }
              })
              .listen(process.env.PORT, '127.0.0.1');`,
          'views/home.ejs': view(
            `<h1><%= word %></h1><%- include("part") %><input>${form('/slow')}${TALL}<script src="/page.js"></script>End`,
          ),
          'views/part.ejs': '',
          'views/about.ejs': view(`<h1>About</h1>${form('/order')}`),
          'public/style.css': '@import "/base.css";',
          'public/base.css': '',
          'public/page.js': '',
          'orders.txt': 'x',
        },
        ['express', 'ejs', 'helmet', 'compression'],
      );
      server = await made.serve(BROWSER, limited({ leaving: 100, drain: 100 }));
    });
    after(stopServers);

    async function openHome() {
      const tab = await open(server);
      await tab.shows('End');
      return tab;
    }

    it('refreshes a page for the templates and static files that it used or missed, with no restart', async () => {
      const pid = await server.get('/pid');
      const [home, other] = [await openHome(), await open(server, '/new.html')];
      made.write('public/new.html', `${SHEET}<h1>A new page`);
      await other.shows('A new page');
      await other.mark();
      await home.shows(savePart(made));
      await home.shows('End');
      await home.shows(saveScript(made));
      // The other tab has dealt with both changes by the time it has swapped its stylesheet.
      await restyle(made, 'style.css', other);
      expect([await other.isSame(), await server.get('/pid')]).to.eql([true, pid]);
      const mode = await home.page.evaluate('[document.compatMode, document.documentElement.lang]');
      expect([mode, home.errors]).to.eql([['CSS1Compat', 'en'], []]);
    });

    it('swaps a stylesheet, also if it is imported, has an import that fails, or is built by the app', async () => {
      fs.rmSync(made.file('public/base.css'));
      const tab = await openHome();
      await tab.page.fill('input', 'half a sentence');
      await tab.page.evaluate('scrollTo(0, 300); window.link = document.querySelector("link"); 0');
      for (const name of ['style.css', 'base.css', 'base.css', 'style.css']) await restyle(made, name, tab);
      const built = newColor();
      server.child.stdin.write(built);
      await tab.hasStyle('color', built);
      await tab.until('document.querySelectorAll("link").length', 1);
      const state = await tab.page.evaluate('[document.querySelector("input").value, scrollY, link.isConnected]');
      expect([state, tab.errors]).to.eql([['half a sentence', 300, true], []]);
    });

    it('lets a form that is still loading finish, but refreshes a page whose link gave no page', async () => {
      const [leaving, staying] = [await openHome(), await openHome()];
      await staying.page.evaluate('location.href = "/nothing"');
      await server.said('nothing');
      await staying.shows(savePart(made));
      await leaving.shows(savePart(made));
      await leaving.shows('End');
      await leaving.page.evaluate('document.forms[0].submit()');
      await server.said('ordering');
      // The other tab shows that the pages have heard of each save.
      await staying.shows(savePart(made));
      await staying.shows(savePart(made));
      await server.get('/finish');
      await leaving.shows('Thank you');
    });

    it("keeps the scroll position through Express's error page, whose policy allows nothing", async () => {
      const tab = await openHome();
      await tab.page.evaluate('scrollTo(0, 300)');
      made.write('views/part.ejs', '<%= missing %>');
      await tab.shows('missing is not defined');
      await tab.shows(savePart(made));
      await tab.until('scrollY', 300);
      expect(tab.errors).to.eql([]);
    });

    it("refreshes all for code, even in mid-stream, but not a form's answer, nor for the app's own writes", async () => {
      const [orders, stream] = [await open(server, '/orders'), await open(server, '/stream')];
      const answer = await open(server, '/about');
      await orders.mark();
      await answer.until('document.readyState', 'complete');
      await answer.page.evaluate('document.forms[0].submit()');
      await answer.until('location.pathname + document.readyState', '/ordercomplete');
      await restyle(made, 'style.css', orders, stream, answer);
      expect(await orders.isSame()).to.equal(true);

      await stream.shows(saveWord(made));
      await orders.shows('xx');
      await restyle(made, 'style.css', answer);
      expect(fs.readFileSync(made.file('orders.txt'), 'utf8')).to.equal('xx');
      expect([await stream.page.evaluate('document.compatMode'), stream.errors]).to.eql(['CSS1Compat', []]);
    });
  });

  describe('for a plain server with WebSockets of its own, under --lazy', () => {
    let made, server;
    before(async () => {
      made = app({
        'word.js': word('one'),
        'key.txt': 'key',
        'server.js': `const fs = require('fs'), word = require('./word');
          fs.readFileSync('key.txt');
          const frames = [...'1234567'].map((name) => '<iframe src="/' + name + '"></iframe>').join('');
          const routes = {
            '/frames': (res) => res.setHeader('content-type', 'application/xhtml+xml').end('<html xmlns="http://www.w3.org/1999/xhtml"><body>' + frames + '</body></html>'),
            '/crash': () => { fs.appendFileSync('orders.txt', 'x'); setImmediate(() => { throw new Error('out of stock'); }); },
            '/order': (res) => {
              console.log('ordering');
              const timer = setInterval(() => fs.existsSync('paid') && (clearInterval(timer), res.end('Thank you')), 10);
            },
            '/slow': (res) => (fs.existsSync('paid') ? res.end('Arrived') : console.log('waiting')),
          };
          const page = (res) => res.writeHead(200).end('<html><meta charset="utf-8">' + word + '${form('/crash')}${form('/order')}${TALL}End');
          const server = ${serving('(req, res) => (routes[req.url] ?? page)(res)')}
          server.on('upgrade', (req, socket) => socket.destroy(console.log('upgraded')));`,
      });
      server = await made.serve(['--lazy', '--allow-host', 'dev.test', ...BROWSER], LIMITS);
    });
    after(stopServers);

    async function openPage() {
      const tab = await open(server);
      await tab.shows('End');
      return tab;
    }

    it('refreshes more pages than a browser has connections, at a name given to --allow-host', async () => {
      const tab = await open(server, '/frames', 'http://dev.test');
      const allShow = (text) =>
        tab.until(`Array.from(frames).filter(({ document }) => document.body.innerText.includes("${text}")).length`, 7);
      await allShow('End');
      await allShow(saveWord(made));
      expect(server.output.stdout).not.to.include('upgraded');
    });

    it('lets a form and a link finish through a restart', async () => {
      const [posting, link] = [await openPage(), await openPage()];
      await posting.page.evaluate('document.forms[1].submit()');
      await link.page.evaluate('location.href = "/slow"');
      await Promise.all([server.said('ordering'), server.said('waiting')]);
      const refused = link.page.waitForResponse((response) => response.status() === 503);
      saveWord(made);
      await refused;
      made.write('paid', '');
      await Promise.all([posting.shows('Thank you'), link.shows('Arrived')]);
    });

    it('goes on through a crash and errors at the start, keeps the scroll position, and sends no form again', async () => {
      const [posting, tab] = [await openPage(), await openPage()];
      await tab.page.evaluate('scrollTo(0, 300)');
      await posting.page.evaluate('document.forms[0].submit()');
      await Promise.all([posting.shows('out of stock'), tab.shows('out of stock')]);
      made.write('word.js', '(;');
      await tab.shows('SyntaxError');
      made.write('word.js', 'process.exit(1)');
      await tab.shows('exit code 1');
      await tab.shows(saveWord(made));
      await tab.until('scrollY', 300);
      fs.rmSync(made.file('key.txt'));
      await tab.shows('ENOENT');
      made.write('key.txt', 'key');
      await tab.shows('End');
      await tab.until('scrollY', 300);
      await posting.shows('does not refresh itself');
      expect([fs.readFileSync(made.file('orders.txt'), 'utf8'), tab.errors]).to.eql(['x', []]);
    });
  });

  describe('with a server of its own', () => {
    afterEach(stopServers);

    it('works for files that were cached before --browser was used, in place, and after a new start', async () => {
      const made = app(
        {
          'word.js': word('one'),
          'server.js': `const express = require('express'), word = require('./word');
            express().use(express.static('public', { maxAge: '1y', immutable: true }))
              .get('/', (req, res) => res.send('${SHEET}<h1>' + word + '<script src="/page.js"></script>'))
              .listen(process.env.PORT, '127.0.0.1');`,
          'public/style.css': '@import "/base.css";',
          'public/base.css': '',
          'public/page.js': 'document.body.append("cached")',
        },
        ['express'],
      );
      const before = await made.start(['server.js']);
      const env = { ...LIMITS, PORT: String(before.port) };
      const tab = await open(before);
      await tab.shows('cached');
      await stopServers();
      const unseen = saveScript(made);
      await made.serve(['--in-place', ...BROWSER], env);
      await tab.page.reload({ waitUntil: 'commit' });
      await tab.shows(unseen);
      const script = saveScript(made);
      await tab.shows(script);
      await tab.shows(saveWord(made));
      await tab.shows(script);
      // The app has only ever answered this one with a 304.
      await restyle(made, 'base.css', tab);

      await stopServers();
      const text = saveWord(made);
      await made.serve(BROWSER, env);
      await tab.shows(text);
    });

    it('works over HTTP/2, with and without HTTP/1 for its WebSocket', async function () {
      const made = app({
        'word.js': word('one'),
        'public/style.css': '',
        'server.js': `const fs = require('fs'), word = require('./word');
          for (const [port, allowHTTP1] of [[process.env.OTHER, false], [process.env.PORT, true]]) {
            require('http2').createSecureServer({ ...${KEYS}, allowHTTP1 }, (req, res) => {
              res.setHeader('content-type', req.url === '/' ? 'text/html; charset=utf-8' : 'text/css');
              if (req.url === '/style.css') fs.createReadStream('public/style.css').pipe(res);
              else res.end(req.url === '/' ? '${SHEET}<h1>' + word + req.httpVersion : '');
            }).listen(port, '127.0.0.1');
          }`,
      });
      certify(made, this);
      const other = await freePort();
      const server = await made.serve(BROWSER, { ...LIMITS, OTHER: String(other) });
      const tabs = [];
      for (const port of [server.port, other]) tabs.push(await open({ ...server, port }, '/', 'https://127.0.0.1'));
      await restyle(made, 'style.css', ...tabs);
      const text = saveWord(made);
      for (const tab of tabs) await tab.shows(`${text}2.0`);
    });
  });
});
