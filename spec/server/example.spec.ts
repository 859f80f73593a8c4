import { expect } from 'chai';
import fs from 'node:fs';
import path from 'node:path';
import { root } from '../support/project';
import { app, stopServers } from '../support/server';

describe('examples/express', () => {
  afterEach(stopServers);

  it('does what its README says', async () => {
    const site = app({}, ['express', 'express-session']);
    fs.cpSync(path.join(root, 'examples/express'), site.dir, { recursive: true });
    const server = await site.serve();
    const headers = { cookie: (await server.ask('/login/Ada')).headers['set-cookie'][0].split(';')[0] };
    expect(await server.get('/', { headers })).to.equal('Hello, Ada. This is visit 1.\n');
    site.edit('routes/home.js', 'Hello', 'Welcome');
    expect(await server.get('/', { headers })).to.equal('Welcome, Ada. This is visit 2.\n');
  });
});
