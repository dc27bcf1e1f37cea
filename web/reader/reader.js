/** @import { Child } from '../ui/dom.js' */
/** @import { ListedFile, Place, Source } from './source.js' */
import { explain, quote } from '../client/errors.js';
import { button, fill, h, icon } from '../ui/dom.js';
import { fileList } from './list.js';
import { markdownLinks } from './markdown-links.js';
import { mediaType } from './media.js';
import { decodePercents, findFile } from './paths.js';
import { blank, preview } from './viewer.js';

/**
 * @typedef {object} Options
 * @property {Child} about is shown under the title
 * @property {Child} [notice] is shown across the top
 * @property {HTMLElement} [form] unlocks the files that are locked
 * @property {boolean} [listed] keeps the list open beside a site
 * @property {Place} [start]
 */

const narrow = matchMedia('(max-width: 760px)');
const indexName = /^index\.html?$/i;
const byName = new Intl.Collator('en', { numeric: true }).compare;

/** @param {string} path */
const isPage = (path) => mediaType(path) === 'text/html';

/** Returns the path at which reading starts, or '' if all are locked. @param {ListedFile[]} files */
function firstFile(files) {
  const paths = files.filter((file) => !file.locked).map((file) => file.path);
  const wanted = [indexName, /^readme(\.md|\.txt)?$/i, /^[^/]+\.(html?|pdf)$/i, /\.html?$/i, /./];
  return wanted.map((name) => paths.find((path) => name.test(path))).find(Boolean) ?? '';
}

/** The whole page: a bar, the file that is shown, and a list that can be tucked away. */
export class Reader {
  #source;
  #files;
  #readable;
  #pages;
  #list;
  #isSite;
  /** @type {Place} */
  #place = { path: '' };
  #problem = h('p', { class: 'notice bad', role: 'alert' });
  #tools = h('div', { class: 'tools' });
  #shown = h('div', { class: 'shown' });
  #panel = h('aside', { id: 'panel', class: 'panel stack' });
  #toggle = h('button', { 'aria-controls': 'panel', onclick: () => this.#showList(this.#panel.hidden) });
  #viewer = h('main', { class: 'viewer', tabindex: -1 });

  /**
   * Fills app, in place of any earlier reader.
   * @param {Element} app @param {Source} source @param {Options} options
   */
  constructor(app, source, { about, notice, form, listed, start }) {
    const sorted = source.files.toSorted((a, b) => byName(a.path, b.path));
    const first = firstFile(sorted);
    const files = sorted.toSorted((a, b) => Number(b.path === first) - Number(a.path === first));
    this.#source = source;
    this.#files = new Map(files.map((file) => [file.path, file]));
    this.#readable = files.filter((file) => !file.locked).map((file) => file.path);
    this.#pages = source.pages({
      moved: (place) => this.#moved(place),
      follow: (place, replace) => this.#go(place, replace),
    });
    this.#list = fileList(files, {
      choose: (path) => this.#choose(path),
      save: (path) => this.#save(path),
      saveAll: !form && (() => this.#attempt(() => source.saveAll())),
    });
    this.#isSite = indexName.test(first);
    fill(this.#toggle, icon('list'), 'Files');
    fill(this.#panel, first && form, this.#list.element);
    fill(this.#viewer, this.#pages.element, this.#shown);
    this.#pages.element.hidden = true;
    // An image or a player may have failed because the reader's access has ended.
    this.#shown.addEventListener('error', () => source.check().catch(() => {}), true);
    const title = h('div', { class: 'title' }, h('h1', {}, source.name), h('small', {}, about));
    fill(
      app,
      h(
        'div',
        { class: 'reader', onkeydown: (event) => this.#pressed(event) },
        h('header', {}, this.#toggle, title, this.#tools),
        h('div', { class: 'notices' }, notice, this.#problem),
        h('div', { class: 'body' }, this.#panel, this.#viewer),
      ),
    );
    const speaksForItself = files.length === 1 || this.#isSite;
    this.#showList(Boolean(first && form) || (!narrow.matches && (listed || !speaksForItself)));
    // In a window that turns narrow, the list would cover what is being read.
    narrow.onchange = () => narrow.matches && this.#showList(Boolean(first && form));
    addEventListener('popstate', ({ state }) => {
      if (this.#viewer.isConnected && this.#readable.includes(state?.place?.path)) this.#show(state.place, true);
    });
    if (first) this.#go(start && this.#readable.includes(start.path) ? start : { path: first }, true);
    else fill(this.#shown, form ?? blank('This workbook has no files.'));
    (form?.querySelector('input') ?? this.#viewer).focus();
  }

  /** @param {boolean} open */
  #showList(open) {
    this.#panel.hidden = !open;
    this.#toggle.ariaExpanded = String(open);
  }

  /** @param {KeyboardEvent} event */
  #pressed(event) {
    if (event.key !== 'Escape' || this.#panel.hidden) return;
    this.#showList(false);
    this.#toggle.focus();
  }

  /** @param {() => Promise<unknown>} act */
  async #attempt(act) {
    fill(this.#problem);
    try {
      await this.#source.check();
      await act();
    } catch (error) {
      fill(this.#problem, explain(error));
    }
  }

  /** @param {string} path */
  #save(path) {
    return this.#attempt(() => this.#source.save(path));
  }

  /** @param {string} path */
  #choose(path) {
    this.#go({ path }, path === this.#place.path);
    if (!narrow.matches) return;
    this.#showList(false);
    this.#viewer.focus();
  }

  /** Goes to a place, as a new step in the tab's history or in place of this one. @param {Place} wanted */
  #go(wanted, replace = false) {
    const file = findFile(this.#files, wanted.path);
    if (!file) return fill(this.#problem, `This workbook has no file ${quote(wanted.path)}.`);
    if (file.locked) return fill(this.#problem, `${file.path} is sealed.`);
    const place = { ...wanted, path: file.path };
    history[replace ? 'replaceState' : 'pushState']({ ...history.state, place }, '');
    this.#show(place, false);
  }

  /** @param {Place} place */
  #moved(place) {
    if (!isPage(place.path) || !this.#files.has(place.path)) return;
    history.replaceState({ ...history.state, place }, '');
    this.#label(place);
  }

  /** @param {Place} place @param {boolean} returning */
  async #show(place, returning) {
    const showing = this.#label(place);
    const page = isPage(place.path);
    this.#pages.element.hidden = !page;
    if (!page) this.#pages.stop();
    fill(this.#shown);
    this.#viewer.ariaBusy = 'true';
    await this.#attempt(async () => {
      if (!showing()) return;
      if (page) return this.#pages.show(place, returning);
      const file = /** @type {ListedFile} */ (this.#files.get(place.path));
      const links = markdownLinks(place.path, this.#files, this.#source, (to) => this.#go(to));
      const view = await preview(file, this.#source, links, () => this.#save(place.path));
      if (!showing()) return;
      fill(this.#shown, view);
      if (document.activeElement === this.#viewer) view.focus();
      const anchor = CSS.escape(decodePercents(place.hash ?? '').slice(1));
      if (anchor) view.querySelector(`[data-anchor="${anchor}"]`)?.scrollIntoView();
    });
    if (showing()) this.#viewer.ariaBusy = null;
  }

  /** Names the place in the bar and the list, and returns a test that it is still shown. @param {Place} place */
  #label(place) {
    const { path } = (this.#place = place);
    const paths = this.#readable;
    const at = paths.indexOf(path);
    const focused = this.#tools.contains(document.activeElement) && document.activeElement?.ariaLabel;
    /** @param {string} name @param {'previous' | 'next'} symbol @param {number} step */
    const turn = (name, symbol, step) => {
      const onclick = () => this.#go({ path: paths[(at + step + paths.length) % paths.length] });
      return h('button', { class: 'quiet', 'aria-label': name, title: name, onclick }, icon(symbol));
    };
    fill(
      this.#tools,
      h('span', { class: 'path', title: path }, path),
      paths.length > 1 &&
        !this.#isSite && [
          turn('Previous file', 'previous', -1),
          h('small', {}, `${at + 1} of ${paths.length}`),
          turn('Next file', 'next', 1),
        ],
      button('Save', () => this.#save(path)),
    );
    [...this.#tools.querySelectorAll('button')].find((tool) => tool.ariaLabel === focused)?.focus();
    this.#list.mark(path);
    this.#viewer.ariaBusy = null;
    document.title = paths.length > 1 ? `${path} · ${this.#source.name}` : this.#source.name;
    return () => this.#place === place;
  }
}
