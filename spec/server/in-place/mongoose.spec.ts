import { expect } from 'chai';
import { app, stopServers } from '../../support/server';
import { createApp, listen } from './express-apps';

describe('the mongoose adapter, under relmod run --in-place', () => {
  afterEach(stopServers);

  it('redefines an edited model, and reloads the modules that look it up by name', async () => {
    const model = (name, guard = '') =>
      `const mongoose = require("mongoose"); module.exports = ${guard} mongoose.model("${name}", new mongoose.Schema({ v: { type: String, default: "one" } }));`;
    const site = app(
      {
        'server.js': `${createApp} require("./user"); const Post = require("./post"); app.get("/post", (req, res) => res.send(new Post().v)); app.use(require("./page")); ${listen}`,
        'user.js': model('User'),
        'post.js': model('Post', 'mongoose.models.Post ||'),
        'page.js':
          'const User = require("mongoose").model("User"); module.exports = (req, res) => res.send(new User().v);',
      },
      ['express', 'mongoose'],
    );
    const server = await site.serve(['--in-place', 'server.js']);
    const pid = await server.get('/pid');
    for (const name of ['user', 'post']) {
      site.edit(`${name}.js`, 'one', 'two');
      expect(await server.get(`/${name}`)).to.equal('two');
    }
    expect(await server.get('/pid')).to.equal(pid);
    expect(server.output.stderr).to.not.match(/overwrite|all tracked/i);
  });
});
