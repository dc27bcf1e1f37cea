import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { Client, readBundle, readIdentity } from 'keyturn';
import { keyturn, mock, operator, text, url } from './helpers.mjs';

async function seal(id, count, ...flags) {
  mkdirSync(id);
  for (let i = 0; i < count; i++) writeFileSync(`${id}/${i}`, `row ${i}`);
  keyturn('seal', id, '--id', id, '-o', `${id}.wbundle`, ...flags);
  return readBundle(readFileSync(`${id}.wbundle`));
}

/** Passes requests on to the server, except for the handshake. */
async function proxy(t, handshake) {
  const paths = [];
  const address = await mock(t, async (request, response) => {
    if (request.method === 'GET') return handshake(response);
    paths.push(request.url);
    const answer = await fetch(url + request.url, { method: 'POST', body: Buffer.concat(await request.toArray()), headers: { Authorization: request.headers.authorization } });
    response.writeHead(answer.status).end(await answer.text());
  });
  return { paths, client: new Client({ url: address, token: process.env.KEYTURN_TOKEN, attempts: 1 }) };
}

test('of racing opens under max_releases exactly one opens', async () => {
  const bundle = await seal('race', 1200, '--max-releases', '1');
  const opens = await Promise.allSettled([1, 2, 3, 4].map(() => bundle.open(operator)));
  assert.deepEqual(opens.map(({ value, reason }) => value?.size ?? reason.code).sort(), [1200, 'not_found', 'not_found', 'not_found']);
});

test('a refused open uses no release', async () => {
  const bundle = await seal('pair', 2, '--max-releases', '1');
  const [first, second] = bundle.entries;
  keyturn('revoke', second.keyId);
  await assert.rejects(bundle.open(operator), { code: 'not_found', refusedKeyId: second.keyId });
  assert.equal(text(await bundle.read(first.path, operator)), 'row 0');
});

test('wrapped keys open together, and an id may be asked for twice', async () => {
  const did = keyturn('identity', 'new', '-o', 'me.key');
  const source = operator.as(await readIdentity(readFileSync('me.key')));
  const bundle = await seal('wrapped', 3, '--to', did);
  assert.equal(text((await bundle.open(source)).get('2')), 'row 2');
  const [a, b] = bundle.entries.map((entry) => entry.keyId);
  assert.deepEqual(await source.keys([a, b, a], { all: true }), await source.keys([a, b, a]));
});

test('only a server with the capability is asked for all or none', async (t) => {
  const bundle = await seal('other', 2);
  for (const [status, body, route] of [
    [200, '{"capabilities":["key-open"]}', 'open'],
    [200, '{"capabilities":["key-batch"]}', 'release'],
    [200, '<html>', 'release'],
    [404, '', 'release'],
  ]) {
    const { paths, client } = await proxy(t, (response) => response.writeHead(status).end(body));
    assert.equal((await bundle.open(client)).size, 2);
    assert.deepEqual(paths, [`/rcp/keys/${route}`]);
  }
  const { paths, client } = await proxy(t, (response) => response.writeHead(503).end());
  await assert.rejects(bundle.open(client), { code: 'unavailable' });
  assert.deepEqual(paths, []);
});
