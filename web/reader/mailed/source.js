/** @import { Bundle, Bytes, KeySource } from '../../client/keyturn.js' */
/** @import { Source } from '../source.js' */
import { unshared } from '../../client/gcm.js';
import { toldError } from '../../client/transport.js';
import { dataURL, mediaType } from '../media.js';
import { findFile } from '../paths.js';
import { saveFile, zipParts } from '../save.js';
import { bundlePages } from './pages.js';

// A string holds about 500 MB, and base64 adds a third.
const largestEmbedded = 100_000_000;

/** Gives what these keys open. @param {Bundle} bundle @param {Map<string, Bytes>} keys @returns {Source} */
export function bundleSource(bundle, keys) {
  /** @type {KeySource} */
  const held = { keys: async (ids) => ids.map((id) => keys.get(id) ?? toldError({ code: 'not_found' })) };
  const files = bundle.entries.map(({ path, size, keyId }) => ({ path, size, locked: !!keyId && !keys.has(keyId) }));
  const readable = new Map(files.filter((file) => !file.locked).map((file) => [file.path, file]));
  /** @type {Map<string, string>} */
  const addresses = new Map();

  /** @param {string} path */
  const newAddress = async (path) => {
    const [type, bytes] = [mediaType(path), await bundle.read(path, held)];
    // Opened in a tab, a blob: of SVG would run its scripts with this page's origin.
    if (type === 'image/svg+xml') return dataURL(path, bytes);
    return URL.createObjectURL(new Blob([unshared(bytes)], { type }));
  };

  /** @param {string} path */
  const readForPage = async (path) => {
    const file = findFile(readable, path);
    return file && file.size <= largestEmbedded ? { path: file.path, bytes: await bundle.read(file.path, held) } : null;
  };

  return {
    name: bundle.id,
    files,
    async check() {},
    content: (path) => bundle.file(path, held),
    async address(path) {
      const address = addresses.get(path) ?? (await newAddress(path));
      addresses.set(path, address);
      return address;
    },
    pages: (events) => bundlePages(readForPage, events),
    save: async (path) => saveFile(path, [await bundle.read(path, held)]),
    async saveAll() {
      const contents = new Map();
      for (const path of readable.keys()) contents.set(path, await bundle.read(path, held));
      saveFile(`${bundle.id}.zip`, zipParts(contents, bundle.created));
    },
  };
}
