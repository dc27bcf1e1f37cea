// Reads and writes ktstream1 entries: after the magic, Tink's AES256_GCM_HKDF_1MB.
/** @import { Bytes } from './keyturn.js' */
/** @import { Ranges } from './ranges.js' */
import { concat, hasMagic, utf8 } from './bytes.js';
import { KeyturnError } from './errors.js';
import { decrypt, subtle, unshared } from './gcm.js';

/** @typedef {{size: number, pieces(start: number, end: number): AsyncGenerator<Bytes>}} Plaintext */

export const streamAlgorithm = 'aes-256-gcm-hkdf-1mb';
const magic = 'ktstream1';
const tinkHeader = 40;
const tagSize = 16;
const segmentSize = 2 ** 20;
const segmentContent = segmentSize - tagSize;

/** Where segment n starts in the entry. @param {number} n */
const segmentStart = (n) => magic.length + Math.max(n * segmentSize, tinkHeader);
/** Where segment n starts in the plaintext. @param {number} n */
const contentStart = (n) => Math.max(n * segmentContent - tinkHeader, 0);
/** @param {number} sealedSize */
const lastSegment = (sealedSize) => Math.floor(Math.max(sealedSize - magic.length - 1, 0) / segmentSize);

/** Returns the size of the plaintext. @param {number} sealedSize */
export function streamSize(sealedSize) {
  const last = lastSegment(sealedSize);
  return contentStart(last) + Math.max(0, sealedSize - segmentStart(last) - tagSize);
}

function altered() {
  return new KeyturnError('auth_failed', 'the key or the key id is wrong, or the data has been altered');
}

/**
 * The header ends in a salt of 32 bytes and 7 that start each nonce.
 * @param {Bytes} header @param {Bytes} key @param {string} keyId @param {KeyUsage} usage
 */
async function deriveKey(header, key, keyId, usage) {
  return subtle().deriveKey(
    { name: 'HKDF', hash: 'SHA-256', salt: unshared(header.subarray(-39, -7)), info: utf8(keyId) },
    await subtle().importKey('raw', unshared(key), 'HKDF', false, ['deriveKey']),
    { name: 'AES-GCM', length: 256 },
    false,
    [usage],
  );
}

/** @param {Bytes} header @param {number} n @param {boolean} isLast */
function nonceOf(header, n, isLast) {
  return concat(header.subarray(-7), Uint8Array.of(n >>> 24, n >>> 16, n >>> 8, n, isLast ? 1 : 0));
}

/** Yields the entry's header, and then each segment. @param {Blob} content @param {Bytes} key @param {string} keyId */
export async function* sealStream(content, key, keyId) {
  const header = concat(utf8(magic), Uint8Array.of(tinkHeader), crypto.getRandomValues(new Uint8Array(tinkHeader - 1)));
  const segmentKey = await deriveKey(header, key, keyId, 'encrypt');
  yield header;
  for (let n = 0, isLast = false; !isLast; n++) {
    isLast = contentStart(n + 1) >= content.size;
    const plain = await content.slice(contentStart(n), contentStart(n + 1)).arrayBuffer();
    yield new Uint8Array(
      await subtle().encrypt({ name: 'AES-GCM', iv: nonceOf(header, n, isLast) }, segmentKey, plain),
    );
  }
}

/** @param {Ranges} entry @param {Bytes} key @param {string} keyId @returns {Promise<Plaintext>} */
export async function openStream(entry, key, keyId) {
  const header = await entry.read(0, segmentStart(0));
  if (!hasMagic(header, magic)) throw new KeyturnError('not_sealed', 'the data is not a ktstream1 entry');
  if (entry.size < segmentStart(0) + tagSize) throw new KeyturnError('malformed', 'the ktstream1 entry is cut short');
  if (header[magic.length] !== tinkHeader) throw altered();
  const segmentKey = await deriveKey(header, key, keyId, 'decrypt');
  const [size, last] = [streamSize(entry.size), lastSegment(entry.size)];
  /** @param {number} offset */
  const segmentOf = (offset) => (offset >= size ? last : Math.floor((offset + tinkHeader) / segmentContent));
  return {
    size,
    // A read that reaches the end checks the last segment, since a cut shows nowhere else.
    async *pieces(start, end) {
      const final = end >= size ? last : segmentOf(end - 1);
      for (let n = segmentOf(start); n <= final; n++) {
        const nonce = nonceOf(header, n, n === last);
        const plain = await decrypt(segmentKey, nonce, await entry.read(segmentStart(n), segmentStart(n + 1)), '');
        if (!plain) throw altered();
        yield plain.subarray(Math.max(start - contentStart(n), 0), Math.max(end - contentStart(n), 0));
      }
    },
  };
}
