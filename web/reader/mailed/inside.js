/** @import { Place } from '../source.js' */

/**
 * Runs first in each of a workbook's pages. It is sent there as text, so it can use nothing from outside itself.
 * @param {Place & {base: string, inner: boolean, redirect?: string, stored: Record<string, string[][]>}} page
 */
export function insidePage({ base, inner, redirect, stored, ...start }) {
  /** @param {object} message */
  const tell = (message) => parent.postMessage(message, '*');

  // A page with no origin is refused storage and cookies. The reader carries these stand-ins from page to page.
  for (const name of ['localStorage', 'sessionStorage']) {
    const items = Object.fromEntries(stored[name] ?? []);
    /** @param {() => unknown} change */
    const keep = (change) => {
      change();
      tell({ keyturn: 'stored', name, items: Object.entries(items) });
      return true;
    };
    const methods = {
      getItem: (/** @type {string} */ key) => (Object.hasOwn(items, key) ? items[key] : null),
      setItem: (/** @type {string} */ key, /** @type {unknown} */ value) => void keep(() => (items[key] = `${value}`)),
      removeItem: (/** @type {string} */ key) => void keep(() => delete items[key]),
      clear: () => void keep(() => Object.keys(items).forEach((key) => delete items[key])),
      key: (/** @type {number} */ i) => Object.keys(items)[i] ?? null,
      get length() {
        return Object.keys(items).length;
      },
    };
    const value = new Proxy(items, {
      get: (_, key) => Reflect.get(key in methods ? methods : items, key),
      set: (_, key, value) => keep(() => (items[key] = `${value}`)),
      deleteProperty: (_, key) => keep(() => delete items[key]),
    });
    Object.defineProperty(window, name, { value, configurable: true });
  }
  Object.defineProperty(document, 'cookie', { get: () => '', set() {}, configurable: true });

  /** @param {{hash?: string, scroll?: number}} place */
  const moveTo = ({ hash = '', scroll }) => {
    // The reader keeps the history, so this adds no step to it.
    if (hash || location.hash) location.replace(`about:srcdoc${hash || '#'}`);
    if (scroll !== undefined) scrollTo({ top: scroll, behavior: 'instant' });
  };
  addEventListener('load', () => (redirect ? tell({ keyturn: 'link', href: redirect, replace: true }) : moveTo(start)));

  addEventListener('message', ({ source, data }) => {
    if (source === parent && data?.keyturn === 'move') moveTo(data);
    else if (source !== parent && data?.keyturn === 'link') tell({ ...data, scroll: scrollY }); // from an inner frame
  });

  addEventListener('click', (event) => {
    const link = event.composedPath().find((node) => node instanceof Element && node.matches('a, area'));
    if (!(link instanceof Element) || event.defaultPrevented) return;
    const href = link.getAttribute('href') ?? link.getAttribute('xlink:href');
    if (href === null || !URL.canParse(href, base)) return;
    const url = new URL(href, base);
    if (url.origin === new URL(base).origin) {
      event.preventDefault();
      if (href.startsWith('#') && inner) moveTo({ hash: href });
      else tell({ keyturn: 'link', href: url.href, scroll: scrollY });
    } else if (!/^(javascript|data|blob):/.test(url.protocol)) {
      event.preventDefault();
      open(url, '_blank', 'noreferrer');
    }
  });
}
