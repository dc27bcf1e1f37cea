/** @import { AuditEvent } from './api.js' */
/** @import { Session } from './session.js' */
import { pathOfKey } from '../client/paths.js';
import { button, h, plural, visible } from '../ui/dom.js';
import { Region } from './loading.js';
import { badge, figure, heading, nothing, searchBox, table, twoLines } from './widgets.js';

const eventsFetched = 1000;
const eventsShown = 100;
const detailShown = 120;

/** @type {Record<string, string>} */
const refusalReasons = {
  anonymous: 'No token was given',
  token_invalid: 'The token is not valid',
  token_expired: 'The token has expired',
  token_revoked: 'The token was revoked',
  blocked: 'The user is blocked',
  role_too_low: 'The role is too low',
  unknown_key: 'There is no such key',
  revoked: 'The key was revoked',
  wrong_lane: 'This kind of key is not given out this way',
  not_recipient: 'Not a recipient of the key',
  other_tenant: "It is another tenant's",
  not_granted: 'Not granted by policy',
  too_early: 'Too early, by policy',
  expired: 'The key has expired',
  used_up: 'No releases are left',
  wrapped_only: 'An identity file is needed',
  suspended: 'The edition is suspended',
  no_opens_left: 'This reader has no opens left',
  outside_limit: 'The link or ticket is for something else',
  over_quota: "Over the tenant's quota",
};

/** What each action of the log means. Any other is shown by its name. @type {Record<string, string>} */
const actionWords = {
  release: 'Open',
  put: 'Store keys',
  mint: 'Make keys',
  edition: 'Reserve an edition',
  'replace.begin': 'Prepare new keys',
  replace: 'Switch to the new keys',
  policy: 'Change a policy',
  explain: 'Ask about a policy',
  grant: 'Add a recipient',
  ungrant: 'Remove a recipient',
  suspend: 'Suspend',
  'suspend.confirmed': 'Suspend',
  resume: 'Resume',
  revoke: 'Revoke',
  'revoke.confirmed': 'Revoke',
  sweep: 'Erase revoked keys',
  restore: 'Undo a revocation',
  list: 'List keys',
  whoami: 'Check a token',
  status: "Read the server's status",
  metrics: 'Read the metrics',
  'token.create': 'Issue a token',
  'token.revoke': 'Revoke a token',
  'token.list': 'List tokens',
  block: 'Block a user',
  unblock: 'Unblock a user',
  'block.list': 'List blocked users',
  share: 'Make a link',
  unshare: 'Cut a reader off',
  'content.upload': 'Upload shared files',
  'content.publish': 'Publish shared files',
  'content.drop': 'Stop serving shared files',
  'content.delete': 'Delete shared files',
  'ticket.create': 'Issue a ticket',
  'ticket.key': "Make the day's ticket key",
  backup: 'Take a backup',
  'rotate-root': 'Change the root key',
  'event.register': 'Register an event',
  'keyset.add': 'Add a keyset',
  'keyset.remove': 'Remove a keyset',
  'keyset.list': 'List keysets',
  'lease.request': 'Ask to play offline',
  'lease.check_in': 'Renew offline play',
  'stream.open': 'Open a stream',
  'stream.close': 'Close a stream',
  'stream.list': 'List streams',
  'device.list': 'List devices',
  'device.free': 'Free a device',
  'epoch.node_key.create': 'Set up streams',
  'epoch.root.replace': "Change the streams' secret",
  'audit.start': 'Start the server',
  'audit.outage': 'The log could not be written',
  'audit.lost': 'The log has a gap',
  'audit.list': 'Read the log',
  'audit.activity': 'Read the activity',
};

/** @param {AuditEvent} event */
function actionOf({ action }) {
  return actionWords[action] ?? action;
}

/** @param {AuditEvent} event */
function reasonOf({ reason = '' }) {
  return refusalReasons[reason] ?? reason.replaceAll('_', ' ');
}

/** @param {AuditEvent} event */
function detailOf({ action, lane, detail = '' }) {
  if (lane !== 'keyset' && !action.startsWith('keyset.')) return detail;
  // The log dates events and keysets as Nostr does, in Unix seconds.
  return detail.replace(/\b(created_at|from) (\d{1,12})$/, (_, word, seconds) => {
    const time = new Date(1000 * seconds).toLocaleString('en', { dateStyle: 'medium', timeStyle: 'short' });
    return `${word === 'from' ? word : 'dated'} ${time}`;
  });
}

/** @param {AuditEvent} event */
function subjectOf(event) {
  const { action, key_id: id = '', covers = '', lines, at_least: atLeast } = event;
  const whole = detailOf(event);
  const detail = whole.length > detailShown ? `${whole.slice(0, detailShown)}…` : whole;
  const [, kind, prefix] = /^(workbook|edition)\/(.*)$/s.exec(covers) ?? [];
  const unit = action !== 'release' ? 'key' : event.lane === 'share' ? 'request' : 'file';
  const count = lines > 1 && `${atLeast ? 'at least ' : ''}${plural(lines, unit)}`;
  if (kind || count) {
    const extent = kind && (kind === 'edition' ? 'this edition alone' : 'all editions');
    return twoLines(prefix ?? id, [extent, count, detail].filter(Boolean).join(' · '));
  }
  const path = pathOfKey(id);
  return path
    ? twoLines(path, [id.slice(0, id.lastIndexOf(':')), detail].filter(Boolean).join(' · '))
    : twoLines(id || detail, id && detail);
}

/** @param {AuditEvent} event */
function outcomeOf(event) {
  if (event.outcome === 'done') {
    return badge(event.action === 'release' ? 'Released' : 'Done', event.action === 'release' ? 'good' : '');
  }
  return [
    event.outcome === 'refused' ? badge('Refused', 'warn') : badge('Failed', 'bad'),
    ' ',
    h('small', { class: 'reason', title: event.reason }, reasonOf(event)),
  ];
}

/**
 * Any token may bear the operator's name or the server's, so another caller of that name is shown with its tenant.
 * @param {AuditEvent} event
 */
function callerName({ user_id: user, tenant_id: tenant, role }) {
  return role !== 'operator' && (user === 'operator' || user === 'keyturn') ? `${tenant}/${user}` : user;
}

/** @param {AuditEvent[]} events */
export function auditTable(events) {
  return table(events, {
    Action: (event) => h('strong', { title: event.action }, actionOf(event)),
    Subject: (event) => h('div', { title: event.detail && visible(event.detail) }, subjectOf(event)),
    Caller: (event) =>
      event.action === 'sweep'
        ? h('em', {}, 'the server')
        : twoLines(
            callerName(event) || h('em', {}, event.address ? 'anonymous' : 'the server'),
            [event.tenant_id, event.address].filter(Boolean).join(' · '),
          ),
    Outcome: outcomeOf,
    Time: ({ time }) => {
      const date = new Date(time);
      const day =
        date.toDateString() !== new Date().toDateString() && date.toLocaleDateString('en', { dateStyle: 'medium' });
      return twoLines(
        h('time', { datetime: time, title: time }, date.toLocaleTimeString('en', { hourCycle: 'h23' })),
        day,
      );
    },
  });
}

/** @param {Session} session */
export function auditView(session) {
  const search = searchBox('Filter by user, key or reason', () => region.reload());
  const outcome = h(
    'select',
    { 'aria-label': 'Outcome', onchange: () => region.reload() },
    h('option', { value: '' }, 'Every outcome'),
    ['Refused', 'Failed', 'Done'].map((name) => h('option', { value: name.toLowerCase() }, name)),
  );
  /** @type {Region} */
  const region = new Region(async () => {
    /** @type {{rows: AuditEvent[]}} */
    const { rows: events } = await session.get('/admin/recent', { limit: eventsFetched });
    const wanted = search.value.trim().toLowerCase();
    const matching = events.filter(
      (event) =>
        (!outcome.value || event.outcome === outcome.value) &&
        [...Object.values(event), pathOfKey(event.key_id ?? ''), reasonOf(event), actionOf(event)].some((value) =>
          String(value).toLowerCase().includes(wanted),
        ),
    );
    if (matching.length === 0) {
      return nothing('list', events.length > 0 ? 'No recent line matches' : 'Nothing has happened yet');
    }
    return [
      auditTable(matching.slice(0, eventsShown)),
      h(
        'small',
        {},
        `Showing ${figure(Math.min(eventsShown, matching.length))} of the latest ${plural(events.length, 'row')}. `,
        h('code', {}, 'keyturn audit show'),
        ' reads the whole log.',
      ),
    ];
  });
  return [
    heading(
      'Audit',
      'What this server did lately, and the true reason for each refusal.',
      button('Refresh', region.reload),
    ),
    h('section', { class: 'card stack' }, h('div', { class: 'toolbar' }, search, outcome), region.element),
  ];
}
