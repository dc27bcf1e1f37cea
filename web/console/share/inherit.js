// Which policy a new edition gets.
/** @import { Edition, Policy } from '../api.js' */

/** Reports whether a policy may allow what an older one does not. @param {Policy} policy @param {Policy} old */
function mayBeWider(policy, old) {
  /** @param {Policy} of */
  const grants = ({ tenants = [], users = [], scopes = [] }) =>
    [tenants, users, scopes].flatMap((list, kind) => list.map((grant) => kind + JSON.stringify(grant)));
  const [given, had] = [grants(policy), new Set(grants(old))];
  const beyondTenant = policy.tenants?.length || policy.users?.some((user) => typeof user !== 'string');
  const admitsMore = had.size > 0 ? given.length === 0 || given.some((grant) => !had.has(grant)) : beyondTenant;
  /** Larger is wider in each. @param {Policy} of */
  const limits = (of) => [
    of.max_opens ?? Infinity,
    of.max_releases ?? Infinity,
    of.expires_at ? Date.parse(of.expires_at) : Infinity,
    of.not_before ? Math.min(Date.now() - Date.parse(of.not_before), 0) : 0,
  ];
  const before = limits(old);
  return Boolean(admitsMore) || limits(policy).some((limit, i) => limit > before[i]);
}

/**
 * Returns the last edition that has had keys. As keyturn share does, it passes over a revoked one that was wider
 * than the last live one, which may be why it was revoked.
 * @param {Edition[]} editions
 */
export function lastEdition(editions) {
  const last = editions.findLast(({ state }) => state !== 'reserved');
  const live = editions.findLast(({ state }) => state === 'live');
  if (!last || !live || last === live) return last;
  return last.policy && live.policy && !mayBeWider(last.policy, live.policy) && !live.wrapped ? last : live;
}

/**
 * @param {Edition | undefined} last
 * @param {Policy} changes where undefined clears a field
 * @returns {Policy}
 */
export function nextPolicy(last, changes) {
  if (last?.wrapped || last?.policy?.wrapped_only) {
    throw new Error(
      `the edition ${last.prefix} is for named recipients, and sharing would hand the server the new keys. ` +
        'Use another name, or mail it as a page with keyturn seal --html',
    );
  }
  if (last && !last.policy) {
    throw new Error(`the keys of ${last.prefix} differ in policy, so there is none to keep: use another name`);
  }
  const policy = { ...last?.policy, ...changes, track_readers: true };
  if (policy.expires_at && Date.parse(policy.expires_at) <= Date.now()) {
    throw new Error('nobody could open it, since its expiry has passed: choose another');
  }
  return policy;
}
