/** @import { OpenedShare, PageEvents, Pages, Source } from '../source.js' */
import { KeyturnError } from '../../client/errors.js';
import { serverAddress } from '../../ui/address.js';
import { fill, h } from '../../ui/dom.js';
import { frameHolder, sandboxedFrame } from '../frame.js';
import { baseName, encodePath } from '../paths.js';

const restoreTime = 2000;

/**
 * Shows served pages. They follow their own links, and say where they are.
 * @param {(path: string) => string} addressOf @param {PageEvents} events @param {() => Promise<void>} check
 * @returns {Pages}
 */
function servedPages(addressOf, events, check) {
  let framed = '';
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  let fallback;
  const element = frameHolder(({ keyturn: kind, path }) => {
    if (typeof path !== 'string') return;
    if (kind === 'file') events.follow({ path });
    if (kind === 'page' && path) events.moved({ path: (framed = path) });
  });
  // The frame may have loaded the server's refusal. If so, check tells the reader why.
  element.addEventListener('load', () => check().catch(() => {}), true);
  return {
    element,
    async show({ path, hash = '' }, returning) {
      clearTimeout(fallback);
      if (returning && path === framed) return;
      // A site's scripts expect its index at the folder's address.
      const src = addressOf(path.replace(/(^|\/)index\.html$/, '$1')) + hash;
      const frame = element.querySelector('iframe');
      const load = () => {
        framed = path;
        if (frame) frame.contentWindow?.location.replace(src);
        else fill(element, sandboxedFrame({ src }, 'The shared pages'));
      };
      // The browser itself brings back a page that was stopped, and only it knows the page's scroll and state.
      if (returning && frame && !framed) fallback = setTimeout(() => framed || load(), restoreTime);
      else load();
    },
    stop() {
      clearTimeout(fallback);
      // The frame itself stays, since its steps in the tab's history would go with it.
      element.querySelector('iframe')?.contentWindow?.location.replace('about:blank');
      framed = '';
    },
  };
}

/**
 * Gives the files that the server decrypts under a ticket.
 * @param {OpenedShare} share
 * @param {(ticketEnded: boolean) => Promise<void>} confirm throws unless the reader may go on
 * @returns {Source}
 */
export function servedSource({ workbook, files, root, root_expires_at: rootEnd }, confirm) {
  /** @param {string} path */
  const addressOf = (path) => `${serverAddress}/${root}${encodePath(path)}`;
  /** @param {string} path */
  const exactly = (path) => `${addressOf(path)}?keyturn=save`;
  const sizes = new Map(files.map((file) => [file.path, file.size]));
  // A clock that is far ahead would end every ticket at once.
  const end = Date.parse(rootEnd) > Date.now() ? Date.parse(rootEnd) : Infinity;

  /** @param {string} path @param {number} offset @param {number} length */
  const read = async (path, offset, length) => {
    const headers = { Range: `bytes=${offset}-${offset + length - 1}` };
    const response = await fetch(exactly(path), { headers, credentials: 'omit' }).catch(() => null);
    if (response?.status === 401) await confirm(true);
    if (response?.status === 404) throw new Error('this file is not available to you');
    const body = response?.ok && (await response.arrayBuffer().catch(() => null));
    if (!body) throw new KeyturnError('unavailable', 'the server did not send this file');
    // A proxy may ignore the range.
    return new Uint8Array(body).subarray(response.status === 206 ? 0 : offset).subarray(0, length);
  };

  // A frame, an image, a player and a download do not say why they failed, so the server is asked.
  const check = () => confirm(Date.now() > end);

  return {
    name: workbook,
    files,
    check,
    content: async (path) => ({ size: sizes.get(path) ?? 0, read: (offset, length) => read(path, offset, length) }),
    address: async (path) => addressOf(path),
    pages: (events) => servedPages(addressOf, events, check),
    save: async (path) => h('a', { href: exactly(path), download: baseName(path) }).click(),
    saveAll: async () => h('a', { href: exactly(''), download: `${workbook}.zip` }).click(),
  };
}
