import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { inspect } from 'node:util';
import * as installed from 'keyturn';
import { hex, keyturn, mock, operator, savedForms, url } from './helpers.mjs';

const { Client, readIdentity } = installed;
const shop = JSON.parse(readFileSync('bundles/shop.json'));
const [entry] = shop.entries;
const { did } = shop.recipient;
const seed = hex(shop.recipient.seed);
const pem = (kind, bytes) => `-----BEGIN ${kind}PRIVATE KEY-----\n${bytes.toString('base64')}\n-----END ${kind}PRIVATE KEY-----\n`;
const pkcs8 = pem('', Buffer.concat([hex('302e020100300506032b657004220420'), seed]));

function openSSH(cipher) {
  const field = (...parts) => {
    const value = Buffer.concat(parts.map((part) => Buffer.from(part)));
    return Buffer.concat([hex(value.length.toString(16).padStart(8, '0')), value]);
  };
  const point = hex('3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c');
  const secret = field(Buffer.alloc(8), field('ssh-ed25519'), field(point), field(seed, point), field(''), hex('0102030405'));
  return pem('OPENSSH ', Buffer.concat([Buffer.from('openssh-key-v1\0'), field(cipher), field('none'), field(''), hex('00000001'), field(field('ssh-ed25519'), field(point)), secret]));
}

test('/keyturn.js is the package', async () => {
  const served = await (await fetch(`${url}/keyturn.js`)).text();
  assert.ok(served === readFileSync('node_modules/keyturn/index.js', 'utf8'));
  writeFileSync('tests/served.mjs', served);
  assert.deepEqual(Object.keys(await import('./served.mjs')), Object.keys(installed));
});

test('an identity is read in every form, and unwraps what libsodium wrapped', async () => {
  writeFileSync('id_ed25519', openSSH('none'), { mode: 0o600 });
  assert.equal(keyturn('identity', 'show', 'id_ed25519'), did);
  const jwk = JSON.stringify({ kty: 'OKP', crv: 'Ed25519', d: seed.toString('base64url') });
  for (const identity of await Promise.all([
    ...savedForms(`# ${did}\n${pkcs8}`).map((file) => readIdentity(file)),
    ...[pkcs8, jwk, openSSH('none')].map((file) => readIdentity(file, { did })),
  ])) {
    assert.equal(identity.did, did);
    assert.deepEqual(Buffer.from(await identity.unwrap(hex(entry.wbkw1), entry.key_id)), hex(entry.key));
  }
  const ageFiles = ['# public key: age1x\nAGE-SECRET-KEY-1QZ', 'AGE-PLUGIN-YUBIKEY-1QZ', '-----BEGIN AGE ENCRYPTED FILE-----'];
  for (const file of [...ageFiles.flatMap((text) => savedForms(text)), Buffer.from('age-encryption.org/v1\n')]) {
    await assert.rejects(readIdentity(file), { code: 'invalid_identity', message: /age identity.*keyturn open/ });
  }
  await assert.rejects(readIdentity(pkcs8), /does not name its DID/);
  await assert.rejects(readIdentity(openSSH('aes256-ctr'), { did }), /passphrase/);
  await assert.rejects(readIdentity(pkcs8, { did: 'did:web:example.com' }), { code: 'unsupported_did' });
});

test('unwrapping fails with the codes that Go has', async () => {
  const { unwrap } = await readIdentity(pkcs8, { did });
  await assert.rejects(unwrap(hex(entry.wbseal1), entry.key_id), { code: 'not_wrapped' });
  await assert.rejects(unwrap(hex(entry.wbkw1).subarray(0, 64), entry.key_id), { code: 'malformed' });
  await assert.rejects(unwrap(hex(entry.wbkw1), 'other'), { code: 'unwrap_failed' });
  await assert.rejects(unwrap(hex(entry.wbkw1).fill(0, 5, 37), entry.key_id), { code: 'unwrap_failed' });
});

test("the server's keys and refusals", async () => {
  await operator.request('PUT', `/rcp/key/${entry.key_id}`, { key: hex(entry.key).toString('base64') });
  const [wrapped, missing] = await operator.as(await readIdentity(pkcs8, { did })).keys([entry.key_id, 'no:such']);
  assert.deepEqual([Buffer.from(wrapped), missing.code], [hex(entry.key), 'not_found']);
  for (const token of [undefined, 'wrong-secret', 'wrong\n-secret']) {
    await assert.rejects(new Client({ url, token }).key(entry.key_id), (error) => error.code === 'unauthorized' && !inspect(error).includes('-secret'));
  }
  await assert.rejects(operator.key(''), { code: 'bad_request', status: 400, retryable: false, requestId: /-/ });
  assert.ok(!inspect(operator, { showHidden: true }).includes(process.env.KEYTURN_TOKEN));
});

test('a token goes only to the configured server', async (t) => {
  let strayed = 0;
  const elsewhere = await mock(t, (_, response) => response.end(String(++strayed)));
  const redirecting = await mock(t, (_, response) => response.writeHead(307, { Location: elsewhere }).end());
  await assert.rejects(new Client({ url: redirecting, token: 't' }).key('a'), /redirects/);
  assert.equal(strayed, 0);
  assert.throws(() => new Client({ url: 'http://keys.example' }), { code: 'plain_http' });
  assert.throws(() => new Client({ url: 'keys.example' }), { code: 'bad_request' });
});

test('a retryable failure is tried again, and a page of HTML is no answer', async (t) => {
  let calls = 0;
  const busy = await mock(t, (_, response) => response.writeHead(++calls < 3 ? 503 : 200).end(calls < 4 ? '{"ok":true}' : '<html>'));
  assert.deepEqual(await new Client({ url: busy }).request('GET', '/'), { ok: true });
  await assert.rejects(new Client({ url: busy }).key('a'), /not a key server's/);
});
