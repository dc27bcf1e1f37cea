/** @import { Edition, KeyInfo } from './api.js' */
/** @import { Session } from './session.js' */
import { button, h, plural } from '../ui/dom.js';
import { ask, toast } from './dialog.js';
import { keyTable, pageSize, prefixOf } from './keys.js';
import { Pages, Region } from './loading.js';
import { editPolicy } from './policy.js';
import { heading, nothing, searchBox } from './widgets.js';

/** @param {Edition[]} editions */
function keysIn(editions) {
  return editions.reduce((sum, edition) => sum + edition.keys, 0);
}

/**
 * @param {Session} session @param {string} prefix @param {string} search
 * @param {string} after @param {() => boolean} wanted
 * @returns {Promise<{keys: KeyInfo[], next: string}>}
 */
async function findKeys(session, prefix, search, after, wanted) {
  if (!search) return session.get('/rcp/keys', { prefix, after, limit: pageSize });
  const ids = [];
  let next = after;
  do {
    const page = await session.get('/admin/paths', { prefix, search, after: next, limit: pageSize - ids.length });
    ids.push(...page.key_ids);
    next = page.next;
  } while (next && ids.length < pageSize && wanted());
  const described = await Promise.all(ids.map((id) => session.get('/rcp/keys', { key_id: id })));
  return { keys: described.flatMap((page) => page.keys), next };
}

/**
 * Counts the keys again, so that the confirmation shows the current number.
 * @param {Session} session
 * @param {string} prefix
 * @param {() => unknown} changed
 */
async function confirmRevokeAll(session, prefix, changed) {
  /** @type {{editions: Edition[]}} */
  const { editions } = await session.get('/admin/editions', { prefix });
  const listed = editions.slice(0, 8);
  ask({
    title: `Revoke ${prefix}?`,
    body: [
      h(
        'p',
        {},
        h('strong', {}, `${plural(keysIn(editions), 'file')} will go dark`),
        ' in every copy that has been shipped, for every reader:',
      ),
      h(
        'ul',
        { class: 'notice dark-list' },
        listed.map((edition) => h('li', {}, h('code', {}, edition.prefix), plural(edition.keys, 'key'))),
        editions.length > listed.length &&
          h('li', {}, `and ${plural(editions.length - listed.length, 'more edition')}`),
      ),
      h('p', { class: 'muted' }, 'This cannot be undone. What a reader has already opened and kept stays readable.'),
    ],
    verb: `Revoke ${plural(keysIn(editions), 'key')}`,
    danger: true,
    async act() {
      const { deleted } = await session.send('DELETE', '/rcp/keys', { prefix });
      toast(`Revoked ${plural(deleted, 'key')} of ${prefix}.`);
      changed();
    },
  });
}

/** @param {Session} session @param {string} prefix @param {number} count @param {() => unknown} changed */
async function editAllPolicies(session, prefix, count, changed) {
  /** @type {{keys: KeyInfo[]}} */
  const { keys } = await session.get('/rcp/keys', { prefix, limit: 1000 });
  const differ = new Set(keys.map((key) => JSON.stringify(key.policy))).size > 1;
  const source =
    differ || keys.length < count ? ` They ${differ ? 'differ' : 'may differ'} now, and this is the first key's.` : '';
  editPolicy(
    session,
    { prefix },
    `Policy of ${prefix}`,
    keys[0]?.policy ?? {},
    changed,
    `Saving replaces the policy of ${plural(count, 'key')}.${source}`,
  );
}

/** @param {Session} session @param {string} name */
export function workbookView(session, name) {
  let chosen = ''; // one edition's prefix, or all
  const changed = () => Promise.all([top.reload(), pages.reload()]);
  /** @param {Promise<unknown>} opening */
  const orToast = (opening) => opening.catch((error) => toast(error.message));
  const box = searchBox('Search by path', () => pages.restart());

  /** @type {Region} */
  const top = new Region(async () => {
    /** @type {{tenant_id: string, editions: Edition[]}} */
    const { tenant_id: tenant, editions } = await session.get('/admin/editions', { prefix: name });
    const about = tenant
      ? `${plural(keysIn(editions), 'live key')} in ${plural(editions.length, 'edition')} · tenant ${tenant}`
      : 'There is no such workbook.';
    // The first edition's prefix names the whole workbook, so only a later one can be changed alone.
    const alone = editions.find((edition) => edition.prefix === chosen && chosen !== name);
    const prefix = alone?.prefix ?? name;
    const scope = alone ? `edition ${alone.edition}` : 'workbook';
    /** @param {string} label @param {string} value */
    const tab = (label, value) =>
      button(
        label,
        () => {
          chosen = value;
          return Promise.all([top.reload(), pages.restart()]);
        },
        { 'aria-pressed': String(value === chosen) },
      );
    return [
      heading(
        name,
        about,
        editions.length > 0 && [
          button(`Edit ${scope} policy`, () =>
            orToast(editAllPolicies(session, prefix, alone?.keys ?? keysIn(editions), changed)),
          ),
          button(`Revoke ${scope}`, () => orToast(confirmRevokeAll(session, prefix, changed)), { class: 'danger' }),
        ],
      ),
      (editions.length > 1 || chosen) &&
        h(
          'div',
          { class: 'actions tabs', role: 'group', 'aria-label': 'Editions' },
          tab('All editions', ''),
          editions.map(({ edition, keys, prefix }) => tab(`Edition ${edition} · ${plural(keys, 'key')}`, prefix)),
        ),
    ];
  });

  /** @type {Pages} */
  const pages = new Pages(async (after, wanted) => {
    const search = box.value.trim();
    const found = await findKeys(session, chosen || name, search, after, wanted);
    // The first edition's keys sort before those of all others.
    const keys = found.keys.filter((key) => !chosen || prefixOf(key.key_id) === chosen);
    let empty = nothing(
      'lock',
      'No live keys',
      `Nothing sealed ${chosen ? 'in this edition' : 'under this name'} opens any more.`,
    );
    if (search || after) empty = nothing('file', after ? 'No more keys' : 'No path matches');
    return {
      content: keys.length > 0 ? keyTable(session, keys, changed) : empty,
      next: keys.length < found.keys.length ? '' : found.next,
    };
  });

  return [
    h('a', { class: 'back', href: '#workbooks' }, '← Workbooks'),
    top.element,
    h('section', { class: 'card stack' }, h('div', { class: 'toolbar' }, box), pages.element),
  ];
}
