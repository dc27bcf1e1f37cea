// What the addresses in a workbook's files mean.
/** @import { Place } from './source.js' */

// The files are thought of as a site at this address, which no request ever goes to.
const root = 'https://workbook.invalid/';

/** @param {string} path */
export const encodePath = (path) => path.split('/').map(encodeURIComponent).join('/');

/** @param {string} path */
export const baseName = (path) => path.slice(path.lastIndexOf('/') + 1);

/** Returns the address against which a file's references are resolved. @param {string} path */
export const baseOf = (path) => root + encodePath(path);

/** Leaves a text with a stray percent sign as it is. @param {string} text */
export function decodePercents(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/**
 * Returns the place that a reference means, or null if it leads out of the workbook.
 * @param {string} reference @param {string} base @returns {Place | null}
 */
export function resolve(reference, base) {
  const url = URL.canParse(reference, base) ? new URL(reference, base) : null;
  if (!url?.href.startsWith(root)) return null;
  // A bare # stays within its page, but url.hash does not show it.
  return { path: decodePercents(url.pathname).slice(1), hash: url.hash || (url.href.endsWith('#') ? '#' : '') };
}

/**
 * Returns the file that a path means, as a web server would: itself, a folder's index, or the page of that name.
 * @template File @param {Map<string, File>} files @param {string} path
 */
export function findFile(files, path) {
  const folder = path.replace(/([^/])$/, '$1/');
  // A Mac may save a name with its accents apart from their letters.
  return [path, `${folder}index.html`, `${folder}index.htm`, `${path}.html`]
    .flatMap((name) => [name, name.normalize('NFC'), name.normalize('NFD')])
    .map((name) => files.get(name))
    .find(Boolean);
}
