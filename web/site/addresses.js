// Leads the addresses that scripts ask for to the workbook's root.

/**
 * Returns where an address leads, or null if it cannot be read.
 * @param {string} address
 */
export function resolve(address) {
  try {
    return new URL(address, document.baseURI);
  } catch {
    return null;
  }
}

/**
 * @param {URL} root
 * @param {URL} url
 */
export const isInside = (root, url) => url.href.startsWith(root.href);

/**
 * Moves an address on this server to below the root. It returns any other as it is.
 * @param {URL} root
 * @param {string} address
 */
export function belowRoot(root, address) {
  const url = resolve(address);
  const server = `${root.origin}/`;
  return url?.href.startsWith(server) && !isInside(root, url) ? root.href + url.href.slice(server.length) : address;
}

/**
 * Makes a method or a constructor see the arguments that change returns.
 * @param {any} owner
 * @param {string} name
 * @param {(args: any[], self: any) => any[]} change
 */
export function mapArguments(owner, name, change) {
  owner[name] = new Proxy(owner[name], {
    apply: (target, self, args) => Reflect.apply(target, self, change(args, self)),
    construct: (target, args, subclass) => Reflect.construct(target, change(args, null), subclass),
  });
}

/** @param {URL} root */
export function mapRequests(root) {
  /** @type {[object, string, number][]} Each function, and which of its arguments is an address. */
  const takers = [
    [window, 'fetch', 0],
    [window, 'Request', 0],
    [window, 'Audio', 0],
    [window, 'open', 0],
    [XMLHttpRequest.prototype, 'open', 1],
    [History.prototype, 'pushState', 2],
    [History.prototype, 'replaceState', 2],
  ];
  for (const [owner, name, index] of takers) {
    mapArguments(owner, name, (args) =>
      args.map((arg, i) =>
        i === index && (typeof arg === 'string' || arg instanceof URL) ? belowRoot(root, String(arg)) : arg,
      ),
    );
  }
}

/**
 * Adds an import map. The longest prefix wins, so the second rule keeps what is below the root already.
 * @param {URL} root
 * @param {Element} script
 */
export function mapModules(root, script) {
  const map = document.createElement('script');
  map.type = 'importmap';
  map.textContent = JSON.stringify({ imports: { '/': root.href, [root.href]: root.href } });
  script.after(map);
  map.remove();
}
