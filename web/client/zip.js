// Reads a zip as PKWARE's APPNOTE describes it, from its central directory.
/** @import { Bytes } from './keyturn.js' */
/** @import { Ranges } from './ranges.js' */
import { strictText } from './bytes.js';
import { KeyturnError, quote } from './errors.js';
import { unshared } from './gcm.js';
import { rangesOfBytes } from './ranges.js';

/**
 * @typedef {object} ZipFile
 * @property {string} name
 * @property {number} size
 * @property {number} packed
 * @property {number} crc
 * @property {boolean} deflated
 * @property {boolean} fromUnix
 * @property {number | undefined} ownTime its time, if its header is otherwise as keyturn writes one
 * @property {Ranges} zip
 * @property {number} local where its local header is in the zip
 */

const maxZipFiles = 1_000_001;
const seeZip64 = 0xffffffff;

const crcTable = Uint32Array.from({ length: 256 }, (_, n) => {
  for (let bit = 0; bit < 8; bit++) n = n & 1 ? 0xedb88320 ^ (n >>> 1) : n >>> 1;
  return n;
});

/** @param {Bytes} bytes @param {number} before the sum of what comes before them */
export function crc32(bytes, before = 0) {
  let crc = ~before;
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

function damaged() {
  return badBundle('the zip is damaged or cut short');
}

/** @param {Bytes} bytes */
function viewOf(bytes) {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** @param {Ranges} zip */
async function findDirectory(zip) {
  const view = viewOf(await zip.read(Math.max(0, zip.size - 0xffff - 42), zip.size));
  let end = view.byteLength - 22;
  const earliest = end - 0xffff;
  while (view.getUint32(end, true) !== 0x06054b50 || end + 22 + view.getUint16(end + 20, true) > view.byteLength) {
    if (--end < earliest) throw new RangeError();
  }
  if (end < 20 || view.getUint32(end - 20, true) !== 0x07064b50) {
    return { count: view.getUint16(end + 10, true), start: view.getUint32(end + 16, true) };
  }
  const end64 = uint64(view, end - 12);
  const record = viewOf(await zip.read(end64, end64 + 56));
  return { count: uint64(record, 32), start: uint64(record, 48) };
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

/** @param {Ranges} zip @param {Bytes} directory @param {number} header @returns {ZipFile} */
function readHeader(zip, directory, header) {
  const view = viewOf(directory);
  if (view.getUint32(header, true) !== 0x02014b50) throw new RangeError();
  const name = strictText(directory.subarray(header + 46, header + 46 + view.getUint16(header + 28, true)));
  const method = view.getUint16(header + 10, true);
  const fromUnix = [3, 19].includes(view.getUint8(header + 5));
  const kind = fromUnix ? view.getUint16(header + 40, true) & 0o170000 : 0;
  if (view.getUint16(header + 8, true) & 1) throw badBundle(`${quote(name)} uses zip encryption`);
  if (method !== 0 && method !== 8) throw badBundle(`${quote(name)} is neither stored nor deflated`);
  if (![0, 0o100000, 0o040000].includes(kind)) throw badBundle(`${quote(name)} is a link or a special file`);
  const [size, packed, local] = readExtent(view, header);
  if (local + 30 + packed > zip.size) throw new RangeError();
  const likeOurs = view.getUint16(header + 4, true) === 0x314 && view.getUint16(header + 8, true) & 0x800;
  if (method === 0 && size !== packed) throw badBundle(`${quote(name)} has a false size`);
  return {
    name,
    size,
    crc: view.getUint32(header + 16, true),
    deflated: method === 8,
    packed,
    fromUnix,
    ownTime: likeOurs ? view.getUint32(header + 12, true) : undefined,
    zip,
    local,
  };
}

/** @param {Ranges} zip */
export async function listZip(zip) {
  const files = [];
  try {
    const { count, start } = await findDirectory(zip);
    if (count > maxZipFiles) throw new KeyturnError('too_large', 'the bundle has more than 1,000,000 entries');
    const directory = await zip.read(start, zip.size);
    const view = viewOf(directory);
    for (let header = 0; files.length < count;) {
      files.push(readHeader(zip, directory, header));
      header +=
        46 + view.getUint16(header + 28, true) + view.getUint16(header + 30, true) + view.getUint16(header + 32, true);
    }
  } catch (error) {
    if (error instanceof RangeError) throw damaged();
    throw error instanceof TypeError ? badBundle('a name is not UTF-8; was the bundle zipped again?') : error;
  }
  if (files.reduce((sum, file) => sum + file.packed, 0) > zip.size) throw badBundle('its entries overlap');
  if (files.reduce((sum, file) => sum + file.size, 0) > 2 ** 30 + 100 * zip.size) {
    throw new KeyturnError('too_large', 'the bundle unpacks to far more than its own size');
  }
  return files;
}

/** Stops as soon as the data outgrows its stated size. @param {ZipFile} file @param {Bytes} packed */
async function inflate(file, packed) {
  const reader = new Blob([unshared(packed)]).stream().pipeThrough(new DecompressionStream('deflate-raw')).getReader();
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

/** Returns a file's data. Only a deflated one is read now. @param {ZipFile} file @returns {Promise<Ranges>} */
export async function rangesOfFile(file) {
  const { zip, local, packed } = file;
  const header = viewOf(await zip.read(local, local + 30));
  const data = local + 30 + header.getUint16(26, true) + header.getUint16(28, true);
  if (header.getUint32(0, true) !== 0x04034b50 || data + packed > zip.size) throw damaged();
  if (file.deflated) return rangesOfBytes(await inflate(file, await zip.read(data, data + packed)));
  return { size: packed, read: (start, end) => zip.read(data + start, data + Math.min(end, packed)) };
}

/** @param {ZipFile} file @param {boolean} checked false where a GCM tag does the checking */
export async function unzip(file, checked) {
  const bytes = await (await rangesOfFile(file)).read(0, file.size);
  if (checked && crc32(bytes) !== file.crc) throw badBundle(`${quote(file.name)} fails its checksum`);
  return bytes;
}
