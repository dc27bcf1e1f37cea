// Undoes what happens to a bundle that is unpacked and zipped again. docs/reference/formats.md has the rules.
/** @import { ZipFile } from './zip.js' */

const litter = /^__MACOSX\/|(^|\/)(\._[^/]*|\.DS_Store|Thumbs\.db|desktop\.ini)\/?$/i;

/** Takes off a folder that holds the whole bundle, and PowerShell's backslashes. @param {ZipFile[]} files */
export function undoFolder(files) {
  if (!files.some((file) => file.fromUnix || file.name.includes('/'))) {
    files = files.map((file) => ({ ...file, name: file.name.replaceAll('\\', '/') }));
  }
  const [folder = ''] = files
    .flatMap(({ name }) => /^(.*\/|)manifest\.json$/s.exec(name)?.[1] ?? [])
    .sort((a, b) => a.length - b.length);
  /** @param {ZipFile} file */
  const isAbove = ({ name }) => name.endsWith('/') && folder.startsWith(name);
  const isAlone = files.every((file) => file.name.startsWith(folder) || isAbove(file) || litter.test(file.name));
  if (!folder || !isAlone || /^\/|(^|\/)\.\.\//.test(folder)) return files;
  return files
    .filter((file) => file.name.startsWith(folder) && !isAbove(file))
    .map((file) => ({ ...file, name: file.name.slice(folder.length) }));
}

/** Returns the date and time as a zip holds them. @param {Date} at */
function zipTime(at) {
  const date = ((at.getUTCFullYear() - 1980) << 9) | ((at.getUTCMonth() + 1) << 5) | at.getUTCDate();
  return date * 2 ** 16 + ((at.getUTCHours() << 11) | (at.getUTCMinutes() << 5) | (at.getUTCSeconds() >> 1));
}

/**
 * Gives sealed entries back their names, and drops what a file manager added.
 * @param {ZipFile[]} files @param {Map<string, unknown>} refs @param {Date} created
 */
export function undoNames(files, refs, created) {
  /** @param {string} name */
  const plain = (name) => name.replaceAll('\\', '/').normalize();
  const present = new Set(files.map((file) => file.name));
  const lost = new Map([...refs.keys()].flatMap((name) => (present.has(name) ? [] : [[plain(name), name]])));
  // Public names were decomposed along with the sealed ones, and may share their folders.
  const compose = files.some(({ name }) => name !== name.normalize() && lost.get(plain(name)) === plain(name));
  return files
    .map((file) => {
      if (refs.has(file.name)) return file;
      return { ...file, name: lost.get(plain(file.name)) ?? (compose ? file.name.normalize() : file.name) };
    })
    .filter((file) => refs.has(file.name) || file.ownTime === zipTime(created) || !litter.test(file.name));
}
