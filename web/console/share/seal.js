// Seals files into a bundle of ktstream1 entries.
/** @import { Bytes } from '../../client/keyturn.js' */
import { toBase64, toBase64url, utf8 } from '../../client/bytes.js';
import { unshared } from '../../client/gcm.js';
import { sealStream, streamAlgorithm } from '../../client/stream.js';
import { crc32 } from '../../client/zip.js';
import { zipAround } from '../../reader/save.js';

const manifestName = 'manifest.json';

/** Returns a free name for the sender's own manifest.json, if there is one. @param {Iterable<string>} paths */
function userManifestName(paths) {
  const taken = new Set(Array.from(paths, (path) => path.split('/')[0]));
  if (!taken.has(manifestName)) return undefined;
  let name = 'manifest.user.json';
  for (let n = 2; taken.has(name); n++) name = `manifest.user-${n}.json`;
  return name;
}

/**
 * Each piece goes into a Blob at once, which the browser may keep on disk.
 * @param {string} path
 * @param {AsyncIterable<Bytes> | Bytes[]} pieces
 * @param {(bytes: number) => void} [advanced]
 */
async function entryOf(path, pieces, advanced) {
  const blobs = [];
  let crc = 0;
  for await (const piece of pieces) {
    blobs.push(new Blob([unshared(piece)]));
    crc = crc32(piece, crc);
    advanced?.(piece.length);
  }
  const content = new Blob(blobs);
  return { path, content, size: content.size, crc };
}

/**
 * @param {string} workbook
 * @param {string} edition its prefix
 * @param {Map<string, File>} files
 * @param {(bytes: number) => void} advanced
 */
export async function sealFiles(workbook, edition, files, advanced) {
  const userManifest = userManifestName(files.keys());
  const keys = [];
  const refs = [];
  const entries = [];
  for (const [path, file] of files) {
    const id = `${edition}:${toBase64url(utf8(path))}`;
    const key = crypto.getRandomValues(new Uint8Array(32));
    const name = path.replace(/^manifest\.json(?=\/|$)/, userManifest ?? '');
    const entry = await entryOf(name, sealStream(file, key, id), advanced).catch((cause) => {
      throw new Error(`the file ${path} cannot be read. If it has changed, choose the files again`, { cause });
    });
    entries.push(entry);
    keys.push({ key_id: id, key: toBase64(key) });
    refs.push([name, { key_id: id, algo: streamAlgorithm }]);
  }
  const now = new Date();
  const manifest = {
    id: workbook,
    format: 'wbundle/1',
    created: Math.floor(now.getTime() / 1000),
    posture: 'gated_route',
    user_manifest: userManifest,
    key_refs: Object.fromEntries(refs),
  };
  entries.push(await entryOf(manifestName, [utf8(JSON.stringify(manifest))]));
  return { keys, bundle: new Blob(zipAround(entries, now), { type: 'application/zip' }) };
}
