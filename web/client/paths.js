import { fromBase64, strictText, toBase64url, utf8 } from './bytes.js';
import { quote } from './errors.js';
import { badBundle } from './zip.js';

/** Returns the path that a key id encodes, or ''. @param {string} id */
export function pathOfKey(id) {
  const encoded = id.slice(id.lastIndexOf(':') + 1);
  try {
    const bytes = fromBase64(encoded);
    return id.includes(':') && toBase64url(bytes) === encoded ? strictText(bytes) : '';
  } catch {
    return '';
  }
}

/** @param {string} path */
function isSafePath(path) {
  return (
    utf8(path).length <= 4096 &&
    !/\0|^\\|^.:[\\/]/.test(path) &&
    !path.split(/[\\/]/).includes('..') &&
    !path.split('/').some((part) => part === '' || part === '.')
  );
}

/**
 * Refuses names that a caller could not safely write below one folder.
 * @param {string[]} names of which a folder's ends in a slash
 */
export function checkPaths(names) {
  const files = new Set(names.filter((name) => !name.endsWith('/')));
  const seen = new Set();
  for (const name of names) {
    const path = name.replace(/\/$/, '');
    if (!isSafePath(path)) throw badBundle(`the name ${quote(name)} is not a plain relative path`);
    if (seen.has(path)) throw badBundle(`two entries are named ${quote(path)}`);
    seen.add(path);
    for (let slash = path.indexOf('/'); slash >= 0; slash = path.indexOf('/', slash + 1)) {
      if (files.has(path.slice(0, slash))) {
        throw badBundle(`${quote(path.slice(0, slash))} is both a file and a folder`);
      }
    }
  }
}
