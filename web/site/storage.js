// Stands in for the storage that throws in a page without an origin. What is stored lasts as long as the page.

function memoryStorage() {
  /** @type {Record<string, string>} */
  const items = Object.create(null);
  const methods = {
    /** @param {string} key */
    getItem: (key) => items[key] ?? null,
    /** @type {(key: string, value: unknown) => void} */
    setItem: (key, value) => void (items[key] = String(value)),
    /** @param {string} key */
    removeItem: (key) => void delete items[key],
    /** @param {number} index */
    key: (index) => Object.keys(items)[index] ?? null,
    clear: () => Object.keys(items).forEach((key) => delete items[key]),
    get length() {
      return Object.keys(items).length;
    },
  };
  return new Proxy(items, {
    get: (_, key) => Reflect.get(key in methods ? methods : items, key),
    set: (_, key, value) => Reflect.set(items, key, String(value)),
  });
}

function memoryCookies() {
  /** @type {Map<string, string>} */
  const pairs = new Map();
  return {
    get: () => [...pairs.values()].join('; '),
    /** @param {string} line */
    set(line) {
      const pair = String(line).split(';')[0].trim();
      const maxAge = /;\s*max-age=(-?\d+)/i.exec(line)?.[1];
      const expires = /;\s*expires=([^;]+)/i.exec(line)?.[1] ?? '';
      const name = pair.split('=')[0];
      if (maxAge ? Number(maxAge) <= 0 : Date.parse(expires) <= Date.now()) pairs.delete(name);
      else pairs.set(name, pair);
    },
  };
}

export function replaceStorage() {
  for (const name of ['localStorage', 'sessionStorage']) {
    Object.defineProperty(window, name, { value: memoryStorage(), configurable: true });
  }
  Object.defineProperty(document, 'cookie', { ...memoryCookies(), configurable: true });
  // These throw too. Pages test whether they exist, and do without.
  Reflect.deleteProperty(Navigator.prototype, 'serviceWorker');
  Reflect.deleteProperty(window, 'caches');
  Object.defineProperty(window, 'indexedDB', { value: undefined, configurable: true, writable: true });
}
