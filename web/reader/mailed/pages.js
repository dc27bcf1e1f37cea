/** @import { PageEvents, Pages, Place } from '../source.js' */
/** @import { ReadFile } from './embed.js' */
import { fill } from '../../ui/dom.js';
import { frameHolder, sandboxedFrame } from '../frame.js';
import { baseOf, resolve } from '../paths.js';
import { standAlone } from './embed.js';

/**
 * Shows a bundle's pages. They have no address, so the reader follows their links for them.
 * @param {ReadFile} read @param {PageEvents} events @returns {Pages}
 */
export function bundlePages(read, events) {
  /** What the last page left in its storage. @type {object[]} */
  let stored = [];
  /** @type {Place} */
  let wanted = { path: '' };
  let framed = '';
  const element = frameHolder(({ keyturn: kind, items, href, scroll, replace }) => {
    const place = kind === 'link' && framed && resolve(String(href), baseOf(framed));
    if (!place) return;
    if (Array.isArray(items)) stored = items;
    events.moved({ ...wanted, scroll: Number(scroll) || 0 });
    events.follow(place, replace === true);
  });
  return {
    element,
    async show(place, returning) {
      wanted = place;
      if (place.path === framed && (returning || place.hash)) {
        return element.querySelector('iframe')?.contentWindow?.postMessage({ keyturn: 'move', ...place }, '*');
      }
      const hadFocus = element.contains(document.activeElement);
      framed = '';
      fill(element);
      const file = await read(place.path);
      if (!file) throw new Error('this page is too large to show here, but it can be saved');
      const frame = sandboxedFrame({ srcdoc: await standAlone(place, file.bytes, read, stored) }, place.path);
      if (wanted !== place) return;
      framed = place.path;
      fill(element, frame);
      if (hadFocus) frame.focus();
    },
    stop() {
      wanted = { path: '' };
      framed = '';
      fill(element);
    },
  };
}
