// Fetches the SVG files that a served page's use elements name.
import { belowRoot, isInside, resolve } from './addresses.js';
import { copySprite, spritePrefix } from './sprite-copy.js';

/** The prefix of each file that has been asked for. @type {Map<string, string>} */
const prefixes = new Map();
let asked = 0;

/** @param {string} file */
function addSprite(file) {
  const prefix = spritePrefix(asked++);
  prefixes.set(file, prefix);
  fetch(file)
    .then(async (response) => copySprite(document, await response.text(), prefix))
    .catch(() => prefixes.delete(file));
  return prefix;
}

/**
 * @param {URL} root
 * @param {SVGUseElement} use
 */
export function inlineSprite(root, use) {
  const url = /^\s*(#|$)/.test(use.href.baseVal) ? null : resolve(belowRoot(root, use.href.baseVal));
  if (!url || !isInside(root, url)) return;
  const file = url.origin + url.pathname;
  const isOwn = [location.pathname, `${location.pathname}index.html`].includes(url.pathname);
  const prefix = isOwn ? '' : (prefixes.get(file) ?? addSprite(file));
  use.setAttribute('href', `#${prefix}${url.hash.slice(1)}`);
}
