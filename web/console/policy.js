/** @import { KeyInfo, Policy, User } from './api.js' */
/** @import { Session } from './session.js' */
import { quote } from '../client/errors.js';
import { field, h, plural } from '../ui/dom.js';
import { ask, toast } from './dialog.js';
import { figure, fullDate } from './widgets.js';

/** @param {User} user */
function isForeign(user) {
  return typeof user !== 'string' && Boolean(user.tenant_id);
}

/** @param {User} user */
function userLine(user) {
  if (typeof user === 'string') return user;
  return user.tenant_id ? `${user.tenant_id}/${user.user_id}` : user.user_id;
}

/** @param {string} line @returns {User} */
function foreignUser(line) {
  const [, tenant, user] = /^([^/]+)\/(.+)$/.exec(line) ?? [];
  if (!user) throw new Error(`write ${quote(line)} as tenant/user`);
  return { tenant_id: tenant.trim(), user_id: user.trim() };
}

/** @param {KeyInfo} key */
export function describeGrants({ policy: { tenants = [], users = [], scopes = [] }, tenant_id: owner }) {
  const grants = [
    ...tenants.map((tenant) => (tenant === '*' ? 'anyone signed in' : `tenant ${tenant}`)),
    ...scopes.map((scope) => `scope ${scope}`),
    ...users.map(userLine),
  ];
  return grants.length > 4
    ? `${grants.slice(0, 3).join(', ')} and ${grants.length - 3} more`
    : grants.join(', ') || `tenant ${owner}`;
}

/** @param {KeyInfo} key */
export function describeConditions({ policy, releases }) {
  return [
    policy.not_before && `from ${fullDate(policy.not_before)}`,
    policy.max_releases !== undefined && `${figure(releases)} of ${plural(policy.max_releases, 'release')} used`,
    policy.wrapped_only && 'wrapped only',
  ]
    .filter(Boolean)
    .join(' · ');
}

/**
 * One value a line. A line that is left alone keeps its exact value.
 * @template T @param {string} name @param {T[]} values
 * @param {(value: T) => string} write @param {(line: string) => T} parse
 */
function linesInput(name, values, write, parse) {
  const element = h('textarea', { name, rows: 2, spellcheck: 'false' });
  element.value = values.map(write).join('\n');
  const read = () =>
    element.value
      .split('\n')
      .filter((line) => line.trim())
      .map((line) => values.find((value) => write(value) === line) ?? parse(line.trim()));
  return { element, read };
}

/**
 * In the browser's time zone. A time that is left alone keeps its exact value.
 * @param {string} name
 * @param {string | undefined} time
 */
function timeInput(name, time) {
  const element = h('input', { name, type: 'datetime-local' });
  if (time) {
    element.value = new Date(Date.parse(time) - 60_000 * new Date(time).getTimezoneOffset()).toISOString().slice(0, 16);
  }
  const initial = element.value;
  return {
    element,
    read: () =>
      (element.value === initial ? time : element.value && new Date(element.value).toISOString()) || undefined,
  };
}

/**
 * @param {Session} session @param {Record<string, string>} target a key_id or a prefix
 * @param {string} title @param {Policy} policy @param {() => unknown} changed @param {string} [warning]
 */
export function editPolicy(session, target, title, policy, changed, warning) {
  const tenants = linesInput('tenants', policy.tenants ?? [], String, String);
  const scopes = linesInput('scopes', policy.scopes ?? [], String, String);
  const users = linesInput(
    'users',
    (policy.users ?? []).filter((user) => !isForeign(user)),
    userLine,
    String,
  );
  const guests = linesInput('guests', (policy.users ?? []).filter(isForeign), userLine, foreignUser);
  const from = timeInput('not_before', policy.not_before);
  const until = timeInput('expires_at', policy.expires_at);
  const most = h('input', {
    name: 'max_releases',
    type: 'number',
    min: 0,
    placeholder: 'No limit',
    value: policy.max_releases,
  });
  const wrappedOnly = h('input', { name: 'wrapped_only', type: 'checkbox', checked: policy.wrapped_only });
  /** @template T @param {T[]} list */
  const orNone = (list) => (list.length > 0 ? list : undefined);
  ask({
    title,
    body: [
      warning && h('p', { class: 'notice info' }, warning),
      h(
        'fieldset',
        {},
        h('legend', {}, 'Grants ', h('small', {}, 'One a line; any match grants. With none, the whole tenant.')),
        field('Users', users.element),
        field('Scopes', scopes.element),
        field('Tenants', tenants.element, '* is anyone signed in.'),
        field('Users of other tenants', guests.element, 'As tenant/user.'),
      ),
      h(
        'fieldset',
        {},
        h(
          'legend',
          {},
          'Conditions ',
          h('small', {}, `All must hold. Times are in ${Intl.DateTimeFormat().resolvedOptions().timeZone}.`),
        ),
        field('Not before', from.element),
        field('Expires', until.element),
        field('Most releases of each key', most),
        h('label', { class: 'check' }, wrappedOnly, 'Only wrapped to an identity'),
      ),
    ],
    verb: 'Save policy',
    async act() {
      const { updated } = await session.send('PUT', '/rcp/keys/policy', target, {
        tenants: orNone(tenants.read()),
        users: orNone([...users.read(), ...guests.read()]),
        scopes: orNone(scopes.read()),
        not_before: from.read(),
        expires_at: until.read(),
        max_releases: most.value === '' ? undefined : most.valueAsNumber,
        wrapped_only: wrappedOnly.checked || undefined,
      });
      toast(`Changed the policy of ${plural(updated, 'key')}.`);
      changed();
    },
  });
}
