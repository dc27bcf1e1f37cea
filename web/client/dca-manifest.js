/** @import { Bytes, DcaContent, DcaItem, DcaManifest, DcaResource } from './keyturn.js' */
import { fromBase64, savedText, strictText } from './bytes.js';
import { KeyturnError, quote } from './errors.js';
import { decrypt } from './gcm.js';
import { findScript } from './html.js';

/** @typedef {DcaContent & {publisher: string, name: string, scope: string}} LockedItem */

export const manifestSelector = 'script.dca-manifest';

/** @param {string} why */
export function noManifest(why) {
  return new KeyturnError('no_manifest', `no valid DCA manifest: ${why}`);
}

export function noManifestElement() {
  return noManifest('there is no script element of class dca-manifest');
}

/** @param {ParentNode | string | Bytes} source */
function manifestText(source) {
  if (typeof source !== 'string' && !(source instanceof Uint8Array)) {
    return source.querySelector(manifestSelector)?.textContent;
  }
  const text = savedText(source);
  return text.startsWith('{')
    ? text
    : findScript(text, (attributes) => (attributes.get('class') ?? '').split(/\s+/).includes('dca-manifest'))?.text;
}

/** @param {ParentNode | string | Bytes} source @returns {DcaManifest} */
export function findManifest(source) {
  const text = manifestText(source);
  if (!text) throw noManifestElement();
  return parseManifest(text);
}

/** @param {string} text @returns {DcaManifest} */
export function parseManifest(text) {
  let manifest;
  try {
    manifest = JSON.parse(text);
  } catch {
    throw noManifest('it is not JSON');
  }
  if (manifest?.version !== '0.10') {
    throw noManifest(`its version is ${quote(manifest?.version)}, and only "0.10" is known`);
  }
  if (Object.keys(manifest.content ?? {}).length === 0) throw noManifest('it has no content');
  return manifest;
}

/** Returns what a token says of itself, if anything. Only an issuer verifies it. @param {string} token */
function statedClaims(token) {
  try {
    return JSON.parse(strictText(fromBase64(token.split('.')[1]))) ?? {};
  } catch {
    return {};
  }
}

/** @param {unknown} domain */
function publisherOf(domain) {
  return String(domain).toLowerCase().replace(/\.+$/, '');
}

/** @param {DcaManifest} manifest @returns {DcaResource} */
export function statedResource(manifest) {
  const { iss, sub } = statedClaims(manifest.resourceJWT);
  if (!iss || (!sub && sub !== 0)) throw noManifest('its resourceJWT names no publisher and resource');
  return { domain: String(iss), resourceId: String(sub) };
}

/** Reports whether a share token names some other resource. @param {string} token @param {DcaResource} resource */
export function sharesAnother(token, resource) {
  const { domain = resource.domain, resourceId = resource.resourceId } = statedClaims(token);
  return publisherOf(domain) !== publisherOf(resource.domain) || String(resourceId) !== resource.resourceId;
}

/**
 * Checks each item's additional data against the resourceJWT. Taken on trust,
 * the data would move to another page together with the ciphertext.
 * @param {DcaManifest} manifest @returns {LockedItem[]}
 */
export function lockedItems(manifest) {
  const { domain, resourceId } = statedResource(manifest);
  return Object.keys(manifest.content)
    .sort()
    .map((name) => {
      const content = manifest.content[name];
      const start = `${domain}|${resourceId}|${name}|`;
      if (!String(content?.aad).startsWith(start)) throw tampered(name, 'was encrypted for another page or name');
      return {
        ...content,
        name,
        scope: content.aad.slice(start.length),
        publisher: publisherOf(domain),
      };
    });
}

/** @param {string} name @param {string} why */
export function tampered(name, why) {
  return new KeyturnError('tampered', `the page has been altered: the item ${quote(name)} ${why}`);
}

/** @param {Bytes | CryptoKey} key @param {{iv: string, ciphertext: string}} blob @param {string} additional */
async function openBlob(key, blob, additional) {
  try {
    return await decrypt(key, fromBase64(blob.iv), fromBase64(blob.ciphertext), additional);
  } catch {
    return null; // damaged base64 is one more way not to open
  }
}

/** @param {LockedItem} item @param {Bytes} contentKey @returns {Promise<DcaItem | null>} */
export async function openItem(item, contentKey) {
  const content = await openBlob(contentKey, item, item.aad);
  return content && { name: item.name, scope: item.scope, contentType: item.contentType || 'text/html', content };
}

/** @param {LockedItem} item @param {(kid: string) => Promise<CryptoKey | undefined>} findWrapKey */
export async function openWithWrapKeys(item, findWrapKey) {
  for (const wrapped of item.wrappedContentKey ?? []) {
    const wrapKey = await findWrapKey(wrapped.kid);
    const contentKey = wrapKey && (await openBlob(wrapKey, wrapped, ''));
    if (contentKey) return openItem(item, contentKey);
  }
  return null;
}
