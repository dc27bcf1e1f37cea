/** @import { DcaItem, DcaKeyEntry, DcaManifest, DcaOptions, DcaPageOptions } from './keyturn.js' */
/** @import { LockedItem } from './dca-manifest.js' */
import { toBase64url } from './bytes.js';
import { answeredBytes } from './client.js';
import { lockedItems, noManifest, openItem, openWithWrapKeys, statedResource, tampered } from './dca-manifest.js';
import { PageUnlocker } from './dca-page.js';
import { KeyturnError, isRefusal, quote } from './errors.js';
import { aesKey, subtle } from './gcm.js';
import { KeyStore } from './keystore.js';
import { Transport, notKeyturn, toldError } from './transport.js';

const boundAlgorithm = {
  name: 'RSA-OAEP',
  hash: 'SHA-256',
  modulusLength: 2048,
  publicExponent: Uint8Array.of(1, 0, 1),
};

/** @param {DcaKeyEntry} entry */
function itemName(entry) {
  return entry.contentName || 'default';
}

/** Ignores any base element, which could send a token to another host. @param {unknown} url */
function resolved(url) {
  const page = globalThis.location?.href;
  return typeof url === 'string' && url.trim() && URL.canParse(url, page) ? new URL(url, page).href : '';
}

export class DcaClient {
  #options;
  #transport;
  #store;
  #page;
  /** @type {Promise<CryptoKeyPair> | undefined} */
  #boundKey;

  /** @param {DcaOptions} options */
  constructor(options) {
    this.#options = options;
    this.#transport = new Transport(resolved(options.unlockUrl), options, options.sendCookies ? 'same-origin' : 'omit');
    if (options.sendCookies && new URL(this.#transport.url).origin !== globalThis.origin) {
      throw new KeyturnError('bad_request', "a cookie goes only to this page's origin: serve the unlock route there");
    }
    this.#page = new PageUnlocker(options, (manifest, shareToken) => this.unlock(manifest, { shareToken }));
    this.#store = new KeyStore('keyturn-dca', options.persist ?? true, options.maxAge ?? 86_400_000);
  }

  /** @param {DcaPageOptions} [options] */
  unlockPage(options = {}) {
    return this.#page.unlockAll(options);
  }

  /** @param {DcaPageOptions} [options] */
  observe(options = {}) {
    return this.#page.observe(options);
  }

  /** @param {DcaManifest} manifest @param {{shareToken?: string}} [options] */
  async unlock(manifest, { shareToken } = {}) {
    subtle(); // fail before a share link's use is counted
    const items = lockedItems(manifest);
    const cached = await Promise.all(
      items.map((item) => openWithWrapKeys(item, async (kid) => (await this.#store.get(this.#name(item, kid)))?.key)),
    );
    const missing = items.filter((_, i) => !cached[i]);
    /** @type {DcaItem[]} */
    let granted = [];
    try {
      if (missing.length > 0) granted = await this.#ask(manifest, missing, shareToken);
    } catch (error) {
      if (!isRefusal(error) || missing.length === items.length) throw error;
    }
    return items.flatMap((item, i) => cached[i] ?? granted.filter(({ name }) => name === item.name));
  }

  forget() {
    return this.#store.clear();
  }

  /** Scopes and kids repeat from one publisher to the next. @param {LockedItem} item @param {string} kid */
  #name(item, kid) {
    return [this.#transport.url, item.publisher, item.scope, kid];
  }

  /** @param {DcaManifest} manifest */
  #issuerIn(manifest) {
    const { issuer } = this.#options;
    const all = Object.entries(manifest.issuers ?? {});
    const matching = all.filter(([name, entry]) =>
      issuer ? name === issuer : all.length === 1 || resolved(entry?.unlockUrl) === this.#transport.url,
    );
    if (matching.length !== 1) {
      throw new KeyturnError(
        'bad_request',
        `the page has the issuers ${all.map(([name]) => quote(name)).join(', ')}: name the one to use`,
      );
    }
    if (!Array.isArray(matching[0][1]?.keys)) throw noManifest('its issuer has no keys');
    return matching[0][1];
  }

  /** @param {DcaManifest} manifest @param {LockedItem[]} items @param {string} [shareToken] */
  async #ask(manifest, items, shareToken) {
    const issuer = this.#issuerIn(manifest);
    const keys = issuer.keys.filter((entry) => items.some(({ name }) => name === itemName(entry)));
    if (keys.length === 0) throw toldError({ code: 'not_found' });
    if (this.#options.clientBound) {
      this.#boundKey ??= subtle().generateKey(boundAlgorithm, false, ['encrypt', 'decrypt']);
    }
    const bound = await this.#boundKey;
    const { url } = this.#transport;
    const { extraFields } = this.#options;
    const answer = await this.#transport.send('POST', url, {
      ...(typeof extraFields === 'function' ? await extraFields(statedResource(manifest)) : extraFields),
      resourceJWT: manifest.resourceJWT,
      issuerJWT: issuer.issuerJWT,
      keys,
      shareToken: shareToken || undefined,
      clientPublicKey: bound && toBase64url(new Uint8Array(await subtle().exportKey('spki', bound.publicKey))),
    });
    if (!Array.isArray(answer?.keys)) throw notKeyturn(url);
    if ((answer.transport === 'client-bound') !== Boolean(bound)) {
      throw new KeyturnError('unavailable', 'the issuer did not use the transport that was asked for');
    }
    const opened = [];
    for (const item of items) {
      const grant = answer.keys.find((/** @type {DcaKeyEntry} */ entry) => itemName(entry) === item.name);
      if (grant) opened.push(await this.#openGranted(item, grant));
    }
    if (opened.length === 0) throw toldError({ code: 'not_found' });
    return opened;
  }

  /** @param {LockedItem} item @param {DcaKeyEntry} grant */
  async #openGranted(item, grant) {
    /** @type {Map<string, CryptoKey>} */
    const wrapKeys = new Map();
    for (const { kid, key } of grant.wrapKeys ?? []) wrapKeys.set(kid, await aesKey(await this.#received(key)));
    let opened = await openWithWrapKeys(item, async (kid) => wrapKeys.get(kid));
    if (!opened && grant.contentKey) opened = await openItem(item, await this.#received(grant.contentKey));
    if (!opened) throw tampered(item.name, "does not decrypt with the issuer's key");
    for (const [kid, key] of wrapKeys) await this.#store.put(this.#name(item, kid), { key, savedAt: Date.now() });
    return opened;
  }

  /** @param {string} text */
  async #received(text) {
    const bytes = answeredBytes(text, this.#transport.url);
    const bound = await this.#boundKey;
    if (!bound) return bytes;
    return new Uint8Array(
      await subtle()
        .decrypt(boundAlgorithm, bound.privateKey, bytes)
        .catch(() => {
          throw notKeyturn(this.#transport.url);
        }),
    );
  }
}
