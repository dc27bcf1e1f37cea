/** @import { Bundle, Bytes, Entry } from '../client/keyturn.js' */
import { explain } from '../client/errors.js';
import { toldError } from '../client/transport.js';
import { button, fill, h, icon, plural } from '../ui/dom.js';
import { resolvePath } from './frame.js';
import { byteSize, mediaType } from './media.js';
import { saveFile, zipParts } from './save.js';
import { unlockForm } from './unlock.js';
import { blank, preview } from './viewer.js';

const filesListed = 200;

/** The whole page: the form and the files on one side, one entry on the other. */
export class Reader {
  /** @type {Map<string, Bytes>} */
  #keys = new Map();
  #bundle;
  #entries;
  #current = '';
  #access = h('div');
  #problem = h('p', { class: 'notice bad', role: 'alert' });
  #filter = h('input', {
    type: 'search',
    placeholder: 'Filter by name',
    'aria-label': 'Filter by name',
    oninput: () => this.#list(),
  });
  #files = h('ul');
  #saveAll = button('Save all', () => this.#attempt(() => this.#saveZip()), { class: 'quiet' });
  #viewer = h('main', { class: 'viewer' });

  /** @param {Bundle} bundle @param {string} server */
  constructor(bundle, server) {
    this.#bundle = bundle;
    this.#entries = new Map(bundle.entries.map((entry) => [entry.path, entry]));
    const ids = [...new Set(bundle.entries.flatMap((entry) => entry.keyId ?? []))];
    if (ids.length > 0) {
      fill(
        this.#access,
        unlockForm(server, ids, (keys) => this.#unlocked(keys, ids.length)),
      );
    }
    const sealed = ids.length > 0 ? `${ids.length.toLocaleString('en')} sealed` : 'all public';
    const summary = `${plural(bundle.entries.length, 'file')}, ${sealed}`;
    this.element = h(
      'div',
      { class: 'reader' },
      h(
        'aside',
        { class: 'panel stack' },
        h(
          'header',
          {},
          h('span', { class: 'mark' }, icon('key')),
          h('div', {}, h('h1', {}, bundle.id), h('small', {}, summary)),
        ),
        ids.length > 0 && this.#access,
        this.#problem,
        h(
          'section',
          { class: 'files stack' },
          h('div', { class: 'actions' }, h('h2', {}, 'Files'), this.#saveAll),
          bundle.entries.length > 12 && this.#filter,
          this.#files,
        ),
      ),
      this.#viewer,
    );
    addEventListener('message', (event) => this.#follow(event));
    this.#show(this.#firstPage());
  }

  /** @param {Entry | undefined} entry */
  #readable(entry) {
    return entry !== undefined && (!entry.keyId || this.#keys.has(entry.keyId));
  }

  #firstPage() {
    const open = this.#bundle.entries.filter((entry) => this.#readable(entry)).map((entry) => entry.path);
    return (
      open.find((path) => path === 'index.html') ??
      open.find((path) => mediaType(path) === 'text/html') ??
      open[0] ??
      ''
    );
  }

  /** @param {string} path */
  #read(path) {
    return this.#bundle.read(path, {
      keys: async (ids) => ids.map((id) => this.#keys.get(id) ?? toldError({ code: 'not_found' })),
    });
  }

  /** @param {() => Promise<unknown>} act */
  async #attempt(act) {
    fill(this.#problem);
    await act().catch((error) => fill(this.#problem, explain(error)));
  }

  /** @param {Map<string, Bytes>} keys @param {number} wanted */
  async #unlocked(keys, wanted) {
    this.#keys = keys;
    // A key that has been replaced is still released, but no longer opens this bundle.
    const samples = this.#bundle.entries
      .filter((entry) => keys.has(entry.keyId ?? ''))
      .sort((a, b) => a.size - b.size)
      .slice(0, 3);
    await Promise.any(samples.map((entry) => this.#read(entry.path))).catch(({ errors }) => {
      this.#keys = new Map();
      throw errors[0];
    });
    const withheld = wanted - keys.size;
    const status = h(
      'p',
      { class: withheld ? 'notice warn' : 'notice good', role: 'status', tabindex: -1 },
      `Unlocked ${plural(keys.size, 'file')}.`,
      withheld > 0 &&
        ` The server withheld ${plural(withheld, 'key')}: revoked, expired, used up, or not meant for you.`,
    );
    fill(this.#access, status);
    status.focus();
    await this.#show(this.#firstPage());
  }

  /** Follows a link that was clicked in the frame, if it names an entry. @param {MessageEvent} event */
  #follow(event) {
    if (event.source !== this.#viewer.querySelector('iframe')?.contentWindow || typeof event.data !== 'string') return;
    const path = resolvePath(event.data, this.#current);
    if (this.#readable(this.#entries.get(path))) this.#show(path);
    else {
      fill(
        this.#problem,
        this.#entries.has(path) ? `${path} is sealed.` : 'That link leads out of this workbook, and is not followed.',
      );
    }
  }

  /** @param {string} path */
  async #show(path) {
    this.#current = path;
    this.#list();
    if (!path) return fill(this.#viewer, blank('lock', 'This workbook is sealed. Enter your token to open it.'));
    await this.#attempt(async () => {
      const shown = await preview(path, await this.#read(path), async (other) =>
        this.#readable(this.#entries.get(other)) ? this.#read(other) : null,
      );
      if (this.#current === path) fill(this.#viewer, h('header', {}, path), shown);
    });
  }

  #list() {
    const wanted = this.#filter.value.toLowerCase();
    const matching = this.#bundle.entries.filter((entry) => entry.path.toLowerCase().includes(wanted));
    const hadFocus = this.#files.contains(document.activeElement);
    this.#saveAll.hidden =
      !this.#bundle.entries.some((entry) => this.#readable(entry)) ||
      (this.#keys.size === 0 && this.#bundle.entries.some((entry) => entry.keyId));
    fill(
      this.#files,
      matching.slice(0, filesListed).map((entry) => this.#row(entry)),
      matching.length > filesListed &&
        h('li', {}, `${plural(matching.length - filesListed, 'more file')}: filter to find them.`),
    );
    if (hadFocus) /** @type {HTMLElement | null} */ (this.#files.querySelector('[aria-current]'))?.focus();
  }

  /** @param {Entry} entry */
  #row(entry) {
    const { path } = entry;
    const size = h('small', {}, byteSize(entry.size));
    if (!this.#readable(entry)) {
      return h(
        'li',
        {},
        icon('lock'),
        h('span', { class: 'name' }, path),
        size,
        h('span', { class: 'badge' }, 'sealed'),
      );
    }
    return h(
      'li',
      {},
      icon(entry.keyId ? 'unlocked' : 'file'),
      button(path, () => this.#show(path), { class: 'name', 'aria-current': path === this.#current && 'true' }),
      size,
      button('Save', () => this.#attempt(async () => saveFile(path, [await this.#read(path)])), {
        class: 'quiet',
        'aria-label': `Save ${path}`,
      }),
    );
  }

  async #saveZip() {
    const files = new Map();
    for (const entry of this.#bundle.entries) {
      if (this.#readable(entry)) files.set(entry.path, await this.#read(entry.path));
    }
    saveFile(`${this.#bundle.id}.zip`, zipParts(files, this.#bundle.created));
  }
}
