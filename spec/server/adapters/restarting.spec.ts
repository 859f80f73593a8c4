import { expect } from 'chai';
import { app } from '../../support/server';
import { createApp, describeWithExpress, handlerSending, listen } from './express-apps';

describeWithExpress('restarting an unmodified app', (express) => {
  for (const [how, flags, load] of [
    ['dotenv', [], 'require("dotenv").config({ path: "my.env" });'],
    ['--env-file', ['--env-file', 'my.env'], ''],
  ] as const) {
    it(`serves a new value in a file read by ${how}, to the very next request`, async () => {
      const site = app(
        {
          'server.js': `${load} ${createApp} app.get("/", (req, res) => res.send(process.env.WORD)); ${listen}`,
          'my.env': 'WORD=one',
        },
        [express, 'dotenv'],
      );
      const server = await site.serve([...flags, 'server.js']);
      expect(await server.get()).to.equal('one');
      site.write('my.env', 'WORD=two');
      expect(await server.get()).to.equal('two');
      await server.said('my.env changed; restarting');
    });
  }

  for (const [how, failure, reason] of [
    ['exits', 'process.exit(1)', 'once.js called process.exit(1)'],
    ['throws', 'throw new Error("started twice")', 'started twice'],
    ['throws later', 'setImmediate(() => { throw new Error("started twice"); })', 'started twice'],
  ]) {
    it(`restarts and prints the reason when a package ${how} on a second start`, async () => {
      const site = app(
        {
          'server.js': `${createApp} require("once")(); app.use(require("./page")); ${listen}`,
          'page.js': handlerSending('one'),
          'node_modules/once.js': `let started; module.exports = () => { if (started) ${failure}; started = true; };`,
        },
        [express],
      );
      const server = await site.serve();
      site.write('page.js', handlerSending('two'));
      expect(await server.get()).to.equal('two');
      await server.said(`${reason}); restarting`);
      expect(server.output.stderr).to.include('page.js changed, and running it again failed');
    });
  }
});
