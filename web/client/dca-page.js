/** @import { DcaItem, DcaManifest, DcaOptions, DcaPageOptions } from './keyturn.js' */
/** @import { Article } from './dca-articles.js' */
import { findArticles, observeArticles, placeholderName, placeholderSelector } from './dca-articles.js';
import { manifestSelector, noManifestElement, parseManifest, sharesAnother, statedResource } from './dca-manifest.js';
import { KeyturnError, explain, isRefusal } from './errors.js';

/** A module with async may run before the manifest has been parsed. */
async function pageParsed() {
  if (document.readyState === 'loading') {
    await new Promise((resume) => addEventListener('DOMContentLoaded', resume, { once: true }));
  }
}

/** @param {Element} element */
function isLocked(element) {
  return element.getAttribute('data-dca-state') !== 'unlocked';
}

/** @param {Element} element @param {'locked' | 'unlocked' | 'failed'} state */
function setState(element, state) {
  element.querySelector('[data-dca-notice]')?.remove();
  element.setAttribute('data-dca-state', state);
}

/** Only text/html becomes markup. @param {Element} element @param {DcaItem} item */
function fill(element, item) {
  setState(element, 'unlocked');
  const text = new TextDecoder().decode(item.content);
  // eslint-disable-next-line no-restricted-properties -- the publisher's own markup, cut from this very element
  if (/^text\/html\b/i.test(item.contentType)) element.innerHTML = text;
  else element.textContent = text;
}

/** @param {Element} element @param {unknown} error */
function showFailure(element, error) {
  setState(element, 'failed');
  const notice = document.createElement('p');
  notice.setAttribute('role', 'alert');
  notice.setAttribute('data-dca-notice', '');
  notice.textContent = explain(error);
  element.append(notice);
}

/** @param {ParentNode} root */
function placeholdersIn(root) {
  return [...root.querySelectorAll(placeholderSelector)];
}

/** Reports whether every manifest is a copy of the article's. @param {ParentNode} root @param {Article} article */
function isAlone(root, article) {
  return [...root.querySelectorAll(manifestSelector)].every((script) => script.textContent === article.text);
}

/** The part of a DcaClient that works on a document. */
export class PageUnlocker {
  #hooks;
  #unlock;
  /** The text of the manifest that each element was last tried with. @type {WeakMap<Element, string>} */
  #tried = new WeakMap();

  /** @param {DcaOptions} hooks @param {(manifest: DcaManifest, shareToken: string) => Promise<DcaItem[]>} unlock */
  constructor(hooks, unlock) {
    this.#hooks = hooks;
    this.#unlock = unlock;
  }

  /** @param {DcaPageOptions} options */
  async unlockAll({ root = document, shareToken }) {
    await pageParsed();
    const articles = findArticles(root);
    if (articles.length > 0 && isAlone(root, articles[0])) {
      const { items, error } = await this.#unlockArticle(articles[0], shareToken, root);
      if (items.length === 0) throw error;
      return items;
    }
    const owned = new Set(articles.flatMap(({ places }) => [...places.values()].flat()));
    const others = placeholdersIn(root).filter((element) => !owned.has(element) && isLocked(element));
    if (articles.length === 0) {
      const error = noManifestElement();
      for (const element of others) showFailure(element, error);
      throw error;
    }
    for (const element of others) setState(element, 'locked');
    const outcomes = await Promise.all(articles.map((article) => this.#unlockArticle(article, shareToken)));
    const items = outcomes.flatMap((outcome) => outcome.items);
    if (items.length === 0) throw outcomes[0].error;
    return items;
  }

  /** @param {DcaPageOptions} options */
  observe({ root = document, shareToken }) {
    const unlockNew = () => {
      for (const article of findArticles(root)) {
        const places = new Map(
          [...article.places].filter(
            ([, elements]) => elements.length > 0 && elements.every((e) => this.#tried.get(e) !== article.text),
          ),
        );
        if (places.size > 0) void this.#unlockArticle({ ...article, places }, shareToken);
      }
    };
    let stopped = false;
    /** @type {MutationObserver | undefined} */
    let observer;
    void pageParsed().then(() => {
      if (stopped) return;
      observer = observeArticles(root, unlockNew);
      unlockNew();
    });
    return () => {
      stopped = true;
      observer?.disconnect();
    };
  }

  /**
   * A refusal leaves the publisher's placeholder as it is. Any other failure adds a sentence.
   * @param {Article} article @param {string} [shareToken]
   * @param {ParentNode} [whole] A root with no other article. All its elements, and any share token, are this one's.
   * @returns {Promise<{items: DcaItem[], error?: unknown}>}
   */
  async #unlockArticle(article, shareToken = new URLSearchParams(location.search).get('share') ?? '', whole) {
    let elements = whole ? placeholdersIn(whole) : [...article.places.values()].flat();
    for (const element of elements) {
      // A page may keep an element and swap the manifest, even while a request is under way.
      if ((this.#tried.get(element) ?? article.text) !== article.text) setState(element, 'locked');
      this.#tried.set(element, article.text);
    }
    const waiting = () => elements.filter((element) => isLocked(element) && this.#tried.get(element) === article.text);
    /** @type {DcaItem[]} */
    let items = [];
    let error, resource;
    try {
      const manifest = article.manifest ?? parseManifest(article.text);
      resource = statedResource(manifest);
      const shared = shareToken && !sharesAnother(shareToken, resource);
      if (!shared && this.#hooks.hasAccess && !(await this.#hooks.hasAccess({ ...resource, elements }))) {
        throw new KeyturnError('forbidden', 'the page says that this reader has no access');
      }
      items = await this.#unlock(manifest, shared || whole ? shareToken : '');
    } catch (caught) {
      error = caught;
    }
    if (whole && isAlone(whole, article)) {
      // A framework may have replaced the elements during the request.
      elements = placeholdersIn(whole);
      for (const element of elements) this.#tried.set(element, article.text);
    }
    const failed = items.length === 0 && !isRefusal(error);
    for (const element of waiting()) {
      const item = items.find(({ name }) => name === placeholderName(element));
      if (item) fill(element, item);
      else if (failed) showFailure(element, error);
      else setState(element, 'locked');
    }
    const refused = waiting().filter((e) => Object.hasOwn(article.manifest?.content ?? {}, placeholderName(e)));
    if (resource && !failed && refused.length > 0) {
      try {
        this.#hooks.paywall?.({ ...resource, elements: refused });
      } catch (fault) {
        reportError(fault); // the page's own fault must not cost the reader what was granted
      }
    }
    return { items, error };
  }
}
