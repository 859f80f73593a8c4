import { once } from 'node:events';
import net from 'node:net';
import { expect } from 'chai';
import { app, serving, stopServers } from '../../support/server';

const PAGE = { accept: 'text/html,*/*', 'sec-fetch-dest': 'document', 'accept-encoding': 'gzip' };
const TAG = /<script src="\/__relmod\/\w+\.js"[^>]*><\/script>/;
const BROWSER = ['--browser', 'server.js'];
const html = (res = 'res') => `${res}.setHeader('content-type', 'text/html')`;

/** The bytes of a response as they arrive, without the date. */
async function rawResponse(port, line, headers) {
  const lines = Object.entries({ host: 'localhost', connection: 'close', ...headers }).map((pair) => pair.join(': '));
  const socket = net.connect(port, '127.0.0.1');
  socket.write(`${line} HTTP/1.1\r\n${lines.join('\r\n')}\r\n\r\n`);
  return Buffer.concat(await socket.toArray())
    .toString('latin1')
    .replace(/^Date: .*\r\n/m, '');
}

/** Opens the channel's WebSocket as a page does, and returns the socket with the first line of the answer. */
async function openSocket(server, origin = `http://127.0.0.1:${server.port}`) {
  const [, since] = /data-since="(.*?)"/.exec(await server.get('/', { headers: PAGE }));
  const socket = net.connect(server.port, '127.0.0.1').on('error', () => {});
  socket.write(
    `GET /__relmod/socket?since=${since} HTTP/1.1\r\nHost: 127.0.0.1:${server.port}\r\nOrigin: ${origin}\r\n` +
      'Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n',
  );
  return { socket, answer: String(await once(socket, 'data')) };
}

describe('the responses of relmod run --browser', () => {
  afterEach(stopServers);

  it('are the same, byte for byte, unless they are HTML pages', async () => {
    const made = app(
      {
        'public/style.css': 'h1 { color: red }'.repeat(100),
        'public/image.png': Buffer.from([137, 80, 78, 71, 0, 255]),
        'public/page.html': '<h1>Page</h1>',
        'server.js': `const express = require('express');
          express().use(require('helmet')(), require('compression')(), express.static('public'))
            .get('/json', (req, res) => res.json({ text: '<html>'.repeat(500) }))
            .get('/plain', (req, res) => res.end('<h1>no type, and nosniff</h1>'))
            .get('/chunks', (req, res) => { res.writeHead(200, 'Fine', ['X-A', '1', 'Content-Type', 'text/csv']); res.write('a'); res.end('b'); })
            .get('/download', (req, res) => res.download('public/page.html'))
            .get('/away', (req, res) => res.redirect('/'))
            .get('/empty', (req, res) => res.type('html').status(204).end())
            .listen(process.env.PORT, '127.0.0.1');`,
      },
      ['express', 'helmet', 'compression'],
    );
    const [plain, browser] = await Promise.all([made.start(['server.js']), made.serve(BROWSER)]);
    const cached = async (path) => ({ ...PAGE, 'if-none-match': (await plain.ask(path)).headers.etag });
    const paths = ['/style.css', '/image.png', '/json', '/plain', '/chunks', '/download', '/away', '/empty'];
    const requests = [
      ['GET /json', await cached('/json')],
      ['GET /style.css', await cached('/style.css')],
      ...paths.map((path) => [`GET ${path}`, PAGE]),
      ['HEAD /page.html', PAGE],
      ['GET /page.html', { ...PAGE, range: 'bytes=0-3' }],
      ['GET /page.html', { ...PAGE, 'sec-fetch-dest': 'empty' }],
      ['GET /page.html', { accept: 'text/html', 'x-requested-with': 'XMLHttpRequest' }],
      ['GET /page.html', { accept: '*/*' }],
    ];
    for (const [line, headers] of requests)
      expect(await rawResponse(browser.port, line, headers), line).to.equal(
        await rawResponse(plain.port, line, headers),
      );
    expect(await browser.get('/page.html', { headers: await cached('/page.html') })).to.match(TAG);
  });

  it('are left alone in production, for another host name, and without the flag', async () => {
    const made = app({ 'server.js': serving(`(req, res) => ${html()}.end('<p>' + req.url)`) });
    const [browser, production, off] = await Promise.all([
      made.serve(BROWSER),
      made.serve(BROWSER, { NODE_ENV: 'production' }),
      made.serve(),
    ]);
    for (const [server, host] of [
      [browser, 'other.test'],
      [production, 'localhost'],
      [off, 'localhost'],
    ]) {
      for (const path of ['/', '/__relmod/changes'])
        expect(await server.get(path, { headers: { ...PAGE, host } })).to.equal(`<p>${path}`);
    }
    await production.said('--browser is off, because NODE_ENV is production');
    expect(await browser.get('/', { headers: PAGE })).to.match(TAG);
  });

  it('keep the channel from the app and from other sites, and let the app shut down', async () => {
    const made = app({
      'server.js': `const seen = [];
        const server = ${serving(`(req, res) => { seen.push(req.url); ${html()}.end('<p>' + seen); }`)}
        server.on('clientError', (error) => seen.push(error.code));
        process.on('SIGINT', () => server.close(() => console.log('closed')));`,
    });
    const server = await made.serve(BROWSER);
    const foreign = await openSocket(server, 'http://other.test');
    expect(foreign.answer).to.include('404');
    foreign.socket.destroy();
    const leaving = await openSocket(server);
    expect(leaving.answer).to.include('Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=');
    leaving.socket.write(Buffer.from([0x88, 0x80, 1, 2, 3, 4]));
    await once(leaving.socket, 'close');
    await openSocket(server);
    expect(await server.get('/last?a=1&__relmod=5')).to.equal('<p>/,/,/,/last?a=1');
    server.child.kill('SIGINT');
    await server.exited;
    expect(server.output.stdout).to.equal('closed\n');
  });
});

describe('the pages of relmod run --browser', () => {
  let server;
  before(async () => {
    const made = app({
      'server.js': `const zlib = require('zlib');
        const ways = {
          whole: (res, page) => res.writeHead(200, { 'Content-Type': 'text/html', 'Content-Length': page.length }).end(page),
          hono: (res, page) => { res._contentLength = page.length; res.writeHead(200, { 'Content-Type': 'text/html' }).end(page); },
          bytes: (res, page) => { ${html()}; for (const byte of page) res.write(Uint8Array.of(byte)); res.end(); },
          hex: (res, page) => { ${html()}; res.end(page.toString('hex'), 'hex'); },
          list: (res, page) => res.writeHead(404, 'Gone', ['Set-Cookie', 'a=1', 'Set-Cookie', 'b=2', 'Content-Type', 'text/html']).end(page),
          br: (res, page) => ${html()}.setHeader('content-encoding', 'br').end(zlib.brotliCompressSync(page)),
          zstd: (res, page) => ${html()}.setHeader('content-encoding', 'zstd').end(zlib.zstdCompressSync(page)),
          raw: (res, page) => ${html()}.setHeader('content-encoding', 'deflate').end(zlib.deflateRawSync(page)),
          deflate: (res, page) => ${html()}.setHeader('content-encoding', 'deflate').end(zlib.deflateSync(page)),
          policy: (res, page, { policy }) => ${html()}.setHeader('content-security-policy', policy)
            .end('<meta http-equiv="Content-Security-Policy" content="' + policy + '">'),
          cache: (res, page, { given }) => ${html()}.setHeader('cache-control', given).end('<p>'),
        };
        ${serving('(req, res) => ways[req.headers.way](res, Buffer.from(decodeURIComponent(req.url.slice(1))), req.headers)')}`,
    });
    server = await made.serve(BROWSER);
  });
  after(stopServers);

  it('get the script after the doctype and the head tag, however the page is written', async () => {
    const pages = {
      '\uFEFF<!-- <head> --><!DOCTYPE html>\r\n<html a=">"><head>\r\n': '<title>é $& </title>',
      '<!doctype html>': '<header>No head</header>',
      '': 'Only text',
      '<html>': '',
    };
    const zstd = 'zstdCompressSync' in require('node:zlib') ? ['zstd'] : [];
    for (const way of ['whole', 'hono', 'bytes', 'hex', 'list', 'br', 'deflate', 'raw', ...zstd]) {
      for (const [before, after] of Object.entries(pages)) {
        const { body, headers } = await server.ask(`/${encodeURIComponent(before + after)}`, {
          headers: { ...PAGE, way },
        });
        expect(body.split(TAG), way).to.eql([before, after]);
        expect(headers['set-cookie']).to.eql(way === 'list' ? ['a=1', 'b=2'] : undefined);
      }
    }
  });

  it("change a Content-Security-Policy only for the script and the page's own origin", async () => {
    const policies = {
      "default-src 'self'; img-src *": "default-src 'self'; img-src *",
      "frame-ancestors 'none'": "frame-ancestors 'none'",
      "script-src 'unsafe-inline'": "script-src 'unsafe-inline' 'self'",
      "script-src 'self' 'strict-dynamic'": "script-src 'self' 'strict-dynamic' 'nonce-N'",
      "default-src 'none'": `default-src 'none'; connect-src 'self'; script-src 'nonce-N'`,
      'img-src *,connect-src a.test': `img-src *,connect-src a.test 'self'`,
    };
    for (const [policy, expected] of Object.entries(policies)) {
      const { body, headers } = await server.ask('/', { headers: { ...PAGE, way: 'policy', policy } });
      const wanted = expected.replace('nonce-N', `nonce-${/nonce="(\w+)"/.exec(body)[1]}`);
      expect(headers['content-security-policy']).to.equal(wanted);
      expect(body).to.include(`content="${wanted}"`);
    }
  });

  it('keep what Cache-Control says, and add no-cache unless the page may not be stored', async () => {
    for (const [given, sent] of Object.entries({
      private: 'private, no-cache',
      'max-age=60, private="a, b", immutable,no-transform':
        'max-age=60, private="a, b", immutable,no-transform, no-cache',
      'private, no-store': 'private, no-store',
    }))
      expect((await server.ask('/', { headers: { ...PAGE, way: 'cache', given } })).headers['cache-control']).to.equal(
        sent,
      );
  });
});
