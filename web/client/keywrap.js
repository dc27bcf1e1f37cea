/** @import { Bytes, Identity } from './keyturn.js' */
import { concat, fromBase64, hasMagic, utf8 } from './bytes.js';
import { KeyturnError } from './errors.js';
import { subtle, unshared } from './gcm.js';
import { openTagFirst } from './seal.js';

// WebCrypto takes a private key only as PKCS#8; this is the part before the scalar (RFC 8410).
const x25519Header = 'MC4CAQAwBQYDK2VuBCIEIA';

/** @param {CryptoKey} secret @param {Bytes} point */
async function agree(secret, point) {
  const peer = await subtle().importKey('raw', unshared(point), 'X25519', false, []);
  return new Uint8Array(await subtle().deriveBits({ name: 'X25519', public: peer }, secret, 256));
}

/**
 * Maps an Ed25519 seed to X25519, which clamps the scalar itself.
 * @param {Bytes} seed
 * @param {string} did
 * @returns {Promise<Identity>}
 */
export async function identityFromSeed(seed, did) {
  const scalar = new Uint8Array(await subtle().digest('SHA-512', unshared(seed)), 0, 32);
  const secret = await subtle()
    .importKey('pkcs8', concat(fromBase64(x25519Header), scalar), 'X25519', false, ['deriveBits'])
    .catch((cause) => {
      throw new KeyturnError(
        'no_webcrypto',
        'this browser has no X25519, which an identity needs. Update it, or use keyturn open',
        { cause },
      );
    });
  const basePoint = concat(Uint8Array.of(9), new Uint8Array(31));
  const own = await agree(secret, basePoint);
  return {
    did,
    async unwrap(wrapped, keyId) {
      if (!hasMagic(wrapped, 'wbkw1')) throw new KeyturnError('not_wrapped', 'the data is not a wbkw1 envelope');
      if (wrapped.length < 65) throw new KeyturnError('malformed', 'the wbkw1 envelope is cut short');
      const failed = new KeyturnError(
        'unwrap_failed',
        `this identity does not open the key: its DID is not ${did}, or the key has another id or has been altered`,
      );
      const ephemeral = wrapped.subarray(5, 37);
      const shared = await agree(secret, ephemeral).catch(() => null);
      if (!shared?.some(Boolean)) throw failed; // a low-order point
      const kek = await subtle().digest('SHA-256', concat(utf8('wbkw1-kek'), shared, ephemeral, own, utf8(keyId)));
      const key = await openTagFirst(wrapped.subarray(37), new Uint8Array(kek), keyId);
      if (!key) throw failed;
      return key;
    },
  };
}
