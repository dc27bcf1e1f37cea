// Reads a zip as PKWARE's APPNOTE describes it, from its central directory.
/** @import { Bytes } from './keyturn.js' */
import { strictText } from './bytes.js';
import { KeyturnError, quote } from './errors.js';
import { unshared } from './gcm.js';

/** @typedef {{name: string, size: number, crc: number, deflated: boolean, data: Bytes}} ZipFile */

const maxZipFiles = 1_000_001;
const seeZip64 = 0xffffffff;

const crcTable = Uint32Array.from({ length: 256 }, (_, n) => {
  for (let bit = 0; bit < 8; bit++) n = n & 1 ? 0xedb88320 ^ (n >>> 1) : n >>> 1;
  return n;
});

/** @param {Bytes} bytes */
export function crc32(bytes) {
  let crc = -1;
  for (let i = 0; i < bytes.length; i++) crc = crcTable[(crc ^ bytes[i]) & 0xff] ^ (crc >>> 8);
  return ~crc >>> 0;
}

/** @param {string} why */
export function badBundle(why) {
  return new KeyturnError('invalid_bundle', `this is not a valid bundle: ${why}`);
}

/** @param {DataView} view @param {number} at */
function uint64(view, at) {
  return Number(view.getBigUint64(at, true));
}

/** @param {DataView} view */
function findDirectory(view) {
  let end = view.byteLength - 22;
  const earliest = end - 0xffff;
  while (view.getUint32(end, true) !== 0x06054b50 || end + 22 + view.getUint16(end + 20, true) > view.byteLength) {
    if (--end < earliest) throw new RangeError();
  }
  if (end < 20 || view.getUint32(end - 20, true) !== 0x07064b50) {
    return { count: view.getUint16(end + 10, true), start: view.getUint32(end + 16, true) };
  }
  const end64 = uint64(view, end - 12);
  return { count: uint64(view, end64 + 32), start: uint64(view, end64 + 48) };
}

/**
 * Returns size, packed size and offset, each from the zip64 field if it is there.
 * @param {DataView} view
 * @param {number} header
 */
function readExtent(view, header) {
  const values = [24, 20, 42].map((field) => view.getUint32(header + field, true));
  let extra = header + 46 + view.getUint16(header + 28, true);
  const end = extra + view.getUint16(header + 30, true);
  for (; extra + 4 <= end; extra += 4 + view.getUint16(extra + 2, true)) {
    let next = extra - 4;
    if (view.getUint16(extra, true) === 1) {
      return values.map((value) => (value === seeZip64 ? uint64(view, (next += 8)) : value));
    }
  }
  return values;
}

/** @param {Bytes} zip @param {DataView} view @param {number} header @returns {ZipFile} */
function readHeader(zip, view, header) {
  if (view.getUint32(header, true) !== 0x02014b50) throw new RangeError();
  const name = strictText(zip.subarray(header + 46, header + 46 + view.getUint16(header + 28, true)));
  const method = view.getUint16(header + 10, true);
  const fromUnix = [3, 19].includes(view.getUint8(header + 5));
  const kind = fromUnix ? view.getUint16(header + 40, true) & 0o170000 : 0;
  if (view.getUint16(header + 8, true) & 1) throw badBundle(`${quote(name)} uses zip encryption`);
  if (method !== 0 && method !== 8) throw badBundle(`${quote(name)} is neither stored nor deflated`);
  if (![0, 0o100000, 0o040000].includes(kind)) throw badBundle(`${quote(name)} is a link or a special file`);
  const [size, packed, local] = readExtent(view, header);
  const start = local + 30 + view.getUint16(local + 26, true) + view.getUint16(local + 28, true);
  if (view.getUint32(local, true) !== 0x04034b50 || start + packed > zip.length) throw new RangeError();
  if (method === 0 && size !== packed) throw badBundle(`${quote(name)} has a false size`);
  return {
    name,
    size,
    crc: view.getUint32(header + 16, true),
    deflated: method === 8,
    data: zip.subarray(start, start + packed),
  };
}

/** @param {Bytes} zip */
export function listZip(zip) {
  const view = new DataView(zip.buffer, zip.byteOffset, zip.length);
  const files = [];
  try {
    const { count, start } = findDirectory(view);
    if (count > maxZipFiles) throw new KeyturnError('too_large', 'the bundle has more than 1,000,000 entries');
    for (let header = start; files.length < count;) {
      files.push(readHeader(zip, view, header));
      header +=
        46 + view.getUint16(header + 28, true) + view.getUint16(header + 30, true) + view.getUint16(header + 32, true);
    }
  } catch (error) {
    if (error instanceof KeyturnError) throw error;
    throw badBundle(error instanceof RangeError ? 'the zip is damaged or cut short' : 'a name is not UTF-8');
  }
  if (files.reduce((sum, file) => sum + file.data.length, 0) > zip.length) throw badBundle('its entries overlap');
  if (files.reduce((sum, file) => sum + file.size, 0) > 2 ** 30 + 100 * zip.length) {
    throw new KeyturnError('too_large', 'the bundle unpacks to far more than its own size');
  }
  return files;
}

/** Stops as soon as the data outgrows its stated size. @param {ZipFile} file */
async function inflate(file) {
  const reader = new Blob([unshared(file.data)])
    .stream()
    .pipeThrough(new DecompressionStream('deflate-raw'))
    .getReader();
  const out = new Uint8Array(file.size);
  let filled = 0;
  try {
    for (let chunk; !(chunk = await reader.read()).done; filled += chunk.value.length) out.set(chunk.value, filled);
  } catch {
    filled = -1;
    reader.cancel().catch(() => {});
  }
  if (filled !== file.size) throw badBundle(`${quote(file.name)} is damaged, or has a false size`);
  return out;
}

/** @param {ZipFile} file @param {boolean} checked false where a GCM tag does the checking */
export async function unzip(file, checked) {
  const bytes = file.deflated ? await inflate(file) : file.data;
  if (checked && crc32(bytes) !== file.crc) throw badBundle(`${quote(file.name)} fails its checksum`);
  return bytes;
}
