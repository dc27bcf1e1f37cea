// Decides where a link opens, and talks to the reader page.
import { isInside, resolve } from './addresses.js';

const inFrame = parent !== window;

/**
 * @param {URL} root
 * @param {{keyturn: 'page', path: string, title: string} | {keyturn: 'file', path: string}} message
 */
export function tellReader(root, message) {
  if (inFrame && parent === top) parent.postMessage(message, root.origin);
}

/** @param {Event} event */
function clickedLink(event) {
  const link = event.composedPath().find((node) => node instanceof Element && node.matches('a[href], area[href]'));
  const url = link instanceof Element && resolve(link.getAttribute('href') ?? '');
  return url && !['javascript:', 'blob:', 'data:'].includes(url.protocol) ? { link, url } : null;
}

/**
 * Sets the link's target before the page's own handlers run, since they may stop the event.
 * @param {URL} root
 * @param {MouseEvent} event
 */
function aim(root, event) {
  const { link, url } = clickedLink(event) ?? {};
  if (!link || !url) return;
  const target = link.getAttribute('target');
  if (!isInside(root, url)) {
    link.setAttribute('target', '_blank');
    link.setAttribute('rel', 'noopener noreferrer');
  } else if (link.hasAttribute('download')) {
    // A browser obeys the download attribute only within an origin, and this page has none.
    url.searchParams.set('keyturn', 'save');
    link.setAttribute('href', url.href);
  } else if (inFrame && parent === top && (target === '_top' || target === '_parent')) {
    link.setAttribute('target', '_self');
  }
}

/**
 * Hands a PDF to the reader page, since a sandboxed frame cannot show it.
 * @param {URL} root
 * @param {MouseEvent} event
 */
function showPDF(root, event) {
  const { link, url } = clickedLink(event) ?? {};
  if (!link || !url || !inFrame || !isInside(root, url) || !/\.pdf$/i.test(url.pathname)) return;
  if (event.defaultPrevented || event.ctrlKey || event.metaKey || link.hasAttribute('download')) return;
  if (parent !== top) return link.setAttribute('target', '_blank');
  event.preventDefault();
  tellReader(root, { keyturn: 'file', path: decodeURIComponent(url.pathname.slice(root.pathname.length)) });
}

/** @param {URL} root */
export function followLinks(root) {
  addEventListener('click', (event) => aim(root, event), true);
  addEventListener('click', (event) => showPDF(root, event));
}
