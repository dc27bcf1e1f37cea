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
  wrong_lane: 'The key is in another lane',
  not_recipient: 'Not a recipient of the key',
  other_tenant: "It is another tenant's",
  not_granted: 'Not granted by policy',
  too_early: 'Too early, by policy',
  expired: 'The key has expired',
  used_up: 'No releases are left',
  wrapped_only: 'Released only wrapped',
  suspended: 'The edition is suspended',
  no_opens_left: 'This reader has no opens left',
  over_quota: "Over the tenant's quota",
};

/** For the actions whose names do not say enough. @type {Record<string, string>} */
const actionNotes = {
  sweep: 'Erase revoked keys',
  open: "Count a reader's open",
  suspend: 'Stop releases for now',
  resume: 'Allow releases again',
  edition: 'Reserve an edition',
  'replace.begin': 'Prepare new keys',
  replace: 'Switch to the new keys',
};

/** @param {AuditEvent} event */
function reasonOf({ reason = '' }) {
  return refusalReasons[reason] ?? reason.replaceAll('_', ' ');
}

/** @param {AuditEvent} event */
function subjectOf({ key_id: id = '', detail: whole = '', covers = '', lines, at_least: atLeast }) {
  const detail = whole.length > detailShown ? `${whole.slice(0, detailShown)}…` : whole;
  const [, kind, prefix] = /^(workbook|edition)\/(.*)$/s.exec(covers) ?? [];
  const count = lines > 1 && `${atLeast ? 'at least ' : ''}${plural(lines, 'key')}`;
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
    Action: (event) => twoLines(h('strong', { class: 'unbroken' }, event.action), actionNotes[event.action]),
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
        [...Object.values(event), pathOfKey(event.key_id ?? ''), reasonOf(event), actionNotes[event.action] ?? ''].some(
          (value) => String(value).toLowerCase().includes(wanted),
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
      'What this node did lately, and the true reason for each refusal.',
      button('Refresh', region.reload),
    ),
    h('section', { class: 'card stack' }, h('div', { class: 'toolbar' }, search, outcome), region.element),
  ];
}
