/** @import { Links } from './markdown-inline.js' */
/** @import { ListedFile, Place, Source } from './source.js' */
import { h } from '../ui/dom.js';
import { mediaType } from './media.js';
import { baseOf, findFile, resolve } from './paths.js';

/**
 * Returns how the links and images of the Markdown file at path are made.
 * @param {string} path @param {Map<string, ListedFile>} files @param {Source} source @param {(to: Place) => void} go
 * @returns {Links}
 */
export function markdownLinks(path, files, source, go) {
  return {
    link: (target, children) => {
      const place = resolve(target, baseOf(path));
      if (!place) {
        const href = /^(https?|mailto|tel):/i.test(target) && target;
        return h('a', { href, target: '_blank', rel: 'noreferrer' }, children);
      }
      /** @param {Event} event */
      const onclick = (event) => {
        event.preventDefault();
        go(place);
      };
      return h('a', { href: '#', onclick }, children);
    },
    image: (target, alt) => {
      const place = resolve(target, baseOf(path));
      const file = place && findFile(files, place.path);
      // An image from elsewhere would tell its host who reads, and when.
      if (!file || file.locked || !mediaType(file.path).startsWith('image/')) return new Text(alt);
      const image = h('img', { alt, loading: 'lazy' });
      source.address(file.path).then(
        (address) => (image.src = address),
        () => image.replaceWith(alt),
      );
      return image;
    },
  };
}
