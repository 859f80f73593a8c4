/** Runs a real server, under the command or plain Node, on loopback. */
import { type ChildProcess, spawn } from 'node:child_process';
import fs from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { bin, project } from './project';

const running = new Set<ChildProcess>();

/** For `afterEach`. */
export async function stopServers() {
  await Promise.all([...running].map((child) => new Promise((resolve) => child.once('exit', resolve).kill('SIGINT'))));
}

export function freePort(): Promise<number> {
  return new Promise((resolve) => {
    const server = net.createServer().listen(0, '127.0.0.1', () => {
      const { port } = server.address() as net.AddressInfo;
      server.close(() => resolve(port));
    });
  });
}

/** Asks again until `test` gives something, for what has no event to wait on. */
export async function eventually(test, what = () => String(test)) {
  for (
    const deadline = Date.now() + 30_000;
    Date.now() < deadline;
    await new Promise((resolve) => setTimeout(resolve, 10))
  ) {
    const result = await test();
    if (result) return result;
  }
  throw new Error(`Never happened: ${what()}`);
}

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

/** The end of an entry that serves `handler` where the spec expects it. */
export const serving = (handler) => `require('http').createServer(${handler}).listen(process.env.PORT, '127.0.0.1');`;

/** `links` are our packages to install, as `name` or `name=installed`. */
export function app(files = {}, links: string[] = []) {
  const made = project(files);
  for (const link of links) made.link(...(link.split('=') as [string]));

  /** Starts Node with `args`, and does not wait. */
  const launch = async (args, env = {}) => {
    const port = await freePort();
    const child = spawn(process.execPath, args, {
      cwd: made.dir,
      env: { ...process.env, NODE_ENV: '', PORT: String(port), ...env },
    });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'])
      child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
    running.add(child.once('exit', () => running.delete(child)));
    const all = () => output.stdout + output.stderr;
    const ask = (path = '/', options = {}, client?) =>
      request({ port, path, ...options }, client).catch((error) =>
        Promise.reject(new Error(`${error.message}\n${all()}`)),
      );
    return {
      child,
      port,
      output,
      ask,
      get: async (path?, options?) => (await ask(path, options)).body,
      said: (text, times = 1) =>
        eventually(
          () => all().split(text).length > times,
          () => `${text} in\n${all()}`,
        ),
      listening: () =>
        eventually(
          () => accepts(port),
          () => `listening\n${all()}`,
        ),
      exited: new Promise<{ status; signal }>((resolve) =>
        child.once('close', (status, signal) => resolve({ status, signal })),
      ),
    };
  };
  const start = async (args, env?) => {
    const server = await launch(args, env);
    await server.listening();
    return server;
  };
  const edit = (name, from, to) => {
    const text = fs.readFileSync(made.file(name), 'utf8');
    if (!text.includes(from)) throw new Error(`${name} has no ${from}`);
    made.write(
      name,
      text.replace(from, () => to),
    );
  };
  return {
    ...made,
    edit,
    start,
    /** `relmod run`, once it listens. */
    serve: (args = ['server.js'], env?) => start([bin, 'run', ...args], env),
    /** `relmod run`, at once. */
    command: (args, env?) => launch([bin, 'run', ...args], env),
  };
}
