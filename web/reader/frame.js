// Shows an HTML entry in a frame with an origin of its own, so that its scripts
// reach neither the token nor the keys.
/** @import { Bytes } from '../client/keyturn.js' */
import { savedText, utf8 } from '../client/bytes.js';
import { h } from '../ui/dom.js';
import { dataURL, mediaType } from './media.js';

/** @typedef {(path: string) => Promise<Bytes | null>} ReadEntry gives null for what is absent or locked */

const cssReference = /url\(\s*(?:"([^"]*)"|'([^']*)'|([^)\s]*))\s*\)|(?<=@import\s*)(?:"([^"]*)"|'([^']*)')/g;
const deepestImport = 4;

// In a frame without an address, a link would lead out of it; the page follows it instead.
const linkScript = `addEventListener('click', (event) => {
  const href = event.target.closest?.('a[href]')?.getAttribute('href');
  if (href === undefined || event.defaultPrevented) return;
  event.preventDefault();
  if (href.startsWith('#')) document.getElementById(decodeURIComponent(href.slice(1)))?.scrollIntoView();
  else parent.postMessage(href, '*');
});`;

/** Returns the path in the bundle that a reference means, or ''. @param {string} reference @param {string} from */
export function resolvePath(reference, from) {
  if (!reference || /^(#|\/\/|[a-z][a-z0-9+.-]*:)/i.test(reference)) return '';
  try {
    const url = new URL(reference, `https://bundle.invalid/${from.split('/').map(encodeURIComponent).join('/')}`);
    return decodeURIComponent(url.pathname).replace(/\/$/, '/index.html').slice(1);
  } catch {
    return '';
  }
}

/** @param {string} reference @param {string} from @param {ReadEntry} read @returns {Promise<string>} */
async function embed(reference, from, read, depth = 0) {
  const path = resolvePath(reference, from);
  let content = path && depth <= deepestImport ? await read(path) : null;
  if (content && mediaType(path) === 'text/css') {
    content = utf8(await embedInCSS(savedText(content), path, read, depth + 1));
  }
  return content ? dataURL(path, content) : '';
}

/** @param {string} css @param {string} from @param {ReadEntry} read */
async function embedInCSS(css, from, read, depth = 0) {
  const urls = await Promise.all(
    [...css.matchAll(cssReference)].map((match) => embed(match.slice(1).join(''), from, read, depth)),
  );
  return css.replace(cssReference, (original) => {
    const url = urls.shift();
    return url ? `url("${url}")` : original;
  });
}

/** @param {string} path @param {Bytes} content @param {ReadEntry} read */
export async function sandboxedFrame(path, content, read) {
  const parsed = new DOMParser().parseFromString(savedText(content), 'text/html');
  for (const [selector, attribute] of [
    [':not(iframe)[src]', 'src'],
    ['link[href]', 'href'],
    ['[poster]', 'poster'],
  ]) {
    for (const element of parsed.querySelectorAll(selector)) {
      const url = await embed(element.getAttribute(attribute) ?? '', path, read);
      if (!url) continue;
      element.setAttribute(attribute, url);
      element.removeAttribute('srcset');
    }
  }
  for (const style of parsed.querySelectorAll('style')) {
    style.textContent = await embedInCSS(style.textContent ?? '', path, read);
  }
  parsed.head.append(Object.assign(parsed.createElement('script'), { textContent: linkScript }));
  return h('iframe', {
    sandbox: 'allow-scripts',
    title: path,
    // eslint-disable-next-line no-restricted-properties -- read, to hand to the sandbox
    srcdoc: `<!doctype html>${parsed.documentElement.outerHTML}`,
  });
}
