import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { DcaClient, findManifest } from 'keyturn';
import { keyturn, savedForms, text, url } from './helpers.mjs';

const capsule = JSON.parse(readFileSync('capsule.json'));
const { manifest, plaintext } = capsule['js-rendered-manifest-ecdh'];
const token = keyturn('token', 'create', '--user', 'alice', '--scope', 'premium');
const reader = (options) => new DcaClient({ unlockUrl: `${url}/dca/unlock`, token, ...options });
const contents = (items) => items.map((item) => text(item.content));

test("Capsule's pages unlock", async () => {
  for (const page of savedForms(`<p>Hi</p>\n<script type="application/json" class="a dca-manifest">${JSON.stringify(manifest)}</script>`)) {
    assert.deepEqual(findManifest(page), manifest);
  }
  assert.deepEqual(contents(await reader().unlock(manifest)), [plaintext]);
  assert.deepEqual(contents(await reader({ clientBound: true }).unlock(capsule['js-rendered-manifest-rsa'].manifest)), [plaintext]);
  const rich = capsule['js-rendered-manifest-rich'];
  await assert.rejects(reader().unlock(rich.manifest), /name the one to use/);
  assert.deepEqual(contents(await reader({ issuer: 'primary' }).unlock(rich.manifest)), [rich.plaintext, rich.sidebarPlaintext]);
});

test('refusals and altered pages', async () => {
  await assert.rejects(reader({ token: '' }).unlock(manifest), { code: 'unauthorized' });
  await assert.rejects(reader({ token: keyturn('token', 'create', '--user', 'bob') }).unlock(manifest), { code: 'not_found' });
  const { content } = capsule['js-rendered-manifest-rich'].manifest;
  await assert.rejects(reader().unlock({ ...manifest, content }), { code: 'tampered', message: /another page/ });
  const bodytext = { ...manifest.content.bodytext, ciphertext: content.bodytext.ciphertext };
  await assert.rejects(reader().unlock({ ...manifest, content: { bodytext } }), { code: 'tampered', message: /does not decrypt/ });
  assert.throws(() => findManifest('<p>nothing</p>'), { code: 'no_manifest' });
});
