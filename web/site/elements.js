// Leads the addresses in elements that scripts make to the workbook's root.
import { belowRoot, mapArguments } from './addresses.js';
import { inlineSprite } from './sprites.js';

const attributes = ['href', 'src', 'srcset', 'poster', 'action', 'formaction', 'style'];
const selector = `style,use,track,${attributes.map((name) => `[${name}]`)}`;

/**
 * @param {URL} root
 * @param {string} css
 */
const mapCSS = (root, css) => css.replace(/(url\(\s*["']?|@import\s*["'])\/(?!\/)/gi, (_, start) => start + root.href);

/**
 * Returns an attribute's value with its addresses below the root.
 * @param {URL} root
 * @param {string} name
 * @param {string} value
 */
function mapValue(root, name, value) {
  if (name === 'style') return mapCSS(root, value);
  if (name === 'srcset') return value.replace(/(^\s*|,\s+|\d[wx],)\/(?!\/)/g, (_, start) => start + root.href);
  // A hash cannot be checked without an origin, and the server changes style sheets.
  if (name === 'integrity') return '';
  return attributes.includes(name) ? belowRoot(root, value) : value;
}

/**
 * Changes an address as it is set, since a script is fetched only once, and an image may never join the page.
 * @param {URL} root
 */
function mapSetters(root) {
  mapArguments(Element.prototype, 'setAttribute', (args) =>
    typeof args[1] === 'string' ? [args[0], mapValue(root, String(args[0]), args[1])] : args,
  );
  const loaders = [HTMLScriptElement, HTMLLinkElement, HTMLImageElement, HTMLSourceElement, HTMLMediaElement];
  for (const { prototype } of [...loaders, HTMLIFrameElement]) {
    for (const name of ['src', 'srcset', 'href', 'integrity']) {
      const set = Object.getOwnPropertyDescriptor(prototype, name)?.set;
      if (!set) continue;
      Object.defineProperty(prototype, name, {
        set(value) {
          set.call(this, mapValue(root, name, String(value)));
        },
      });
    }
  }
}

/**
 * @param {URL} root
 * @param {Element} element
 */
function mend(root, element) {
  for (const name of attributes) {
    const value = element.getAttribute(name);
    if (value && mapValue(root, name, value) !== value) element.setAttribute(name, mapValue(root, name, value));
  }
  if (element instanceof HTMLStyleElement) {
    const css = mapCSS(root, element.textContent);
    if (css !== element.textContent) element.textContent = css;
  }
  if (element instanceof SVGUseElement) inlineSprite(root, element);
  // In a page without an origin, subtitles load only by CORS.
  const player = element instanceof HTMLTrackElement && element.parentElement;
  if (player instanceof HTMLMediaElement) player.crossOrigin ??= 'anonymous';
}

/** @param {URL} root */
export function mapElements(root) {
  mapSetters(root);
  // Markup that a script adds as text passes no setter.
  new MutationObserver((changes) => {
    for (const { target, addedNodes } of changes) {
      if (target instanceof Element) mend(root, target);
      for (const node of addedNodes) {
        if (!(node instanceof Element)) continue;
        for (const element of [node, ...node.querySelectorAll(selector)]) mend(root, element);
      }
    }
  }).observe(document, { subtree: true, childList: true, attributeFilter: attributes });
}
