/** Runs real servers on loopback, under `relmod run` or plain Node. */
import { type ChildProcess, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import dgram from 'node:dgram';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { WAIT_MS, bin, project, withSlashes } from './project';

const running = new Set<ChildProcess>();

/** Stops every server that is still running. Pass it to `afterEach`. */
export async function stopServers() {
  await Promise.all([...running].map((child) => new Promise((resolve) => child.once('exit', resolve).kill('SIGINT'))));
}

/** Below the range from which systems pick the ports for `listen(0)` and for outgoing connections. */
const PORTS = { first: 11_000, count: 5000 };

/**
 * Reserves a TCP port until this process exits. The reservation is a UDP socket on the same number: it leaves the TCP
 * port free for the spec's server, but makes `freePort` in any other process skip that number.
 */
export async function freePort(): Promise<number> {
  const offset = randomInt(PORTS.count);
  for (let tried = 0; tried < PORTS.count; tried++) {
    const port = PORTS.first + ((offset + tried) % PORTS.count);
    const reservation = dgram.createSocket('udp4').unref();
    try {
      await once(reservation.bind(port, '127.0.0.1'), 'listening');
      const probe = net.createServer().listen(port, '127.0.0.1');
      await once(probe, 'listening');
      await once(probe.close(), 'close');
      return port;
    } catch (error) {
      reservation.close();
      if (error.code !== 'EADDRINUSE' && error.code !== 'EACCES') throw error;
    }
  }
  throw new Error(`None of the ${PORTS.count} ports from ${PORTS.first} is free.`);
}

/** Polls `test` until it returns a truthy value, and returns that. Use it only where there is no event to wait for. */
export async function eventually(test, describeGoal = () => String(test)) {
  const deadline = Date.now() + WAIT_MS;
  while (Date.now() < deadline) {
    const result = await test();
    if (result) return result;
    await delay(10);
  }
  throw new Error(`Timed out waiting for: ${describeGoal()}`);
}

/** Whether a server on this machine accepts connections on `port`. */
export function accepts(port): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = net.connect(port, '127.0.0.1', () => resolve(!!socket.destroy())).on('error', () => resolve(false));
  });
}

export function request(options, client = http): Promise<{ status: number; body: string; headers; reused: boolean }> {
  return new Promise((resolve, reject) => {
    const sent = client.request({ host: '127.0.0.1', agent: false, ...options }, async (response) => {
      const body = Buffer.concat(await response.toArray()).toString();
      resolve({ status: response.statusCode, body, headers: response.headers, reused: sent.reusedSocket });
    });
    sent.on('error', reject).end(options.body);
  });
}

/** Source code that serves `handler` on the port that the spec chose. */
export const serving = (handler) => `require('http').createServer(${handler}).listen(process.env.PORT, '127.0.0.1');`;

/** Creates a project that can start servers. `links` lists the packages to install: `express`, or `express=express4`. */
export function app(files = {}, links: string[] = []) {
  const base = project(files);
  for (const link of links) base.link(...(link.split('=') as [string]));

  /** Starts Node with `args` and a free `PORT`, without waiting for it to listen. */
  const launch = async (args, env = {}, cwd = base.dir) => {
    const port = Number(env.PORT ?? (await freePort()));
    const child = spawn(process.execPath, args, {
      cwd,
      env: { ...process.env, NODE_ENV: '', PORT: String(port), ...env },
    });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'])
      child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
    running.add(child.once('exit', () => running.delete(child)));
    const allOutput = () => output.stdout + output.stderr;
    const ask = (path = '/', options = {}, client?) =>
      request({ port, path, ...options }, client).catch((error) =>
        Promise.reject(new Error(`${error.message}\n${allOutput()}`)),
      );
    return {
      child,
      port,
      output,
      ask,
      get: async (path?, options?) => (await ask(path, options)).body,
      said: (text, times = 1) =>
        eventually(
          () => withSlashes(allOutput()).split(text).length > times,
          () => `${text} in\n${allOutput()}`,
        ),
      listening: () =>
        eventually(
          () => accepts(port),
          () => `listening\n${allOutput()}`,
        ),
      exited: new Promise<{ status; signal }>((resolve) =>
        child.once('close', (status, signal) => resolve({ status, signal })),
      ),
    };
  };
  const start = async (args, env?, cwd?) => {
    const server = await launch(args, env, cwd);
    await server.listening();
    return server;
  };
  const edit = (name, from, to) => {
    const text = fs.readFileSync(base.file(name), 'utf8');
    if (!text.includes(from)) throw new Error(`${name} has no ${from}`);
    base.write(
      name,
      text.replace(from, () => to),
    );
  };
  return {
    ...base,
    edit,
    launch,
    start,
    /** Starts `relmod run` and waits until the app listens. */
    serve: (args = ['server.js'], env?) => start([bin, 'run', ...args], env),
    /** Starts `relmod run` without waiting for the app to listen. */
    command: (args, env?) => launch([bin, 'run', ...args], env),
  };
}
