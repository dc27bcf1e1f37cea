// A workbook's links: making them, who has opened, and cutting a reader off.
/** @import { Link, NewLink, Reader } from '../api.js' */
/** @import { Session } from '../session.js' */
import { utf8 } from '../../client/bytes.js';
import { explain } from '../../client/errors.js';
import { button, field, h } from '../../ui/dom.js';
import { ask, toast } from '../dialog.js';
import { pageSize } from '../keys.js';
import { Pages } from '../loading.js';
import { badge, copyButton, figure, fullDate, nothing, panel, table, twoLines, when } from '../widgets.js';

const linksAtOnce = 40;
const maxNameBytes = 256;

/** Finds a name that the server would refuse, before anything is uploaded for it. @param {string} name */
export function checkName(name) {
  if (utf8(name).length > maxNameBytes || /\p{Cc}/u.test(name)) {
    throw new Error(`the name "${name.slice(0, 40)}" is too long, or holds a control character`);
  }
  return name;
}

/** @param {boolean} required */
export function readersField(required) {
  const box = h('textarea', { name: 'readers', rows: 3, required, spellcheck: 'false', autocapitalize: 'none' });
  return {
    element: field('Readers', box, 'A name or a mail address on each line. No mail is sent: you pass the links on.'),
    read() {
      // A line may be a list of addresses from a mail program, but a name may hold a comma too.
      const names = box.value
        .split('\n')
        .flatMap((line) => (/@.*@/.test(line) ? line.split(/(?<=@[^\s,;]+)[\s,;]+/) : line))
        .map((name) => checkName(name.replace(/[\s,;]+$/, '').trim()));
      return [...new Set(names.filter(Boolean))];
    },
  };
}

/** @param {string} workbook @param {NewLink[]} links @param {string} address @param {string} problem */
function showLinks(workbook, links, address, problem) {
  const rows = links.map(({ reader, token, again }) => {
    const text = h('pre', { class: 'commands secret' }, `${address}/s#${token}`);
    const note = again && 'Earlier links of this reader still work.';
    const name = twoLines(h('strong', {}, reader), note);
    return h('li', {}, name, copyButton(text, { 'aria-label': `Copy the link of ${reader}` }), text);
  });
  const all = links.map(({ reader, token }) => `${reader}\t${address}/s#${token}\n`).join('');
  const list = h('ul', { class: 'links' }, rows);
  const isLocal = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(address).hostname);
  const unreachable = `Readers on other machines cannot reach ${address}. Start the server with --public-url.`;
  ask({
    title: `Links to ${workbook}`,
    body: [
      h('p', {}, 'Copy them now: they are not shown again. A link opens the workbook for whoever holds it.'),
      problem && h('p', { class: 'notice bad' }, `Not every link was made. ${problem}`),
      isLocal && h('p', { class: 'notice warn' }, unreachable),
      list,
      links.length > 1 && h('div', {}, copyButton(list, { label: 'Copy all', text: all })),
    ],
    verb: 'Done',
  });
}

/**
 * Makes links, and returns the function that shows them. It throws only if it made none.
 * @param {Session} session @param {string} workbook @param {string[]} readers
 */
export async function makeLinks(session, workbook, readers) {
  const address = await session.publicAddress();
  /** @type {NewLink[]} */
  const links = [];
  let problem = '';
  try {
    for (let start = 0; start < readers.length; start += linksAtOnce) {
      const request = { workbook, readers: readers.slice(start, start + linksAtOnce) };
      links.push(...(await session.send('POST', '/share/links', {}, request)).links);
    }
  } catch (error) {
    if (links.length === 0) throw error;
    problem = explain(error);
  }
  return () => showLinks(workbook, links, address, problem);
}

/** @param {Session} session @param {string} workbook @param {() => unknown} changed */
function addReaders(session, workbook, changed) {
  const readers = readersField(true);
  ask({
    title: `Add readers to ${workbook}`,
    body: readers.element,
    verb: 'Make links',
    async act() {
      if (readers.read().length === 0) throw new Error('name a reader');
      (await makeLinks(session, workbook, readers.read()))();
      changed();
    },
  });
}

/** @param {Session} session @param {string} workbook @param {string} reader @param {() => unknown} changed */
function confirmCutOff(session, workbook, reader, changed) {
  ask({
    title: `Cut ${reader} off?`,
    body: [
      h('p', {}, `Every link of this reader to ${workbook} ends for good, at the reader's next request.`),
      h('p', { class: 'muted' }, 'No other reader is touched. What this one has saved stays readable.'),
    ],
    verb: 'Cut off',
    danger: true,
    async act() {
      await session.send('DELETE', '/share/links', { workbook, reader });
      toast(`Cut ${reader} off from ${workbook}.`);
      changed();
    },
  });
}

/** Returns the opens through links, whose readers have no tenant. @param {Session} session @param {string} prefix */
async function opensByName(session, prefix) {
  /** @type {Map<string, Reader>} */
  const opens = new Map();
  let after = '';
  do {
    const page = await session.get('/rcp/readers', { prefix, after, limit: 1000 });
    for (const reader of page.readers) if (!reader.tenant_id) opens.set(reader.user_id, reader);
    after = page.next;
  } while (after);
  return opens;
}

/** @param {Link[]} links @param {Map<string, Reader>} opens @param {(reader: string) => unknown} cutOff */
function linkTable(links, opens, cutOff) {
  // Two senders may each have given one reader a link.
  const rows = links.filter(({ reader }, i) => reader !== links[i - 1]?.reader);
  return table(rows, {
    Reader: ({ reader }) => h('strong', {}, reader),
    Opens: ({ reader }) => (opens.has(reader) ? figure(opens.get(reader)?.opens ?? 0) : badge('not opened')),
    'Last open': ({ reader }) => {
      const last = opens.get(reader)?.last_open;
      return last ? twoLines(when(last), fullDate(last)) : '–';
    },
    Shared: (link) => twoLines(when(link.created_at), `by ${link.shared_by}`),
    '': ({ reader }) =>
      button('Cut off', () => cutOff(reader), { class: 'quiet danger', 'aria-label': `Cut ${reader} off` }),
  });
}

/** Returns null for a workbook that is not shared. @param {Session} session @param {string} workbook */
export async function linksPanel(session, workbook) {
  // The name may be an edition's, and an embedding program may leave the lane out.
  const first = await session
    .get('/share/links', { workbook, limit: 1 })
    .catch((error) => (['bad_request', 'not_found'].includes(error.code) ? { links: [] } : Promise.reject(error)));
  if (!first.edition && first.links.length === 0) return null;
  /** @type {Pages} */
  const pages = new Pages(async (after) => {
    const [{ links, next }, opens] = await Promise.all([
      session.get('/share/links', { workbook, after, limit: pageSize }),
      opensByName(session, workbook),
    ]);
    const cutOff = (/** @type {string} */ reader) => confirmCutOff(session, workbook, reader, pages.reload);
    return { content: links.length > 0 ? linkTable(links, opens, cutOff) : nothing('user', 'Nobody has a link'), next };
  });
  const actions = h(
    'div',
    { class: 'actions' },
    button('Refresh', pages.reload, { class: 'quiet' }),
    button('Add readers', () => addReaders(session, workbook, pages.reload)),
    button('Share new files', () => (location.hash = `share?${new URLSearchParams({ name: workbook })}`)),
  );
  return panel('Links', actions, pages.element);
}
