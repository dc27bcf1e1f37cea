// What an admin does to a workbook, or to one of its editions.
/** @import { Edition, Policy, Scope } from './api.js' */
/** @import { Source } from './policy-form.js' */
/** @import { Session } from './session.js' */
import { button, h, plural } from '../ui/dom.js';
import { ask, toast } from './dialog.js';
import { listKeys } from './keys.js';
import { editPolicy } from './policy-form.js';
import { figure } from './widgets.js';

const editionsListed = 8;
/** The form looks at this many keys with policies of their own, to show where they differ. */
const keysCompared = 20_000;

/** @param {Edition[]} editions */
export function keysIn(editions) {
  return editions.reduce((sum, edition) => sum + edition.keys, 0);
}

/** @param {Session} session @param {Scope} scope @returns {Promise<Edition[]>} */
export async function listEditions(session, scope) {
  const editions = [];
  let after = '';
  do {
    const page = await session.get('/rcp/workbook', { ...scope, after, limit: 1000 });
    editions.push(...page.editions);
    after = page.next;
  } while (after);
  return editions;
}

/**
 * A scope with its editions, which are read again for each dialog so that it shows the current numbers.
 * @typedef {{session: Session, scope: Scope, title: string, editions: Edition[], changed: () => unknown}} Target
 */

/** @param {Edition[]} editions */
function keysByEdition(editions) {
  const live = editions.filter((edition) => edition.keys > 0);
  return (
    live.length > 0 &&
    h(
      'ul',
      { class: 'notice dark-list' },
      live
        .slice(0, editionsListed)
        .map(({ prefix, keys }) =>
          h('li', {}, h('code', {}, prefix), h('span', { class: 'unbroken' }, plural(keys, 'key'))),
        ),
      live.length > editionsListed && h('li', {}, `and ${plural(live.length - editionsListed, 'more edition')}`),
    )
  );
}

/** @param {Target} target */
function confirmRevoke({ session, scope, title, editions, changed }) {
  ask({
    title: `Revoke ${title}?`,
    body: [
      h(
        'p',
        {},
        h('strong', {}, `${plural(keysIn(editions), 'file')} will go dark`),
        ' in every copy that has been shipped, for every reader.',
        scope.exact && ' No other edition is touched.',
        editions.some(({ state }) => state === 'reserved') && ' A seal that is under way will fail.',
      ),
      keysByEdition(editions),
      h(
        'p',
        { class: 'muted' },
        'This cannot be undone; a suspension can. What a reader has already opened and kept stays readable.',
      ),
    ],
    verb: `Revoke ${plural(keysIn(editions), 'key')}`,
    danger: true,
    async act() {
      const { deleted } = await session.send('DELETE', '/rcp/keys', scope);
      toast(`Revoked ${plural(deleted, 'key')} of ${title}.`);
      changed();
    },
  });
}

/** @param {Target} target */
function confirmSuspend({ session, scope, title, editions, changed }) {
  ask({
    title: `Suspend ${title}?`,
    body: [
      h(
        'p',
        {},
        h('strong', {}, 'No reader gets a key until you resume.'),
        scope.exact ? ' No other edition is touched.' : ' That also holds for editions that are sealed meanwhile.',
      ),
      keysByEdition(editions),
      h('p', { class: 'muted' }, 'Keys and policies are kept. What a reader has already opened stays readable.'),
    ],
    verb: 'Suspend',
    async act() {
      await session.send('POST', '/rcp/keys/suspend', scope);
      toast(`Suspended ${title}.`);
      changed();
    },
  });
}

/** @param {Target} target */
function confirmResume({ session, scope, title, editions, changed }) {
  ask({
    title: `Resume ${title}?`,
    body: [
      h('p', {}, 'Suspended keys are released again, as their policies allow. Revoked keys stay revoked.'),
      keysByEdition(editions.filter((edition) => edition.suspended)),
    ],
    verb: 'Resume',
    async act() {
      await session.send('POST', '/rcp/keys/resume', scope);
      toast(`Resumed ${title}.`);
      changed();
    },
  });
}

/** @param {Target} target */
async function editPolicies({ session, scope, title, editions, changed }) {
  /** @type {Source[]} */
  const sources = [];
  let [compared, skipped] = [0, false];
  for (const { prefix, edition, policy } of editions.filter(({ keys }) => keys > 0)) {
    if (policy) {
      sources.push({ label: `Edition ${edition}`, policy });
      continue;
    }
    /** @type {Map<string, {policy: Policy, first: string, count: number}>} */
    const found = new Map();
    let after = '';
    do {
      const { keys, next } = await listKeys(session, { prefix, exact: true, after, limit: 1000 });
      for (const key of keys) {
        const entry = found.get(key.policy_id) ?? { policy: key.policy, first: key.path || key.key_id, count: 0 };
        found.set(key.policy_id, { ...entry, count: entry.count + 1 });
      }
      [after, compared] = [next, compared + keys.length];
    } while (after && compared < keysCompared);
    skipped ||= Boolean(after);
    for (const { policy, first, count } of found.values()) {
      sources.push({ label: `${count > 1 ? plural(count, 'key') : first} of edition ${edition}`, policy });
    }
  }
  if (sources.length === 0) throw new Error(`There is no live key in ${title}.`);
  const unseen = skipped ? ` Only ${figure(compared)} of the keys that differ were compared.` : '';
  const note = `Only what you change here changes, for ${plural(keysIn(editions), 'key')}.${unseen}`;
  editPolicy(session, {
    target: scope,
    title: `Policy of ${title}`,
    owner: editions[0].tenant_id,
    sources,
    note,
    changed,
  });
}

/** Returns the buttons that the state of the editions allows. @param {Target} target */
export function actionButtons(target) {
  const { session, scope, editions } = target;
  const noun = scope.exact ? `edition ${editions[0].edition}` : 'workbook';
  const standing = editions.filter(({ state }) => state !== 'revoked');
  /** @param {string} label @param {(target: Target) => unknown} open @param {string} [style] */
  const action = (label, open, style) =>
    button(
      label,
      () =>
        listEditions(session, scope)
          .then((current) => open({ ...target, editions: current }))
          .catch((error) => toast(error.message)),
      { class: style },
    );
  return [
    keysIn(editions) > 0 && action(`Edit ${noun} policy`, editPolicies),
    standing.some(({ suspended }) => !suspended) && action(`Suspend ${noun}`, confirmSuspend),
    editions.some(({ suspended }) => suspended) && action(`Resume ${noun}`, confirmResume),
    standing.length > 0 && action(`Revoke ${noun}`, confirmRevoke, 'danger'),
  ];
}
