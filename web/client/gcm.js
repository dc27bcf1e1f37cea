/** @import { Bytes } from './keyturn.js' */
import { utf8 } from './bytes.js';
import { KeyturnError } from './errors.js';

/** Returns WebCrypto, which browsers withhold from pages served over plain HTTP. */
export function subtle() {
  if (!globalThis.crypto?.subtle) {
    throw new KeyturnError(
      'no_webcrypto',
      'this browser offers no WebCrypto here, so nothing can be decrypted. ' +
        'Open the page over HTTPS, from localhost or from a saved file',
    );
  }
  return globalThis.crypto.subtle;
}

/** No bytes here are backed by shared memory, which is all that the DOM's types exclude. @param {Bytes} bytes */
export function unshared(bytes) {
  return /** @type {Uint8Array<ArrayBuffer>} */ (bytes);
}

/** Returns a key that scripts can use but not export. @param {Bytes} bytes */
export function aesKey(bytes) {
  if (bytes.length !== 32) throw new KeyturnError('malformed', `a key has 32 bytes, and this one has ${bytes.length}`);
  return subtle().importKey('raw', unshared(bytes), 'AES-GCM', false, ['decrypt']);
}

/**
 * Returns the plaintext, or null if the tag does not match.
 * @param {Bytes | CryptoKey} key @param {Bytes} iv @param {Bytes} data ciphertext, then tag @param {string} additional
 * @returns {Promise<Bytes | null>}
 */
export async function decrypt(key, iv, data, additional) {
  const usable = key instanceof Uint8Array ? await aesKey(key) : key;
  const algorithm = { name: 'AES-GCM', iv: unshared(iv), additionalData: utf8(additional) };
  return subtle()
    .decrypt(algorithm, usable, unshared(data))
    .then(
      (plain) => new Uint8Array(plain),
      () => null,
    );
}
