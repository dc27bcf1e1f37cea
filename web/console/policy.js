// Policies in words, and where they differ.
/** @import { KeyInfo, Policy, User } from './api.js' */
import { plural } from '../ui/dom.js';
import { figure, fullDate } from './widgets.js';

/** @type {Record<keyof Policy, string>} */
export const fieldLabels = {
  users: 'Users',
  scopes: 'Scopes',
  tenants: 'Tenants',
  not_before: 'Not before',
  expires_at: 'Expires',
  max_opens: 'Most opens by each reader',
  max_releases: 'Most releases of each key',
  track_readers: 'Track readers',
  wrapped_only: 'Only wrapped to an identity',
};

/** @param {string[]} names */
export function shortList(names) {
  return names.length > 4 ? `${names.slice(0, 3).join(', ')} and ${figure(names.length - 3)} more` : names.join(', ');
}

/** @param {User} user */
export function userLine(user) {
  if (typeof user === 'string') return user;
  return user.tenant_id ? `${user.tenant_id}/${user.user_id}` : user.user_id;
}

/** @param {KeyInfo} key */
export function describeGrants({ policy: { tenants = [], users = [], scopes = [] }, tenant_id: owner }) {
  const grants = [
    ...tenants.map((tenant) => (tenant === '*' ? 'anyone signed in' : `tenant ${tenant}`)),
    ...scopes.map((scope) => `scope ${scope}`),
    ...users.map(userLine),
  ];
  return shortList(grants) || `tenant ${owner}`;
}

/** @param {KeyInfo} key */
export function describeConditions({ policy, releases }) {
  return [
    policy.not_before && `from ${fullDate(policy.not_before)}`,
    policy.max_releases !== undefined && `${figure(releases)} of ${plural(policy.max_releases, 'release')} used`,
    policy.max_opens !== undefined && `${plural(policy.max_opens, 'open')} for each reader`,
    policy.track_readers && policy.max_opens === undefined && 'readers tracked',
    policy.wrapped_only && 'wrapped only',
  ]
    .filter(Boolean)
    .join(' · ');
}

/**
 * A text that is equal for equal values of a field, whatever the order of a list.
 * @param {Policy[keyof Policy]} value
 */
export function comparable(value) {
  return JSON.stringify(Array.isArray(value) ? value.map((item) => JSON.stringify(item)).sort() : (value ?? null));
}

/** @param {Policy[]} policies */
export function differingFields(policies) {
  const names = /** @type {Array<keyof Policy>} */ (Object.keys(fieldLabels));
  return names.filter((name) => new Set(policies.map((policy) => comparable(policy[name]))).size > 1);
}
