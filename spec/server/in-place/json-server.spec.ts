import { expect } from 'chai';
import fs from 'node:fs';
import path from 'node:path';
import { root } from '../../support/project';
import { app, stopServers } from '../../support/server';

describe('json-server, under relmod run --in-place', () => {
  afterEach(stopServers);

  it('holds requests until the app listens again, and runs a typed command once after 3 reloads', async () => {
    const site = app({ 'db.json': '{ "posts": [] }', 'snaps/.keep': '' }, ['express']);
    const from = path.join(root, 'node_modules/json-server');
    for (const name of ['lib', 'public', 'package.json'])
      fs.cpSync(path.join(from, name), site.file(name), { recursive: true });
    site.edit(
      'lib/server/index.js',
      'create: () => express()',
      'create: () => express().use("/v", (req, res) => res.send("0 " + process.pid))',
    );
    const NODE_PATH = [path.join(from, 'node_modules'), path.join(root, 'node_modules')].join(path.delimiter);
    site.write('start.js', 'process.argv.push("--port", process.env.PORT); require("./lib/cli/bin");');
    const server = await site.serve(
      ['--in-place', 'start.js', 'db.json', '--host', '127.0.0.1', '--snapshots', 'snaps'],
      {
        NODE_PATH,
      },
    );
    const pid = (await server.get('/v')).split(' ')[1];
    for (let run = 1; run <= 3; run++) {
      site.edit('lib/server/index.js', `"${run - 1} "`, `"${run} "`);
      expect(await server.get('/v')).to.equal(`${run} ${pid}`);
    }
    await server.ask('/posts', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: '{"title":"hi"}',
    });
    server.child.stdin.write('s\n');
    await server.said('Saved snapshot');
    expect(await server.get('/posts/1')).to.include('hi');
    expect(server.output.stdout.match(/Saved snapshot/g)).to.have.length(1);
    await server.said('ran in', 3);
    expect(server.output.stderr.match(/ran in/g)).to.have.length(3);
  });
});
