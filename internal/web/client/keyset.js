/** @import { Bytes, CacheOptions, Client, EventVersion } from './keyturn.js' */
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

export class KeysetCache {
  #client;
  #store;

  /** @param {Pick<Client, 'url' | 'request'>} client @param {CacheOptions} [options] */
  constructor(client, { persist = false, maxAge = 3_600_000 } = {}) {
    this.#client = client;
    this.#store = new KeyStore('keyturn-keysets', persist, maxAge);
  }

  /** @param {EventVersion} event @param {Bytes} sealed */
  async open(event, sealed) {
    subtle(); // fail before a release is counted
    const { key, uuid = '' } = (await this.#cached(event)) ??
      (await this.#keep(event, await this.#client.request('POST', '/request-key', keyRequest(event))));
    return openSealed(sealed, key, uuid);
  }

  /** @param {EventVersion[]} events */
  async prefetch(events) {
    subtle();
    /** @type {Array<KeyturnError | null>} */
    const results = events.map(() => null);
    const cached = await Promise.all(events.map((event) => this.#cached(event)));
    for (const batch of batches(events.flatMap((event, index) => (cached[index] ? [] : { event, index })))) {
      const { keys } = (await this.#client.request('POST', '/request-keys', { requests: batch.map(({ event }) => keyRequest(event)) })) ?? {};
      if (keys?.length !== batch.length) throw notKeyturn(this.#client.url);
      await Promise.all(batch.map(async ({ event, index }, i) => {
        if (keys[i]?.error) results[index] = toldError(keys[i].error);
        else await this.#keep(event, keys[i]);
      }));
    }
    return results;
  }

  forget() {
    return this.#store.clear();
  }

  /** A name holds all that must match for a key to be reused. @param {EventVersion} event */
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
    const saved = { uuid, key: await aesKey(answeredBytes(answer.key, this.#client.url)), savedAt: Date.now() };
    await this.#store.put(this.#name({ ...event, createdAt }), saved);
    return saved;
  }
}
