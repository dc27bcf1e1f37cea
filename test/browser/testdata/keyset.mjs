import assert from 'node:assert/strict';
import { createCipheriv, randomBytes, randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { KeysetCache, readIdentity } from 'keyturn';
import { keyturn, operator, savedForms, text, url } from './helpers.mjs';

/** Registers one version of an event, and seals a text under its key. */
async function publish(uuid, createdAt, plain) {
  const { key } = await operator.request('POST', '/events', { uuid, created_at: createdAt });
  const iv = randomBytes(12);
  const cipher = createCipheriv('aes-256-gcm', Buffer.from(key, 'base64'), iv).setAAD(Buffer.from(uuid));
  const body = Buffer.concat([cipher.update(plain), cipher.final()]);
  return { event: { uuid, createdAt }, sealed: Buffer.concat([Buffer.from('wbseal1'), iv, cipher.getAuthTag(), body]) };
}

function countingCache(options) {
  const asked = [];
  const request = (method, path, body) => asked.push(path) && operator.request(method, path, body);
  return { asked, cache: new KeysetCache({ url, request }, options) };
}

const now = Math.floor(Date.now() / 1000);

test('a key is reused only for its own version', async () => {
  const uuid = randomUUID();
  const [first, second] = [await publish(uuid, now - 10, 'draft'), await publish(uuid, now, 'final')];
  const { asked, cache } = countingCache();
  const opens = async (event, { sealed }, plain, requests) => assert.deepEqual([text(await cache.open(event, sealed)), asked.length], [plain, requests]);
  await opens(first.event, first, 'draft', 1);
  await opens(second.event, second, 'final', 2);
  await opens({ ...first.event, uuid: uuid.toUpperCase() }, first, 'draft', 2);
  await opens({ ...first.event, naddr: 'naddr1other' }, first, 'draft', 3);
  await opens({ uuid }, second, 'final', 4);
  await opens({ uuid }, second, 'final', 5);
  await assert.rejects(cache.open(first.event, second.sealed), { code: 'auth_failed' });

  await operator.request('DELETE', `/events/${uuid}`);
  await cache.forget();
  await assert.rejects(cache.open(first.event, first.sealed), { code: 'not_found' });
});

test('a file that the command sealed opens, also with a wrapped key', async () => {
  writeFileSync('post.md', 'a post');
  keyturn('event', 'seal', 'post.md', '-o', 'post.sealed', '--wrapped-only');
  keyturn('identity', 'new', '-o', 'alice.key');
  const file = readFileSync('post.sealed', 'utf8');
  await assert.rejects(new KeysetCache(operator).openFile(file), { code: 'not_found' });
  const cache = new KeysetCache(operator, { identity: await readIdentity(readFileSync('alice.key')) });
  for (const saved of savedForms(file)) assert.equal(text(await cache.openFile(saved)), 'a post');
  await assert.rejects(cache.openFile(file.slice(0, 50)), { code: 'not_sealed' });
});

test('keys are fetched in bulk, and expire', async (t) => {
  const { event, sealed } = await publish(randomUUID(), now, 'hello');
  const { asked, cache } = countingCache({ maxAge: 600_000 });
  const results = await cache.prefetch([{ uuid: randomUUID(), createdAt: now }, event]);
  assert.deepEqual([results[0].code, results[1]], ['not_found', null]);
  await cache.open(event, sealed);
  assert.deepEqual(asked, ['/request-keys']);
  const later = Date.now() + 600_000;
  t.mock.method(Date, 'now', () => later);
  await cache.open(event, sealed);
  assert.deepEqual(asked, ['/request-keys', '/request-key']);
});
