/** @import { Keyset } from './api.js' */
/** @import { Session } from './session.js' */
import { h } from '../ui/dom.js';
import { Region } from './loading.js';
import { badge, commands, fullDate, heading, nothing, twoLines } from './widgets.js';

/** @param {Keyset} keyset @param {Keyset | undefined} next */
function timelineStop(keyset, next) {
  const now = Date.now() / 1000;
  let state = 'current';
  if (keyset.active_from > now) state = 'scheduled';
  else if (next && next.active_from <= now) state = 'past';
  const from = keyset.active_from > 0 ? fullDate(1000 * keyset.active_from) : 'the beginning';
  const label = { current: badge('Active now', 'good'), scheduled: badge('Scheduled', 'info'), past: badge('Earlier') }[
    state
  ];
  const material = keyset.key_binding
    ? `Bound to ${keyset.key_binding} and ${keyset.salt_binding}`
    : 'Material made and kept by the server';
  return h(
    'li',
    { class: state },
    twoLines(
      [h('strong', {}, keyset.keyset_id), ' ', label],
      `Events from ${from}${next ? ` until ${fullDate(1000 * next.active_from)}` : ' onward'}`,
    ),
    twoLines(keyset.in_use ? 'Has sealed events' : 'Not used yet', material),
    keyset.problem && h('p', { class: 'notice bad' }, `No key can be derived: ${keyset.problem}`),
  );
}

/** @param {Session} session */
async function keysetTimeline(session) {
  if (!session.isOperator) return nothing('lock', 'Only the operator sees the schedule', 'All tenants share it.');
  /** @type {{keysets: Keyset[]}} */
  const { keysets } = await session.get('/admin/keysets');
  if (keysets.length === 0) {
    return nothing('clock', 'No keysets yet', 'Add one to start the schedule.', commands('keyturn keyset add first'));
  }
  keysets.sort((a, b) => a.active_from - b.active_from);
  return h('ol', { class: 'timeline' }, keysets.map((keyset, i) => timelineStop(keyset, keysets[i + 1])).reverse());
}

/** @param {Session} session */
export function keysetsView(session) {
  return [
    heading(
      'Keysets',
      "An event's key comes from the keyset that was active when it was created, so rotating shuts nothing.",
    ),
    h('section', { class: 'card' }, new Region(() => keysetTimeline(session)).element),
  ];
}
