/** @import { Bytes } from './keyturn.js' */
import { fromBase64, hasMagic, savedText, strictText } from './bytes.js';
import { KeyturnError } from './errors.js';
import { identityFromSeed } from './keywrap.js';

/** The bytes before the seed in PKCS#8, from the algorithm on (RFC 8410). */
const ed25519Header = [0x30, 0x05, 0x06, 0x03, 0x2b, 0x65, 0x70, 0x04, 0x22, 0x04, 0x20];

/** @param {string} why */
function badIdentity(why) {
  return new KeyturnError('invalid_identity', `this is no usable identity: ${why}`);
}

function ageIdentity() {
  return badIdentity('it is an age identity, which a browser cannot use. Use keyturn open --identity FILE');
}

/** @param {Bytes} der */
function pkcs8Seed(der) {
  const start = der[1] === 0x81 ? 6 : 5;
  if (!ed25519Header.every((byte, i) => der[start + i] === byte)) throw badIdentity('it is not an Ed25519 key');
  return der.subarray(start + ed25519Header.length).subarray(0, 32);
}

/** Follows OpenSSH's PROTOCOL.key. @param {Bytes} data */
function openSSHSeed(data) {
  if (!hasMagic(data, 'openssh-key-v1\0')) throw badIdentity('it is damaged');
  const view = new DataView(data.buffer, data.byteOffset, data.length);
  let at = 15;
  const field = () => {
    const start = at + 4;
    at = start + view.getUint32(at);
    return data.subarray(start, at);
  };
  if (strictText(field()) !== 'none') throw badIdentity('it has a passphrase, which only keyturn open can ask for');
  field(); // the KDF
  field(); // its options
  at += 4; // the number of keys
  field(); // the public key
  at += 12; // the private part's length, and two check numbers
  if (strictText(field()) !== 'ssh-ed25519') throw badIdentity('it is not an Ed25519 key');
  field(); // the public key again
  return field().subarray(0, 32);
}

/** @param {string} text */
function findSeed(text) {
  if (/^\s*(AGE-SECRET-KEY-|AGE-PLUGIN-|-----BEGIN AGE ENCRYPTED FILE)/im.test(text)) throw ageIdentity();
  if (text.startsWith('{')) {
    const jwk = JSON.parse(text);
    if (jwk.crv !== 'Ed25519' || !jwk.d) throw badIdentity('the JWK is not a private Ed25519 key');
    return fromBase64(jwk.d);
  }
  const [, kind, body] = /-----BEGIN ([A-Z ]*)PRIVATE KEY-----([^-]*)-----END/.exec(text.replaceAll('\\n', '\n')) ?? [];
  if (body === undefined) throw badIdentity('it holds no private key. Choose the file that keyturn identity new wrote');
  const der = fromBase64(body.replace(/\s/g, ''));
  if (kind === 'ENCRYPTED ') throw badIdentity('it has a passphrase');
  return kind === 'OPENSSH ' ? openSSHSeed(der) : pkcs8Seed(der);
}

/** Returns the DID in the comment that keyturn identity new writes, or ''. @param {string | Bytes} file */
function namedDID(file) {
  return /^\s*#\s*(did:key:\w+)\s*$/m.exec(savedText(file))?.[1] ?? '';
}

/** @param {string | Bytes} file @param {{did?: string}} [options] */
export async function readIdentity(file, options = {}) {
  if (typeof file !== 'string' && hasMagic(file, 'age-encryption.org/')) throw ageIdentity();
  let seed;
  try {
    seed = findSeed(savedText(file));
  } catch (error) {
    // A parser's own message may quote the key.
    throw error instanceof KeyturnError ? error : badIdentity('it is damaged');
  }
  if (seed.length !== 32) throw badIdentity('it is cut short');
  const did = options.did?.trim() || namedDID(file);
  if (!did) {
    throw new KeyturnError(
      'invalid_identity',
      'this file does not name its DID, so give that too: keyturn identity show FILE prints it',
    );
  }
  if (!did.startsWith('did:key:z')) throw new KeyturnError('unsupported_did', 'the DID must start with did:key:z');
  return identityFromSeed(seed, did);
}
