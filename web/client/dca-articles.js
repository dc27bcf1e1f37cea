// Finds the articles of a document: each manifest, and the elements that are its own.
/** @import { DcaManifest } from './keyturn.js' */
import { manifestSelector, parseManifest } from './dca-manifest.js';

/**
 * A manifest's text, what was read from it if it is valid, and its elements by item name.
 * @typedef {{script: Element, text: string, manifest?: DcaManifest, places: Map<string, Element[]>}} Article
 */

export const placeholderSelector = '[data-dca-content-name]';

/** @param {Element} element */
export function placeholderName(element) {
  return element.getAttribute('data-dca-content-name') ?? '';
}

/** @param {Element} script @returns {Article} */
function readArticle(script) {
  const article = { script, text: script.textContent ?? '', places: new Map() };
  try {
    return { ...article, manifest: parseManifest(article.text) };
  } catch {
    return article; // reported when it is unlocked
  }
}

/** Returns the scripts' ancestors, inner before outer. @param {ParentNode} root @param {Article[]} articles */
function containersOf(root, articles) {
  /** @type {Set<ParentNode>} */
  const outermostFirst = new Set([root]);
  for (const { script } of articles) {
    const path = [];
    for (let node = script.parentNode; node && !outermostFirst.has(node); node = node.parentNode) path.unshift(node);
    for (const node of path) outermostFirst.add(node);
  }
  return [...outermostFirst].reverse();
}

/**
 * Item names repeat from one article to the next, so an item goes to the elements of its name in the smallest
 * container around its manifest that has any. Manifests that share that container pair with them in order. If the
 * counts differ, none is filled, since a guess could show another article's text.
 * @param {ParentNode} root
 */
export function findArticles(root) {
  const articles = Array.from(root.querySelectorAll(manifestSelector), readArticle);
  const taken = new Set();
  for (const container of containersOf(root, articles)) {
    const inside = articles.filter(({ script }) => container.contains(script));
    const free = [...container.querySelectorAll(placeholderSelector)].filter((element) => !taken.has(element));
    for (const name of new Set(free.map(placeholderName))) {
      const elements = free.filter((element) => placeholderName(element) === name);
      // A manifest that cannot be read may have any item.
      const owners = inside.filter(
        ({ manifest, places }) => !places.has(name) && (!manifest || Object.hasOwn(manifest.content, name)),
      );
      if (owners.length === 0) continue;
      const paired = owners.length === elements.length;
      owners.forEach(({ places }, i) => places.set(name, paired ? [elements[i]] : owners.length > 1 ? [] : elements));
      for (const element of elements) taken.add(element);
    }
  }
  return articles;
}

/** Calls back whenever a manifest or a placeholder is added. @param {ParentNode} root @param {() => void} added */
export function observeArticles(root, added) {
  const part = `${manifestSelector}, ${placeholderSelector}`;
  /** @param {Node} node */
  const matters = (node) =>
    node instanceof Element
      ? node.matches(part) || node.querySelector(part)
      : node.parentElement?.matches(manifestSelector);
  const observer = new MutationObserver((changes) => {
    if (changes.some((change) => [...change.addedNodes].some(matters))) added();
  });
  observer.observe(root, { childList: true, subtree: true });
  return observer;
}
