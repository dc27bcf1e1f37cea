// An SVG use element may name only a file of its page's origin, so the file is brought into the page.
import { belowRoot, isInside, resolve } from './addresses.js';

/** @type {Set<string>} */
const added = new Set();

/** @param {string} address */
async function addSprite(address) {
  const text = await (await fetch(address)).text();
  const sprite = new DOMParser().parseFromString(text, 'image/svg+xml').documentElement;
  if (!(sprite instanceof SVGSVGElement)) return;
  // With display: none, its gradients would not paint.
  sprite.setAttribute('style', 'position:absolute;width:0;height:0;overflow:hidden');
  sprite.setAttribute('aria-hidden', 'true');
  document.documentElement.append(sprite);
}

/**
 * @param {URL} root
 * @param {SVGUseElement} use
 */
export function inlineSprite(root, use) {
  const url = use.href.baseVal.startsWith('#') ? null : resolve(belowRoot(root, use.href.baseVal));
  if (!url?.hash || !isInside(root, url)) return;
  const file = url.origin + url.pathname;
  if (!added.has(file)) addSprite(file).catch(() => added.delete(file));
  added.add(file);
  use.setAttribute('href', url.hash);
}
