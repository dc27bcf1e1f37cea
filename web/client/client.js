/** @import { Bytes, Connection, Identity, KeyOptions, KeySource } from './keyturn.js' */
import { fromBase64, utf8 } from './bytes.js';
import { KeyturnError } from './errors.js';
import { Transport, attemptTimeout, notKeyturn, toldError } from './transport.js';

const batchCount = 1000;
// JSON can double the length of an id, so a batch aims at less than half a body.
const batchBytes = 1_600_000;
const maxKeysOpened = 1_000_000;

/** Splits items by number and by size. @template T @param {T[]} items @returns {Generator<T[]>} */
export function* batches(items) {
  for (let start = 0, end = 0; start < items.length; start = end) {
    for (let bytes = 0; end < items.length && end - start < batchCount && bytes < batchBytes; end++) {
      bytes += utf8(JSON.stringify(items[end])).length;
    }
    yield items.slice(start, end);
  }
}

/** Decodes the key material in an answer. @param {unknown} text @param {string} url */
export function answeredBytes(text, url) {
  try {
    return fromBase64(/** @type {string} */ (text));
  } catch {
    throw notKeyturn(url);
  }
}

/** @param {Bytes | KeyturnError} result */
export function orThrow(result) {
  if (result instanceof Error) throw result;
  return result;
}

export class Client {
  #transport;
  #hasOpenRoute = false;

  /** @param {Connection & {url: string}} options */
  constructor(options) {
    this.#transport = new Transport(options.url, options);
    this.url = this.#transport.url.replace(/\/+$/, '');
  }

  /** @param {string} method @param {string} path @param {unknown} [body] @param {{timeout?: number}} [options] */
  async request(method, path, body, options = {}) {
    // Anything else could extend the host's name.
    if (!path.startsWith('/')) throw new KeyturnError('bad_request', 'a path must start with a slash');
    return this.#transport.send(method, this.url + path, body, options.timeout);
  }

  /** @param {string} id */
  async key(id) {
    return orThrow((await this.keys([id]))[0]);
  }

  /** @param {string[]} ids @param {KeyOptions} [options] */
  keys(ids, options) {
    return this.#keys(ids, options);
  }

  /** @param {Identity} identity @returns {KeySource} */
  as(identity) {
    return { keys: (ids, options) => this.#keys(ids, options, identity) };
  }

  /** @param {string[]} ids @param {KeyOptions} [options] @param {Identity} [identity] */
  async #keys(ids, options, identity) {
    const together = options?.all && ids.length > 1 && ids.length <= maxKeysOpened && (await this.#canOpen());
    return together ? this.#open(ids, identity) : this.#release(ids, identity);
  }

  /** Asks the handshake. A no is not remembered, since the server may be upgraded. */
  async #canOpen() {
    if (this.#hasOpenRoute) return true;
    const handshake = await this.request('GET', '/.well-known/workbooks-runtime').catch((error) => {
      // A passing fault must not turn an open into one that can fail halfway.
      if (!(error instanceof KeyturnError) || error.retryable) throw error;
    });
    this.#hasOpenRoute = Array.isArray(handshake?.capabilities) && handshake.capabilities.includes('key-open');
    return this.#hasOpenRoute;
  }

  /** @param {string[]} ids @param {Identity} [identity] @returns {Promise<Array<Bytes | KeyturnError>>} */
  async #open(ids, identity) {
    const distinct = [...new Set(ids)];
    // Giving up on a large open too early would waste the releases that it has used.
    const timeout = attemptTimeout + distinct.length;
    const body = { key_ids: distinct, did: identity?.did };
    const { keys, refused } = (await this.request('POST', '/rcp/keys/open', body, { timeout })) ?? {};
    if (refused?.error && distinct.includes(refused.key_id)) {
      const error = toldError(refused.error, undefined, refused.key_id);
      return ids.map(() => error);
    }
    if (!Array.isArray(keys) || keys.length !== distinct.length) throw notKeyturn(this.url);
    const answers = new Map(distinct.map((id, i) => [id, answeredBytes(keys[i], this.url)]));
    const results = [];
    for (const batch of batches(ids)) {
      const answer = (/** @type {string} */ id) => /** @type {Bytes} */ (answers.get(id));
      results.push(
        ...(await Promise.all(batch.map((id) => (identity ? identity.unwrap(answer(id), id) : answer(id))))),
      );
    }
    return results;
  }

  /** @param {string[]} ids @param {Identity} [identity] */
  async #release(ids, identity) {
    /** @type {Array<Bytes | KeyturnError>} */
    const results = [];
    for (const batch of batches(ids)) {
      const { keys } = (await this.request('POST', '/rcp/keys/release', { key_ids: batch, did: identity?.did })) ?? {};
      if (keys?.length !== batch.length) throw notKeyturn(this.url);
      results.push(
        ...(await Promise.all(
          batch.map((id, i) => {
            const released = keys[i];
            if (released?.key_id !== id) throw notKeyturn(this.url);
            if (released.error) return toldError(released.error);
            return identity
              ? identity.unwrap(answeredBytes(released.wrapped, this.url), id)
              : answeredBytes(released.key, this.url);
          }),
        )),
      );
    }
    return results;
  }
}
