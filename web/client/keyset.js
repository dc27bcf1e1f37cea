/** @import { Bytes, CacheOptions, Client, EventVersion, Identity } from './keyturn.js' */
import { fromBase64, savedText } from './bytes.js';
import { answeredBytes, batches } from './client.js';
import { KeyturnError } from './errors.js';
import { aesKey, subtle } from './gcm.js';
import { KeyStore } from './keystore.js';
import { openSealed } from './seal.js';
import { notKeyturn, toldError } from './transport.js';

/** @param {EventVersion} event */
function keyRequest({ uuid, naddr, createdAt }) {
  if (!uuid && !naddr) throw new KeyturnError('bad_request', 'an event needs a uuid or an naddr');
  return { id: uuid || naddr, event_created_at: createdAt };
}

/** @param {string | Bytes} file */
function readEventFile(file) {
  try {
    const { format, uuid, naddr, created_at: createdAt, sealed } = JSON.parse(savedText(file));
    if (format === 'keyturn-event/1') return { event: { uuid, naddr, createdAt }, sealed: fromBase64(sealed) };
  } catch {
    // reported below
  }
  throw new KeyturnError('not_sealed', 'this is not a whole keyturn-event/1 file');
}

export class KeysetCache {
  #client;
  #identity;
  #store;

  /** @param {Pick<Client, 'url' | 'request'>} client @param {CacheOptions & {identity?: Identity}} [options] */
  constructor(client, { persist = false, maxAge = 3_600_000, identity } = {}) {
    this.#identity = identity;
    this.#client = client;
    this.#store = new KeyStore('keyturn-keysets', persist, maxAge);
  }

  /** @param {EventVersion} event @param {Bytes} sealed */
  async open(event, sealed) {
    subtle(); // fail before a release is counted
    const { key, uuid = '' } =
      (await this.#cached(event)) ??
      (await this.#keep(
        event,
        await this.#client.request('POST', '/request-key', { ...keyRequest(event), did: this.#identity?.did }),
      ));
    return openSealed(sealed, key, uuid);
  }

  /** @param {string | Bytes} file */
  async openFile(file) {
    const { event, sealed } = readEventFile(file);
    return this.open(event, sealed);
  }

  /** @param {EventVersion[]} events */
  async prefetch(events) {
    subtle();
    /** @type {Array<KeyturnError | null>} */
    const results = events.map(() => null);
    const cached = await Promise.all(events.map((event) => this.#cached(event)));
    for (const batch of batches(events.flatMap((event, index) => (cached[index] ? [] : { event, index })))) {
      const requests = batch.map(({ event }) => keyRequest(event));
      const { keys } =
        (await this.#client.request('POST', '/request-keys', { requests, did: this.#identity?.did })) ?? {};
      if (keys?.length !== batch.length) throw notKeyturn(this.#client.url);
      await Promise.all(
        batch.map(async ({ event, index }, i) => {
          if (keys[i]?.error) results[index] = toldError(keys[i].error);
          else await this.#keep(event, keys[i]);
        }),
      );
    }
    return results;
  }

  forget() {
    return this.#store.clear();
  }

  /** Returns the cache key, which holds all that must match for a key to be reused. @param {EventVersion} event */
  #name({ uuid = '', naddr = '', createdAt }) {
    return [this.#client.url, uuid.toLowerCase(), naddr, createdAt];
  }

  /** @param {EventVersion} event */
  async #cached(event) {
    return typeof event.createdAt === 'number' ? this.#store.get(this.#name(event)) : undefined;
  }

  /** @param {EventVersion} event @param {any} answer */
  async #keep(event, answer) {
    if (typeof answer?.uuid !== 'string') throw notKeyturn(this.#client.url);
    const uuid = answer.uuid.toLowerCase();
    const createdAt = answer.event_created_at;
    if ((event.uuid && event.uuid.toLowerCase() !== uuid) || (event.createdAt ?? createdAt) !== createdAt) {
      throw new KeyturnError('unavailable', `${this.#client.url} answered with the key of another event or version`);
    }
    const material = answeredBytes(this.#identity ? answer.wrapped : answer.key, this.#client.url);
    const saved = {
      uuid,
      key: await aesKey((await this.#identity?.unwrap(material, uuid)) ?? material),
      savedAt: Date.now(),
    };
    await this.#store.put(this.#name({ ...event, createdAt }), saved);
    return saved;
  }
}
