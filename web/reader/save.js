/** @import { Bytes } from '../client/keyturn.js' */
import { utf8 } from '../client/bytes.js';
import { unshared } from '../client/gcm.js';
import { crc32 } from '../client/zip.js';
import { h } from '../ui/dom.js';
import { baseName } from './paths.js';

/** @param {string} path @param {Bytes[]} parts */
export function saveFile(path, parts) {
  const href = URL.createObjectURL(new Blob(parts.map(unshared), { type: 'application/octet-stream' }));
  h('a', { href, download: baseName(path) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** @param {number[]} values of 16 bits each */
function words(...values) {
  return Uint8Array.from(values.flatMap((value) => [value & 0xff, value >>> 8]));
}

/** @param {number} value */
function halves(value) {
  return [value & 0xffff, value >>> 16];
}

/** Returns the parts of a zip without compression. @param {Map<string, Bytes>} files @param {Date} date */
export function zipParts(files, date) {
  const entries = Array.from(files, ([path, content]) => ({
    path,
    content,
    size: content.length,
    crc: crc32(content),
  }));
  return zipAround(entries, date);
}

/**
 * Does the same for content that need not be in memory.
 * @template T @param {Array<{path: string, content: T, size: number, crc: number}>} entries @param {Date} date
 */
export function zipAround(entries, date) {
  const day = ((Math.max(1980, date.getFullYear()) - 1980) << 9) | ((date.getMonth() + 1) << 5) | date.getDate();
  const time = (date.getHours() << 11) | (date.getMinutes() << 5);
  const utf8Names = 0x800;
  const body = [];
  const directory = [];
  let offset = 0;
  let directorySize = 0;
  for (const { path, content, size, crc } of entries) {
    const name = utf8(path);
    const shared = [20, utf8Names, 0, time, day, ...halves(crc), ...halves(size), ...halves(size), name.length, 0];
    body.push(words(0x4b50, 0x0403, ...shared), name, content);
    directory.push(words(0x4b50, 0x0201, 0x0314, ...shared, 0, 0, 0, 0, 0o100644, ...halves(offset)), name);
    offset += 30 + name.length + size;
    directorySize += 46 + name.length;
  }
  if (entries.length >= 0xffff || offset + directorySize >= 2 ** 32) {
    throw new Error('this is too much for one download: use keyturn open');
  }
  return body.concat(
    directory,
    words(0x4b50, 0x0605, 0, 0, entries.length, entries.length, ...halves(directorySize), ...halves(offset), 0),
  );
}
