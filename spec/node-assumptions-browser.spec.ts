import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { expect } from 'chai';

describe("Node's HTTP server, as --browser relies on it", () => {
  it('treats an upgrade that nobody listens for as a request, and stops parsing a socket that gets a data listener', async () => {
    const errors = [];
    const server = http.createServer().on('clientError', (error) => errors.push(error));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const client = net.connect((server.address() as net.AddressInfo).port, '127.0.0.1');
    client.write('GET / HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
    const [{ socket }] = await once(server, 'request');
    const received = once(socket.removeAllListeners('data'), 'data');
    client.write('not HTTP');
    expect([String(await received), errors]).to.eql(['not HTTP', []]);
    client.destroy();
    socket.destroy();
    server.close();
  });
});
