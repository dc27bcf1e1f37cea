// The script that starts each of a bundle's pages, inside its sandbox. It guards nothing.
/** @import { Place } from '../source.js' */
import { replaceStorage } from '../../site/storage.js';

/** @type {{place: Place, base: string, inner: boolean, redirect?: string, stored: object[]}} */
const { place, base, inner, redirect, stored } = JSON.parse(document.currentScript?.dataset.settings ?? '');
document.currentScript?.remove();

replaceStorage();
const storages = [window.localStorage, window.sessionStorage];
storages.forEach((storage, i) => Object.assign(storage, stored[i]));

/** Asks the reader to go there, and to carry the storage along. @param {string} href */
function follow(href, replace = false) {
  const items = storages.map((storage) => ({ ...storage }));
  parent.postMessage({ keyturn: 'link', href, replace, scroll: scrollY, items }, '*');
}

/** @param {{hash?: string, scroll?: number}} to */
function moveTo({ hash = '', scroll }) {
  // The reader keeps the history, so this adds no step to it.
  if (hash || location.hash) location.replace(`about:srcdoc${hash || '#'}`);
  if (scroll !== undefined) scrollTo({ top: scroll, behavior: 'instant' });
}

// A frame in a process of its own may load before it has a size or is drawn, and cannot scroll until then.
function arrive() {
  requestAnimationFrame(() => (innerHeight > 0 ? moveTo({ ...place, hash: place.hash || location.hash }) : arrive()));
}

addEventListener('load', () => (redirect ? follow(redirect, true) : arrive()));

addEventListener('message', ({ source, data }) => {
  if (source === parent && data?.keyturn === 'move') moveTo(data);
  else if (source !== parent && data?.keyturn === 'link') follow(data.href); // from an inner frame
});

addEventListener('click', (event) => {
  const link = event.composedPath().find((node) => node instanceof Element && node.matches('a, area'));
  if (!(link instanceof Element) || event.defaultPrevented) return;
  const href = link.getAttribute('href') ?? link.getAttribute('xlink:href');
  if (href === null || !URL.canParse(href, base)) return;
  const url = new URL(href, base);
  if (['javascript:', 'data:', 'blob:'].includes(url.protocol)) return;
  event.preventDefault();
  if (url.origin !== new URL(base).origin) open(url, '_blank', 'noreferrer');
  else if (inner && href.startsWith('#')) moveTo({ hash: href });
  else follow(url.href);
});
