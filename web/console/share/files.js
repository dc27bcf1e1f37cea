// Turns what a sender drops or picks into a workbook's files.
import { checkPaths } from '../../client/paths.js';

/** @typedef {Array<[path: string, file: File]>} Found */
/** @typedef {{name: string, files: Map<string, File>, size: number, leftOut: string[]}} Choice */

// The zip that the browser writes has no 64-bit fields. These leave room for names and the manifest.
const maxFiles = 65_000;
const maxSize = 4e9;

/** @param {FileList} list @returns {Found} */
export function pickedFiles(list) {
  return Array.from(list, (file) => [file.webkitRelativePath || file.name, file]);
}

/** @param {FileSystemEntry} entry @param {Found} found */
async function walk(entry, found) {
  if (found.length > maxFiles) return;
  if (entry.isFile) {
    const file = await new Promise((...settle) => /** @type {FileSystemFileEntry} */ (entry).file(...settle));
    found.push([entry.fullPath.slice(1), file]);
    return;
  }
  // A reader gives a folder's entries a few at a time.
  const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
  for (let some; (some = await new Promise((...settle) => reader.readEntries(...settle))).length > 0;) {
    for (const child of some) await walk(child, found);
  }
}

/** It must be called during the drop, after which the browser empties transfer. @param {DataTransfer} transfer */
export async function droppedFiles(transfer) {
  const entries = [...transfer.items].flatMap((item) => item.webkitGetAsEntry() ?? []);
  if (entries.length === 0) return pickedFiles(transfer.files);
  /** @type {Found} */
  const found = [];
  for (const entry of entries) await walk(entry, found);
  return found;
}

/**
 * Makes a single folder the workbook's root. Hidden files in a folder are left out, since a sender does not see
 * them, and .git or .env would reach every reader.
 * @param {Found} found
 * @returns {Choice}
 */
export function choose(found) {
  if (found.length > maxFiles) throw new Error('these are too many files for a browser: use keyturn share');
  if (found.some(([, file]) => file.name === '.keyturnignore')) {
    throw new Error('this folder has a .keyturnignore, which only keyturn share follows: use that');
  }
  const top = found[0]?.[0].split('/')[0] ?? '';
  const root = found.every(([path]) => path.startsWith(`${top}/`)) ? `${top}/` : '';
  const leftOut = new Set();
  const kept = found.filter(([path]) => {
    const hidden = /^.*?\/\.[^/]*/.exec(path);
    if (hidden) leftOut.add(hidden[0].slice(root.length));
    return !hidden;
  });
  if (kept.length === 0) throw new Error('there is no file to share');
  const paths = kept.map(([path]) => path.slice(root.length));
  checkPaths(paths);
  const size = kept.reduce((sum, [, file]) => sum + file.size, 0);
  if (size > maxSize) throw new Error('more than 4 GB is too much for a browser: use keyturn share');
  const name = root ? top : paths.length === 1 ? top.replace(/(?<=.)\.[^.]*$/, '') : '';
  return { name, files: new Map(paths.map((path, i) => [path, kept[i][1]])), size, leftOut: [...leftOut] };
}
