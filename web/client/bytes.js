/** @import { Bytes } from './keyturn.js' */

/** @param {string} text */
export function utf8(text) {
  return new TextEncoder().encode(text);
}

/** @param {Bytes[]} parts */
export function concat(...parts) {
  const joined = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

/** @param {Bytes} bytes @param {string} magic */
export function hasMagic(bytes, magic) {
  return utf8(magic).every((byte, i) => bytes[i] === byte);
}

/** Decodes either alphabet, padded or not, and throws on anything else. @param {string} text */
export function fromBase64(text) {
  const binary = atob(text.replaceAll('-', '+').replaceAll('_', '/'));
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) bytes[i] = binary.charCodeAt(i);
  return bytes;
}

/** @param {Bytes} bytes */
export function toBase64(bytes) {
  let binary = '';
  for (let i = 0; i < bytes.length; i += 0x2000) binary += String.fromCharCode(...bytes.subarray(i, i + 0x2000));
  return btoa(binary);
}

/** @param {Bytes} bytes */
export function toBase64url(bytes) {
  return toBase64(bytes).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
}

/** Throws unless the bytes are UTF-8. @param {Bytes} bytes */
export function strictText(bytes) {
  return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes);
}

/**
 * Reads text as an editor may have saved it: UTF-8 or UTF-16, with or without a byte order mark.
 * @param {string | Bytes} file
 */
export function savedText(file) {
  if (typeof file === 'string') return file.trim();
  const [first, second] = file;
  let encoding = 'utf-8';
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) encoding = 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) encoding = 'utf-16be';
  return new TextDecoder(encoding).decode(file).trim();
}
