/** @import { Edition, KeyInfo, Scope } from './api.js' */
/** @import { Session } from './session.js' */
import { button, h, plural } from '../ui/dom.js';
import { actionButtons, keysIn, listEditions } from './editions.js';
import { keyTable, listKeys, pageSize } from './keys.js';
import { Pages, Region } from './loading.js';
import { differingFields, fieldLabels, shortList } from './policy.js';
import { readerPages } from './readers.js';
import { linksPanel } from './share/links.js';
import { heading, nothing, searchBox } from './widgets.js';

/**
 * @param {Session} session @param {Scope} scope @param {string} search
 * @param {string} after @param {() => boolean} wanted
 * @returns {Promise<{keys: KeyInfo[], next: string}>}
 */
async function findKeys(session, scope, search, after, wanted) {
  if (!search) return listKeys(session, { ...scope, after, limit: pageSize });
  const ids = [];
  let next = after;
  do {
    const page = await session.get('/admin/paths', { ...scope, search, after: next, limit: pageSize - ids.length });
    ids.push(...page.key_ids);
    next = page.next;
  } while (next && ids.length < pageSize && wanted());
  const described = await Promise.all(ids.map((id) => listKeys(session, { key_id: id })));
  return { keys: described.flatMap((page) => page.keys), next };
}

/** @param {Edition} edition */
function editionLabel({ edition, keys, state, suspended }) {
  const holds = state === 'live' ? plural(keys, 'key') : state;
  return `Edition ${edition} · ${holds}${suspended && state !== 'revoked' ? ' · suspended' : ''}`;
}

/**
 * Says what is revoked, what is suspended, and where policies differ.
 * @param {Edition[]} editions
 * @param {string} noun
 */
function notices(editions, noun) {
  const standing = editions.filter(({ state }) => state !== 'revoked');
  if (standing.length === 0) return [h('p', { class: 'notice bad' }, `This ${noun} is revoked.`)];
  /** @param {Edition[]} some */
  const named = (some) =>
    `edition${some.length > 1 ? 's' : ''} ${shortList(some.map(({ edition }) => String(edition)))}`;
  const suspended = standing.filter((edition) => edition.suspended);
  const live = editions.filter(({ keys }) => keys > 0);
  const differing = differingFields(live.flatMap(({ policy }) => policy ?? []));
  const mixed = live.filter(({ policy }) => !policy);
  const suspension =
    suspended.length === standing.length
      ? `This ${noun} is suspended: no key is released until it is resumed.`
      : `Suspended: ${named(suspended)}. The others are released as their policies allow.`;
  const differences = [
    differing.length > 0 &&
      `The editions' policies differ in: ${differing.map((name) => fieldLabels[name]).join(', ')}.`,
    mixed.length > 0 && `Not all keys of ${named(mixed)} have the same policy.`,
  ].filter(Boolean);
  return [
    suspended.length > 0 && h('p', { class: 'notice warn' }, suspension),
    differences.length > 0 && h('p', { class: 'notice info' }, differences.join(' ')),
  ];
}

/** @param {Session} session @param {string} name */
export function workbookView(session, name) {
  const whole = { prefix: name, exact: false };
  let scope = whole;
  let shown = 'Keys';
  const readersPage = readerPages(session);
  const changed = () => Promise.all([top.reload(), pages.reload()]);
  const box = searchBox('Search by path', () => pages.restart());

  /** @type {Region} */
  const top = new Region(async () => {
    const [editions, links] = await Promise.all([listEditions(session, whole), linksPanel(session, name)]);
    if (editions.length === 0) return heading(name, 'There is no such workbook.');
    const live = editions.filter(({ keys }) => keys > 0).length;
    const [{ tenant_id: tenant }] = editions;
    const about = `${plural(keysIn(editions), 'live key')} in ${plural(live, 'edition')} · tenant ${tenant}`;
    const chosen = editions.filter(({ prefix }) => !scope.exact || prefix === scope.prefix);
    const title = scope.exact ? `edition ${chosen[0].edition} of ${name}` : name;
    /** @param {string} label @param {Scope} own @param {string} [style] */
    const tab = (label, own, style) =>
      button(
        label,
        () => {
          scope = own;
          return Promise.all([top.reload(), pages.restart()]);
        },
        { class: style, 'aria-pressed': String(own.prefix === scope.prefix && own.exact === scope.exact) },
      );
    return [
      heading(name, about, actionButtons({ session, scope, title, editions: chosen, changed })),
      h(
        'div',
        { class: 'actions tabs', role: 'group', 'aria-label': 'Editions' },
        tab('All editions', whole),
        editions.map((edition) => {
          const style = edition.suspended && edition.state !== 'revoked' ? 'suspended' : edition.state;
          return tab(editionLabel(edition), { prefix: edition.prefix, exact: true }, style);
        }),
      ),
      ...notices(chosen, scope.exact ? 'edition' : 'workbook'),
      !scope.exact && links,
    ];
  });

  /** @type {Pages} */
  const pages = new Pages(async (after, wanted) => {
    if (shown === 'Readers') return readersPage(scope, after);
    const search = box.value.trim();
    const { keys, next } = await findKeys(session, scope, search, after, wanted);
    let empty = nothing(
      'lock',
      'No live keys',
      `Nothing sealed ${scope.exact ? 'in this edition' : 'under this name'} opens any more.`,
    );
    if (search || after) empty = nothing('file', after ? 'No more keys' : 'No path matches');
    return { content: keys.length > 0 ? keyTable(session, keys, changed) : empty, next };
  });

  /** @type {HTMLButtonElement[]} */
  const listTabs = ['Keys', 'Readers'].map((label) =>
    button(
      label,
      () => {
        shown = label;
        box.hidden = shown !== 'Keys';
        for (const tab of listTabs) tab.ariaPressed = String(tab.textContent === shown);
        return pages.restart();
      },
      { 'aria-pressed': String(label === shown) },
    ),
  );
  const lists = h('div', { class: 'actions tabs', role: 'group', 'aria-label': 'List' }, listTabs);
  return [
    h('a', { class: 'back', href: '#workbooks' }, '← Workbooks'),
    top.element,
    h('section', { class: 'card stack' }, h('div', { class: 'toolbar' }, lists, box), pages.element),
  ];
}
