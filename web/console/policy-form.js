// The policy form. It sends an edit that holds only what was changed, so all else stays as each key has it.
/** @import { Policy, PolicyEdit, User } from './api.js' */
/** @import { Query, Session } from './session.js' */
/** @import { Child } from '../ui/dom.js' */
import { quote } from '../client/errors.js';
import { field, h, plural } from '../ui/dom.js';
import { ask, toast } from './dialog.js';
import { comparable, differingFields, fieldLabels, shortList, userLine } from './policy.js';
import { figure, fullDate } from './widgets.js';

/** @typedef {{label: string, policy: Policy}} Source a policy that the form edits, and whose it is */
/** @typedef {{element: Child, read: () => any}} Input read gives undefined for "not set" */

const valuesShown = 4;
const grantFields = /** @type {const} */ (['users', 'scopes', 'tenants']);

/** @template T @param {T[]} items @param {(item: T) => string} keyOf */
function groupBy(items, keyOf) {
  /** @type {Map<string, T[]>} */
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)?.push(item);
  }
  return groups;
}

/** @param {User} user */
function isForeign(user) {
  return typeof user !== 'string' && Boolean(user.tenant_id);
}

/** @param {string} line @returns {User} */
function foreignUser(line) {
  const [, tenant, user] = /^([^/]+)\/(.+)$/.exec(line) ?? [];
  if (!user) throw new Error(`write ${quote(line)} as tenant/user`);
  return { tenant_id: tenant.trim(), user_id: user.trim() };
}

/**
 * One value a line. A line that is left alone keeps its exact value.
 * @param {string} name @param {string} label @param {User[]} values
 * @param {(line: string) => User} parse @param {string} [hint]
 * @returns {Input}
 */
function linesInput(name, label, values, parse, hint) {
  const area = h('textarea', { name, rows: 2, spellcheck: 'false' });
  // A name may hold a line break, which must not make two names of it.
  const known = groupBy(values, (value) => userLine(value).replace(/\r/g, '\\r').replace(/\n/g, '\\n'));
  area.value = [...known.keys()].join('\n');
  const read = () =>
    area.value.split('\n').flatMap((line) => known.get(line) ?? (line.trim() ? parse(line.trim()) : []));
  return { element: field(label, area, hint), read };
}

/** @param {User[]} users @returns {Input} */
function usersInput(users) {
  const own = linesInput(
    'users',
    fieldLabels.users,
    users.filter((user) => !isForeign(user)),
    String,
  );
  const guests = linesInput(
    'guests',
    'Users of other tenants',
    users.filter(isForeign),
    foreignUser,
    'As tenant/user.',
  );
  return {
    element: h('div', { class: 'pair' }, own.element, guests.element),
    read: () => [...own.read(), ...guests.read()],
  };
}

/**
 * In the browser's time zone. A time that is left alone keeps its exact value.
 * @param {'not_before' | 'expires_at'} name @param {string | undefined} time
 * @returns {Input}
 */
function timeInput(name, time) {
  const input = h('input', { name, type: 'datetime-local' });
  if (time) {
    input.value = new Date(Date.parse(time) - 60_000 * new Date(time).getTimezoneOffset()).toISOString().slice(0, 16);
  }
  const initial = input.value;
  return {
    element: field(fieldLabels[name], input),
    read: () => (input.value === initial ? time : input.value && new Date(input.value).toISOString()) || undefined,
  };
}

/**
 * @param {'max_opens' | 'max_releases'} name
 * @param {number | undefined} value
 * @param {boolean} differs
 * @returns {Input}
 */
function limitInput(name, value, differs) {
  const input = h('input', { name, type: 'number', min: 0, placeholder: differs ? 'Differs' : 'No limit', value });
  return {
    element: field(fieldLabels[name], input, name === 'max_opens' && 'Of each edition. It also tracks readers.'),
    read: () => (input.value === '' ? undefined : input.valueAsNumber),
  };
}

/**
 * @param {'track_readers' | 'wrapped_only'} name
 * @param {boolean | undefined} checked
 * @param {boolean} differs
 * @returns {Input}
 */
function flagInput(name, checked, differs) {
  const input = h('input', { name, type: 'checkbox', checked });
  input.indeterminate = differs;
  return { element: h('label', { class: 'check' }, input, fieldLabels[name]), read: () => input.checked || undefined };
}

/** @param {Policy[keyof Policy]} value */
function describeValue(value) {
  if (Array.isArray(value)) return shortList(value.map(userLine));
  if (typeof value === 'string') return fullDate(value);
  if (typeof value === 'number') return figure(value);
  return value ? 'yes' : 'not set';
}

/** Says who has which value of a field. @param {keyof Policy} name @param {Source[]} sources */
function differences(name, sources) {
  const groups = [...groupBy(sources, ({ policy }) => comparable(policy[name])).values()];
  return [
    ...groups.slice(0, valuesShown).map((group) => {
      const whose = shortList([...new Set(group.map(({ label }) => label))]);
      return h('p', {}, h('strong', {}, whose), ': ', describeValue(group[0].policy[name]));
    }),
    groups.length > valuesShown && h('p', {}, `and ${plural(groups.length - valuesShown, 'more value')}`),
  ];
}

/**
 * Grants by what they mean: a user of the owner's tenant can be written in two ways.
 * @param {User[]} grants
 * @param {string} owner
 */
function byMeaning(grants, owner) {
  /** @param {User} grant */
  const meaning = (grant) => (typeof grant === 'string' ? [owner, grant] : [grant.tenant_id || owner, grant.user_id]);
  return new Map(grants.map((grant) => [JSON.stringify(meaning(grant)), grant]));
}

/** @param {Map<string, User>} grants @param {Map<string, User>} others */
function without(grants, others) {
  return [...grants].flatMap(([meaning, grant]) => (others.has(meaning) ? [] : [grant]));
}

/**
 * Returns the form's fields, and a function that gives the edit that they amount to.
 * @param {Source[]} sources @param {string} owner
 */
function policyFields(sources, owner) {
  const policies = sources.map(({ policy }) => policy);
  const differing = differingFields(policies);
  const differs = (/** @type {keyof Policy} */ name) => differing.includes(name);
  /** @template {keyof Policy} N @param {N} name */
  const shared = (name) => (differs(name) ? undefined : policies[0][name]);
  /** @param {typeof grantFields[number]} name */
  const granted = (name) => [
    ...byMeaning(
      policies.flatMap((policy) => policy[name] ?? []),
      owner,
    ).values(),
  ];
  // The server keeps a whole tenant admitted when a grant is added, so the first grants are set instead.
  const hadGrants = grantFields.some((name) => granted(name).length > 0);

  /** @type {Array<(edit: PolicyEdit) => void>} */
  const writers = [];
  /** @param {keyof Policy} name @param {Input} input */
  const part = (name, { element, read }) => {
    const before = read();
    const isList = Array.isArray(before);
    const forAll = h('input', { name: `${name}-for-all`, type: 'checkbox' });
    writers.push((edit) => {
      const value = read();
      /** @param {'set' | 'add' | 'remove'} how @param {unknown} what */
      const put = (how, what) => (edit[how] = { ...edit[how], [name]: what });
      if (isList && hadGrants && !forAll.checked) {
        const [old, now] = [byMeaning(before, owner), byMeaning(value, owner)];
        const [added, removed] = [without(now, old), without(old, now)];
        if (added.length > 0) put('add', added);
        if (removed.length > 0) put('remove', removed);
      } else if (differs(name) ? forAll.checked : comparable(value) !== comparable(before)) {
        if (value === undefined || value.length === 0) edit.clear = [...(edit.clear ?? []), name];
        else put('set', value);
      }
    });
    // A value that is typed and then deleted must not clear the field everywhere.
    const oninput = () => (forAll.checked = differs(name) && read() !== undefined);
    return h(
      'div',
      { class: name === 'users' ? 'part wide' : 'part' },
      h('div', { oninput: isList ? undefined : oninput }, element),
      differs(name) &&
        h(
          'div',
          { class: 'notice warn differences' },
          differences(name, sources),
          h('label', { class: 'check' }, forAll, isList ? 'Give all exactly this list' : 'Give all the value above'),
        ),
    );
  };

  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  const fieldsets = [
    h(
      'fieldset',
      {},
      h('legend', {}, 'Grants ', h('small', {}, 'One a line; any match grants. With none, the whole tenant.')),
      part('users', usersInput(granted('users'))),
      part('scopes', linesInput('scopes', fieldLabels.scopes, granted('scopes'), String)),
      part('tenants', linesInput('tenants', fieldLabels.tenants, granted('tenants'), String, '* is anyone signed in.')),
    ),
    h(
      'fieldset',
      {},
      h('legend', {}, 'Conditions ', h('small', {}, `All must hold. Times are in ${timeZone}.`)),
      /** @type {const} */ (['not_before', 'expires_at']).map((name) => part(name, timeInput(name, shared(name)))),
      /** @type {const} */ (['max_opens', 'max_releases']).map((name) =>
        part(name, limitInput(name, shared(name), differs(name))),
      ),
      /** @type {const} */ (['track_readers', 'wrapped_only']).map((name) =>
        part(name, flagInput(name, shared(name), differs(name))),
      ),
    ),
  ];
  const readEdit = () => {
    /** @type {PolicyEdit} */
    const edit = {};
    for (const write of writers) write(edit);
    return edit;
  };
  const listsDiffer = grantFields.some(differs);
  return { fieldsets, readEdit, listsDiffer };
}

/**
 * @param {Session} session
 * @param {{target: Query, title: string, owner: string, sources: Source[], note?: string, changed: () => unknown}} options
 */
export function editPolicy(session, { target, title, owner, sources, note, changed }) {
  const { fieldsets, readEdit, listsDiffer } = policyFields(sources, owner);
  const lists =
    listsDiffer &&
    ' The lists show every grant that any key has.' +
      ' A line that you add or remove is added to or removed from each.';
  ask({
    title,
    body: [note && h('p', { class: 'notice info' }, note, lists), ...fieldsets],
    verb: 'Save policy',
    async act() {
      const edit = readEdit();
      if (Object.keys(edit).length === 0) return toast('Nothing was changed.');
      const { updated } = await session.send('POST', '/rcp/keys/policy', target, edit);
      toast(`Changed the policy of ${plural(updated, 'key')}.`);
      changed();
    },
  });
}
