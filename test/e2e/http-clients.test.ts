// Clients that say things in a way that curl and browsers do not.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { serve, TOKEN } from '../support/http.mjs';
import { Site } from '../support/site.mjs';
import { sleep, until } from '../support/util.mjs';

const FORM = { 'content-type': 'multipart/form-data; boundary=edge' };
const END = '--edge--\r\n';
const part = (disposition, content = 'bytes') =>
  `--edge\r\nContent-Disposition: ${disposition}\r\n\r\n${content}\r\n`;
const file = (name, content?) => part(`form-data; name="f"; filename="${name}"`, content);
const digestOf = (bytes) => `sha-256=:${createHash('sha256').update(bytes).digest('base64')}:`;

const head = (line, ...headers) =>
  `${[line, 'Host: localhost', `Authorization: Bearer ${TOKEN}`, ...headers].join('\r\n')}\r\n\r\n`;
const put = (name) => `${head(`PUT /files/${name} HTTP/1.1`, 'Content-Length: 5')}bytes`;
const statusesIn = (answers) => Array.from(answers.matchAll(/^HTTP\/1\.1 (\d+)/gm), ([, code]) => +code);

/** Sends this and closes its own half of the connection, as `nc -N` does. */
const halfClosing = async ({ port }, sent) => statusesIn(await text(connect(port, '127.0.0.1').end(sent)));

test('a form with a part that cannot be read is refused whole', async () => {
  const site = new Site();
  const { client } = await serve(site);
  const faults = [
    part('form-data; name="f"; filename=two words.txt'),
    part('form-data; name="f"; filename="b.txt";'),
    part('form-data; name="f"; filename="say "b".txt"'),
    part('attachment; filename="b.txt"'),
    '--edge\r\nContent-Type: text/plain\r\n\r\nbytes\r\n',
    '--edge\r\nno header\r\n\r\nbytes\r\n'.repeat(3),
    file('b.txt', 'its content has\r\n--edges in it'),
    END + file('b.txt'),
  ];
  for (const fault of faults) {
    const { status, json } = await client.send('POST', '/files', file('a.txt') + fault + END, FORM);
    expect.soft([status, json.detail], fault).toEqual([400, expect.stringContaining('malformed')]);
  }
  const latin1 = Buffer.from(file('ä.txt') + END, 'latin1');
  expect((await client.send('POST', '/files', latin1, FORM)).json.detail).toContain('not UTF-8');
  const whole = file('a.txt') + file('b.txt') + END;
  for (let length = 0; length < whole.length - 2; length += 7)
    expect((await client.send('POST', '/files', whole.slice(0, length), FORM)).status).toBe(400);
  const encoded = part('form-data; name="f"; filename="b.txt"\r\nContent-Transfer-Encoding: base64', 'AAAA');
  expect.soft((await client.send('POST', '/files', encoded + END, FORM)).status).toBe(415);
  expect([site.ls('unread'), site.ls('read')]).toEqual([[], []]);
});

test('a form may come a byte at a time, with fields, an empty choice, a preamble and an epilogue', async () => {
  const site = new Site();
  const { client } = await serve(site);
  const noChoice = part('form-data; name="f"; filename=""\r\nContent-Type: application/octet-stream', '');
  const parts = [file('a.txt', 'a\r\n--edg'), part('form-data; name="note"'), noChoice, file('b.txt', '')];
  const body = `preamble\r\n${parts.join('')}${END}epilogue`;
  const { request, answer } = client.open('POST', '/files?wait=2m', {
    'content-type': 'multipart/form-data; charset=utf-8; Boundary="edge"',
    'content-digest': digestOf(body),
  });
  for (const byte of body) {
    request.write(byte);
    await sleep(1);
  }
  request.end();
  expect((await answer).status).toBe(200);
  expect(site.ls('read').map((name) => site.text('read', name))).toEqual(['a\r\n--edg', '']);
});

test('a client that reads only when it has sent everything learns why its form was refused', async () => {
  const { client } = await serve(new Site());
  const [start, rest] = [file('a.exe'), file('b.txt', 'b'.repeat(3e7)) + END];
  const socket = connect(client.port, '127.0.0.1').on('error', () => {});
  const headers = [`Content-Type: ${FORM['content-type']}`, `Content-Length: ${start.length + rest.length}`];
  socket.write(head('POST /files HTTP/1.1', ...headers) + start);
  await once(socket, 'readable');
  expect(await new Promise((sent) => socket.write(rest, sent))).toBeFalsy();
  expect(statusesIn(await text(socket))).toEqual([415]);
});

test('a Content-Digest that follows the body is checked', async () => {
  const { client } = await serve(new Site());
  const statusOf = async (digested, headers) => {
    const { request, answer } = client.open('PUT', '/files/a.txt', headers);
    request.write('bytes');
    request.addTrailers({ 'content-digest': digestOf(digested) });
    request.end();
    return (await answer).status;
  };
  const announced = { trailer: 'Content-Digest' };
  expect([
    await statusOf('bytes', announced),
    await statusOf('other', announced),
    await statusOf('other', {}),
  ]).toEqual([202, 400, 400]);
});

test('a client that closes its half, pipelines or speaks HTTP/1.0 is answered', async () => {
  const site = new Site({ RESULTS: `test.answers.${process.pid}` });
  const { client } = await serve(site);
  for (const path of ['/healthz', '/metrics', '/status'])
    expect.soft(await halfClosing(client, head(`GET ${path} HTTP/1.0`)), path).toEqual([200]);
  const old = head('PUT /files/a.txt HTTP/1.0', 'Content-Length: 5', 'Expect: 100-continue');
  expect.soft(await halfClosing(client, `${old}bytes`)).toEqual([202]);
  // No worker answers, so only the closing can end these waits.
  const pipelined = put('b.txt?wait=1h') + head('HEAD /runs HTTP/1.1') + put('c.txt?wait=1h');
  expect(await halfClosing(client, pipelined)).toEqual([202, 200, 202]);
  await halfClosing(client, put('cut.txt').slice(0, -1));
  await until('the files', () => site.ls('read').length === 3 && !site.ls('unread').length);
  expect(site.ls('read')).toEqual(['a.txt', 'b.txt', 'c.txt']);
});

test('searches beyond a bound are refused, and not queued', async () => {
  const { client } = await serve(new Site());
  const statuses = await halfClosing(client, head('GET /files?match=a HTTP/1.1').repeat(100));
  expect([statuses.length, new Set(statuses)]).toEqual([100, new Set([200, 503])]);
  expect((await client.get('/files?match=a')).status).toBe(200);
});
