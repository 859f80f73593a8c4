import { expect } from 'chai';
import fc from 'fast-check';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { setTimeout as delay } from 'node:timers/promises';
import { accepts, app, eventually, freePort, request, stopServers } from '../../support/server';
import { KEYS, certify, word } from '../support';

/** Logs the id of each request that it sees, and answers with its version and the request's body. */
const SERVERS = `const fs = require("fs"), version = require("./word"), log = fs.openSync("seen.log", "a");
  const handler = async (req, res) => {
    fs.writeSync(log, req.url + "\\n");
    if (req.url.endsWith("crash")) return setImmediate(() => { throw new Error("crashed on purpose"); });
    res.end(version + " " + (await req.toArray()).join(""));
  };
  require("https").createServer(${KEYS}, handler).listen(process.env.TLS_PORT, "127.0.0.1");
  require("http").createServer(handler).listen(process.env.PORT, "127.0.0.1");`;
const CLUSTER = `const cluster = require("cluster"); if (cluster.isPrimary) { cluster.fork(); cluster.fork(); } else { ${SERVERS} }`;

const seed = Number(process.env.SEED ?? 21);
/** Each round has every kind of step once, in a random order. */
const ROUNDS = Number(process.env.ROUNDS ?? 1);

describe(`under saves, broken edits and crashes (seed ${seed})`, () => {
  afterEach(stopServers);

  for (const [what, entry, flags, kinds] of [
    ['a restart', SERVERS, [], ['save', 'save', 'two saves', 'break', 'crash']],
    ['a reload in place', SERVERS, ['--in-place'], ['save', 'save', 'two saves', 'break', 'crash']],
    ['a cluster', CLUSTER, [], ['save', 'two saves']],
  ] as const) {
    it(`${what} loses no request, runs none twice and answers none with old code`, async function () {
      this.timeout(60_000 + ROUNDS * 10_000);
      const made = app({ 'server.js': entry, 'word.js': word(0) });
      const trust = certify(made, this);
      const tlsPort = await freePort();
      const server = await made.serve([...flags, 'server.js'], { TLS_PORT: String(tlsPort) });
      await eventually(() => accepts(tlsPort));
      const problems: string[] = [];
      const answered: string[] = [];
      let [saved, lastId, isOver] = [0, 0, false];
      /** Counts up before a broken edit or a crash, and again once that is over. While it is odd, a 500 is right. */
      let faults = 0;
      let crashes = 0;

      const ask = async ({ client = http, agent = false as false | http.Agent, method = 'GET', headers = {} }) => {
        const [oldestAllowed, faultsBefore, crashesBefore, path] = [saved, faults, crashes, `/${++lastId}`];
        const body = method === 'POST' ? `é${path}` : '';
        const options = {
          ...trust,
          port: client === https ? tlsPort : server.port,
          agent,
          method,
          headers,
          path,
          body,
        };
        const isTls = client === https;
        try {
          let response = await request(options, client);
          for (let hops = 0; isTls && response.status === 307 && hops < 5; hops++)
            response = await request(options, client);
          const [version, echo] = response.body.split(' ');
          if (response.status === 200) answered.push(path);
          if (response.status === 200 && Number(version) >= oldestAllowed && echo === body) return;
          if (response.status === 500 && (faults > faultsBefore || faults % 2 === 1)) return;
          problems.push(`${method} ${path} after save ${oldestAllowed}: ${response.status} ${response.body}`);
        } catch (error) {
          // The keys of a TLS connection end with the process that has them.
          const metCrash = crashes > crashesBefore || crashes % 2 === 1;
          if (!isTls || !metCrash) problems.push(`${method} ${path}${isTls ? ' over TLS' : ''}: ${error.message}`);
        }
      };
      const keptAlive = (client) => new client.Agent({ keepAlive: true });
      const clients = [
        {},
        { method: 'POST' },
        { agent: keptAlive(http) },
        { agent: keptAlive(http), method: 'POST' },
        { agent: keptAlive(http), method: 'POST', headers: { 'transfer-encoding': 'chunked' } },
        { client: https },
        { client: https, agent: keptAlive(https), method: 'POST' },
      ];
      const busy = clients.map(async (client, index) => {
        // The pauses differ, so that requests arrive at every point of a restart.
        while (!isOver) await ask(client).then(() => delay(5 + index * 3));
        client.agent?.destroy();
      });

      const save = () => {
        made.write('word.js', word(saved + 1));
        saved++;
      };
      const order = fc.shuffledSubarray([...kinds], { minLength: kinds.length });
      const steps = fc.sample(order, { seed, numRuns: ROUNDS }).flat();
      const pauses = fc.sample(fc.nat(60), { seed, numRuns: steps.length });
      for (const [index, kind] of steps.entries()) {
        if (kind === 'break' || kind === 'crash') faults++;
        if (kind === 'crash') crashes++;
        if (kind === 'break') made.write('word.js', '(');
        if (kind === 'two saves') save();
        if (faults % 2 === 1) expect((await server.ask(`/${++lastId}/${kind}`)).status).to.equal(500);
        await delay(pauses[index]);
        save();
        await ask({});
        faults += faults % 2;
        crashes += crashes % 2;
      }
      isOver = true;
      await Promise.all(busy);

      const seen = fs.readFileSync(made.file('seen.log'), 'utf8').trim().split('\n');
      expect(problems, server.output.stderr).to.eql([]);
      expect(seen.length).to.equal(new Set(seen).size);
      expect(seen).to.include.members(answered);
      expect(answered.length).to.be.above(steps.length);
    });
  }
});
