// The least that an HTTP client can do, so that the time measured is the daemon's.
import { once } from 'node:events';
import { connect } from 'node:net';

/** Posts the bodies one after another on one connection. Connecting is off the clock. */
export async function postAll(url, media, bodies) {
  const { hostname, port } = new URL(url);
  const head = (body) =>
    `POST / HTTP/1.1\r\nHost: ${hostname}\r\nContent-Type: ${media}\r\nContent-Length: ${body.length}\r\n\r\n`;
  const requests = bodies.map((body) => Buffer.concat([Buffer.from(head(body)), body]));
  const socket = connect({ host: hostname, port: Number(port), noDelay: true });
  await once(socket, 'connect');
  const replies = [];
  const started = performance.now();
  for (const request of requests) replies.push(await exchange(socket, request));
  const took = performance.now() - started;
  socket.destroy();
  return { took, replies };
}

async function exchange(socket, request) {
  socket.write(request);
  const [first] = await once(socket, 'data');
  const start = first.indexOf('\r\n\r\n') + 4;
  const end = start + Number(/^Content-Length: (\d+)/im.exec(first.toString('latin1', 0, start))[1]);
  const pieces = [first];
  for (let received = first.length; received < end; received += pieces.at(-1).length)
    pieces.push((await once(socket, 'data'))[0]);
  return Buffer.concat(pieces).subarray(start);
}
