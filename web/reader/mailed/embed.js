// Makes one of a bundle's pages stand alone, by putting what it loads inside it.
/** @import { Bytes } from '../../client/keyturn.js' */
/** @import { Place } from '../source.js' */
import { utf8 } from '../../client/bytes.js';
import { copySprite, spritePrefix } from '../../site/sprite-copy.js';
import { encodingOf } from '../encoding.js';
import { dataURL, mediaType } from '../media.js';
import { baseOf, resolve } from '../paths.js';

/* global INSIDE_SCRIPT */

/** @typedef {(path: string) => Promise<{path: string, bytes: Bytes} | null>} ReadFile gives null for what it lacks */

const cssReference = /url\(\s*(?:"([^"]*)"|'([^']*)'|([^)\s]*))\s*\)|(?<=@import\s*)(?:"([^"]*)"|'([^']*)')/gi;
const srcsetCandidate = /(?<=^|,)(\s*)(\S*[^\s,])/g;
// A page may preload a style sheet, and apply it once it has come.
const styleLinks = 'link[rel~=stylesheet i], link[rel~=preload i][as=style i]';
const deepest = 4;

/** @param {string} text @param {RegExp} pattern @param {(match: string[]) => Promise<string>} change */
async function replaceAll(text, pattern, change) {
  const changed = await Promise.all([...text.matchAll(pattern)].map(change));
  let next = 0;
  return text.replace(pattern, () => changed[next++]);
}

/** @param {Bytes} bytes @param {RegExp} declaration @param {string} [fallback] */
function decode(bytes, declaration, fallback) {
  const declared = declaration.exec(String.fromCharCode(...bytes.subarray(0, 4096)))?.[1];
  const encoding = encodingOf(bytes, declared, fallback);
  return { text: new TextDecoder(encoding).decode(bytes), encoding };
}

/** One page, while its references are replaced. */
class Page {
  #read;
  #stored;
  #outer;
  #place;
  #document;
  #encoding;
  #base;
  /** The prefix of each SVG file that has been copied in. @type {Map<string, string>} */
  #sprites = new Map();

  /**
   * @param {Place} place @param {Bytes} bytes @param {ReadFile} read @param {object[]} stored
   * @param {string[]} outer the pages that frame this one
   */
  constructor(place, bytes, read, stored, outer) {
    const { text, encoding } = decode(bytes, /<meta\s[^>]*charset\s*=\s*["']?\s*([\w:-]+)/i);
    // The parser would apply a base element, which this page's policy forbids.
    this.#document = new DOMParser().parseFromString(text.replace(/<base(?=\s)/i, '<meta data-base'), 'text/html');
    const base = this.#document.querySelector('meta[data-base]')?.getAttribute('href') ?? '';
    const own = baseOf(place.path);
    this.#base = resolve(base, own) ? new URL(base, own).href : own;
    this.#encoding = encoding.startsWith('utf-') ? '' : encoding;
    this.#place = place;
    this.#read = read;
    this.#stored = stored;
    this.#outer = outer;
  }

  async html() {
    /** @type {Array<[string, string, (value: string) => Promise<string>]>} */
    const changes = [
      [':not(iframe, embed)', 'src', (value) => this.#address(value)],
      [`${styleLinks}, image, feImage`, 'href', (value) => this.#address(value)],
      ['image, feImage', 'xlink:href', (value) => this.#address(value)],
      ['video', 'poster', (value) => this.#address(value)],
      ['body, table, td, th', 'background', (value) => this.#address(value)],
      ['img, source', 'srcset', (value) => this.#srcset(value)],
      ['*', 'style', (value) => this.#css(value)],
      ['use', 'href', (value) => this.#sprite(value)],
      ['use', 'xlink:href', (value) => this.#sprite(value)],
    ];
    for (const [selector, attribute, change] of changes) {
      for (const element of this.#all(selector)) {
        const value = element.getAttribute(attribute);
        if (value) element.setAttribute(attribute, await change(value));
      }
    }
    for (const style of this.#all('style')) style.textContent = await this.#css(style.textContent);
    for (const frame of this.#all('iframe[src], embed[src], object[data]')) await this.#frame(frame);
    // A hash is of the bytes before their references were replaced, and the bundle has proved those.
    for (const element of this.#all('[integrity]')) element.removeAttribute('integrity');
    for (const hint of this.#all(`link:not(${styleLinks})`)) hint.remove();
    this.#addScript();
    // eslint-disable-next-line no-restricted-properties -- read, to hand to the sandbox
    return `<!doctype html>${this.#document.documentElement.outerHTML}`;
  }

  /** @param {string} selector */
  #all(selector) {
    return this.#document.querySelectorAll(selector);
  }

  #addScript() {
    const refresh = this.#document.querySelector('meta[http-equiv=refresh i]');
    const [, target] = /url\s*=\s*['"]?([^'"]+)/i.exec(refresh?.getAttribute('content') ?? '') ?? [];
    const inner = this.#outer.length > 0;
    const redirect = target && !inner && resolve(target, this.#base) ? new URL(target, this.#base).href : undefined;
    // The page's own policy was written for its files' addresses, and would refuse them as they are now.
    for (const meta of this.#all('meta[http-equiv]')) meta.remove();
    const settings = JSON.stringify({ place: this.#place, base: this.#base, inner, redirect, stored: this.#stored });
    const script = Object.assign(this.#document.createElement('script'), { textContent: INSIDE_SCRIPT });
    script.dataset.settings = settings;
    this.#document.head.prepend(script);
  }

  /** @param {string} reference */
  async #file(reference, base = this.#base) {
    const place = /^\s*(#|$)/.test(reference) ? null : resolve(reference, base);
    const file = place && (await this.#read(place.path));
    return file && { ...place, ...file };
  }

  /** Returns a data: URL, or the reference itself if the bundle has no such file. @param {string} reference */
  async #address(reference, base = this.#base, depth = 0) {
    const file = depth <= deepest && (await this.#file(reference, base));
    if (!file) return reference;
    const type = mediaType(file.path);
    if (type !== 'text/css' && type !== 'text/javascript') return dataURL(file.path, file.bytes) + file.hash;
    const { text } = decode(file.bytes, /^@charset "([\w:-]+)"/, this.#encoding);
    return dataURL(file.path, utf8(type === 'text/css' ? await this.#css(text, baseOf(file.path), depth + 1) : text));
  }

  /** @param {string} css @returns {Promise<string>} */
  #css(css, base = this.#base, depth = 0) {
    return replaceAll(css, cssReference, async ([whole, ...forms]) => {
      const reference = forms.join('');
      const address = await this.#address(reference, base, depth);
      return address === reference ? whole : `url("${address}")`;
    });
  }

  /** @param {string} srcset */
  #srcset(srcset) {
    return replaceAll(srcset, srcsetCandidate, async ([, space, url]) => space + (await this.#address(url)));
  }

  /** A use element takes no data: URL. @param {string} reference */
  async #sprite(reference) {
    const file = await this.#file(reference);
    if (!file) return reference;
    if (file.path === this.#place.path) return file.hash ?? '';
    const prefix = this.#sprites.get(file.path) ?? spritePrefix(this.#sprites.size);
    if (!this.#sprites.has(file.path)) {
      copySprite(this.#document, decode(file.bytes, /^<\?xml[^>]*encoding=["']([\w:-]+)/).text, prefix);
    }
    this.#sprites.set(file.path, prefix);
    return `#${prefix}${file.hash?.slice(1) ?? ''}`;
  }

  /** @param {Element} element an iframe, embed or object */
  async #frame(element) {
    const reference = element.getAttribute('src') ?? element.getAttribute('data') ?? '';
    const file = await this.#file(reference);
    if (!file) return;
    const { bytes, ...place } = file;
    const type = mediaType(file.path);
    const outer = [...this.#outer, this.#place.path];
    /** @param {string} tag @param {object} properties */
    const become = (tag, properties) => {
      const made = this.#document.createElement(tag);
      for (const name of element.getAttributeNames()) {
        if (/^(id|class|style|width|height|title|name|frameborder|scrolling|hidden)$/.test(name)) {
          made.setAttribute(name, element.getAttribute(name) ?? '');
        }
      }
      element.replaceWith(Object.assign(made, properties));
    };
    if (type === 'text/html' && outer.length <= deepest && !outer.includes(file.path)) {
      become('iframe', { srcdoc: await new Page(place, bytes, this.#read, this.#stored, outer).html() });
    } else if (type.startsWith('image/')) become('img', { src: dataURL(file.path, bytes) });
    else if (type === 'text/plain') become('iframe', { src: dataURL(file.path, bytes) });
    // A sandbox shows no PDF, so the reader is asked to.
    else become('a', { href: reference, textContent: file.path });
  }
}

/**
 * Returns the HTML for a sandboxed frame.
 * @param {Place} place @param {Bytes} bytes @param {ReadFile} read @param {object[]} stored
 */
export function standAlone(place, bytes, read, stored) {
  return new Page(place, bytes, read, stored, []).html();
}
