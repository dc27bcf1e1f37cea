/** @import { Child } from '../ui/dom.js' */
import { explain } from '../client/errors.js';
import { button, fill, h } from '../ui/dom.js';

const refreshEvery = 5000;

/** A part of a view that loads by itself. Only its latest load is shown. */
export class Region {
  element = h('div', { class: 'stack' }, h('p', { class: 'muted loading' }, 'Loading…'));
  #render;
  #loads = 0;

  /** @param {(wanted: () => boolean) => Promise<Child>} render */
  constructor(render) {
    this.#render = render;
    this.reload();
  }

  reload = async () => {
    const load = ++this.#loads;
    this.element.ariaBusy = 'true';
    const content = await this.#render(() => load === this.#loads && this.element.isConnected).catch((error) =>
      h(
        'div',
        { class: 'notice bad heading', role: 'alert' },
        h('span', {}, explain(error)),
        button('Try again', this.reload),
      ),
    );
    if (load !== this.#loads) return;
    const focused = this.element.contains(document.activeElement) ? document.activeElement : null;
    fill(this.element, content);
    this.element.ariaBusy = null;
    if (focused) this.#refocus(focused);
  };

  /** Keeps the keyboard focus. @param {Element} old */
  #refocus(old) {
    const name = (/** @type {Element} */ control) => control.ariaLabel ?? control.textContent;
    const controls = /** @type {NodeListOf<HTMLElement>} */ (this.element.querySelectorAll('a, button:enabled'));
    this.element.tabIndex = -1;
    ([...controls].find((control) => name(control) === name(old)) ?? this.element).focus({ preventScroll: true });
  }

  /** Reloads for as long as the region is on the page, except while the user is working in it. */
  live() {
    const timer = setInterval(() => {
      const busy = this.element.ariaBusy || document.querySelector('dialog') || !getSelection()?.isCollapsed;
      if (!this.element.isConnected) clearInterval(timer);
      else if (!document.hidden && !busy) this.reload();
    }, refreshEvery);
    return this;
  }
}

/** A listing that the server pages by cursor. */
export class Pages {
  #cursors = [''];
  /** @type {Region} */
  #region;

  /** @param {(after: string, wanted: () => boolean) => Promise<{content: Child, next: string}>} load */
  constructor(load) {
    this.#region = new Region(async (wanted) => {
      const cursors = this.#cursors;
      const { content, next } = await load(cursors[cursors.length - 1], wanted);
      const pager =
        (next || cursors.length > 1) &&
        h(
          'nav',
          { class: 'actions pager', 'aria-label': 'Pages' },
          h('small', {}, `Page ${cursors.length}`),
          button('Previous', () => this.#turn(cursors.slice(0, -1)), { disabled: cursors.length === 1 }),
          button('Next', () => this.#turn([...cursors, next]), { disabled: !next }),
        );
      return h('div', { class: 'stack' }, content, pager);
    });
    this.element = this.#region.element;
    this.reload = this.#region.reload;
  }

  restart = () => this.#turn(['']);

  /** @param {string[]} cursors */
  #turn(cursors) {
    this.#cursors = cursors;
    return this.#region.reload();
  }
}
