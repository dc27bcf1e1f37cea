/** @import { Status } from './api.js' */
import { Client } from '../client/client.js';
import { KeyturnError } from '../client/errors.js';
import { serverAddress } from '../ui/address.js';

/** @typedef {Record<string, string | number | boolean>} Query */

// A change may wait for the sweep of a million keys, and a list of readers for a reading of the whole log.
const longTimeout = 30 * 60_000;
// The server ends an upload that stands still.
const uploadTimeout = 24 * 60 * 60_000;

/** A signed-in admin. The token lives in its client, and nowhere else. */
export class Session {
  #client;
  #expired;

  /** @param {Client} client @param {Status} status @param {() => void} expired */
  constructor(client, status, expired) {
    this.#client = client;
    this.#expired = expired;
    this.caller = status.caller;
    this.version = status.version;
    this.isOperator = status.caller.role === 'operator';
  }

  /**
   * @param {string | (() => Promise<string>)} token
   * @param {() => void} expired called once the token stops working
   */
  static async signIn(token, expired) {
    const client = new Client({ url: serverAddress, token, attempts: 1 });
    const status = await client.request('GET', '/admin/status').catch((error) => {
      throw error.code === 'forbidden' ? new Error("this token is valid, but the console needs an admin's") : error;
    });
    return new Session(client, status, expired);
  }

  /** Returns the address to put in links. @returns {Promise<string>} */
  async publicAddress() {
    // A proxy may hide the document, but an outage must not put the wrong address in a link.
    const handshake = await this.get('/.well-known/workbooks-runtime').catch((error) =>
      error.code === 'unavailable' ? Promise.reject(error) : {},
    );
    return handshake.public_url ?? this.#client.url;
  }

  /** @param {string} path @param {Query} [query] */
  get(path, query) {
    return this.send('GET', path, query);
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {Query} [query]
   * @param {unknown} [body]
   */
  async send(method, path, query = {}, body) {
    const search = String(
      new URLSearchParams(
        Object.entries(query).flatMap(([name, value]) =>
          value === '' || value === false ? [] : [[name, String(value)]],
        ),
      ),
    );
    const timeout = body instanceof Blob ? uploadTimeout : longTimeout;
    try {
      return await this.#client.request(
        method,
        search ? `${path}?${search}` : path,
        body,
        method === 'GET' && path !== '/admin/readers' ? {} : { timeout },
      );
    } catch (error) {
      if (error instanceof KeyturnError && error.code === 'unauthorized') this.#expired();
      throw error;
    }
  }
}
