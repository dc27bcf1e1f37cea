/** @import { Bytes } from './keyturn.js' */
import { concat, hasMagic } from './bytes.js';
import { KeyturnError } from './errors.js';
import { decrypt } from './gcm.js';

export const sealOverhead = 35;

/** Opens iv(12) ‖ tag(16) ‖ ciphertext. @param {Bytes} body @param {Bytes | CryptoKey} key @param {string} keyId */
export function openTagFirst(body, key, keyId) {
  return decrypt(key, body.subarray(0, 12), concat(body.subarray(28), body.subarray(12, 28)), keyId);
}

/** @param {Bytes} envelope @param {Bytes | CryptoKey} key @param {string} keyId */
export async function openSealed(envelope, key, keyId) {
  if (!hasMagic(envelope, 'wbseal1')) throw new KeyturnError('not_sealed', 'the data is not a wbseal1 envelope');
  if (envelope.length < sealOverhead) throw new KeyturnError('malformed', 'the wbseal1 envelope is cut short');
  const plain = await openTagFirst(envelope.subarray(7), key, keyId);
  if (!plain) throw new KeyturnError('auth_failed', 'the key or the key id is wrong, or the data has been altered');
  return plain;
}
