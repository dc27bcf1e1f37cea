/** @import { Minute, Status } from './api.js' */
/** @import { Session } from './session.js' */
/** @import { Child } from '../ui/dom.js' */
import { serverAddress } from '../ui/address.js';
import { h, plural } from '../ui/dom.js';
import { auditTable } from './audit.js';
import { activityChart, chartLegend } from './chart.js';
import { Region } from './loading.js';
import { recoveryPanel } from './recovery.js';
import { badge, commands, figure, heading, panel, twoLines } from './widgets.js';

/** @param {string} label @param {Child} value @param {Child} note */
function tile(label, value, note) {
  return h('div', { class: 'card tile' }, h('span', {}, label), h('strong', {}, value), h('small', {}, note));
}

/** @param {Status} status */
function storeTile({ store, ready, cluster }) {
  const health = ready ? badge('Ready', 'good') : badge('Not ready', 'bad');
  if (cluster) {
    return tile(
      'Store',
      ['etcd', health],
      cluster.quorum ? `The cluster answers in ${cluster.read_ms.toFixed(1)} ms` : 'The cluster does not answer',
    );
  }
  return store === 'memory'
    ? tile('Store', ['Memory', health], 'Keys die with the process')
    : tile('Store', ['Disk', health], 'Encrypted, one node');
}

export function firstSteps() {
  const steps = [
    [
      'Seal a folder',
      'Each file gets a key of its own, which this server keeps.',
      'keyturn seal ./shop --id shop -o shop.wbundle',
    ],
    ['Give a reader a token', 'It is printed once.', 'keyturn token create --user alice > alice.token'],
    [
      'Open it as that reader',
      'This works until you revoke the workbook.',
      'keyturn open shop.wbundle -o out --token-file alice.token',
    ],
  ];
  const elsewhere = serverAddress !== 'http://127.0.0.1:7411';
  if (elsewhere) {
    steps.unshift([
      'Point the command here',
      'Set KEYTURN_TOKEN to your token as well.',
      `export KEYTURN_URL=${serverAddress}`,
    ]);
  }
  return h(
    'ol',
    { class: 'steps' },
    steps.map(([title, note, command]) => h('li', {}, twoLines(title, note), commands(command))),
  );
}

/** @param {Session} session */
async function overviewContent(session) {
  /** @type {Status} */
  const status = await session.get('/admin/status');
  const held = tile(
    'Keys held',
    figure(status.keys),
    session.isOperator ? 'In all tenants' : `In ${status.caller.tenant_id}`,
  );
  const problems = [
    !status.ready && h('p', { class: 'notice bad', role: 'alert' }, `No key is being released: ${status.problem}.`),
    ...(status.warnings ?? []).map(({ cause, remedy }) =>
      h('p', { class: 'notice warn', role: 'status' }, h('strong', {}, cause), h('br'), remedy),
    ),
  ];
  const recovery = session.isOperator && recoveryPanel(status);
  if (status.cluster?.quorum === false) {
    return [...problems, h('div', { class: 'tiles' }, held, storeTile(status)), recovery];
  }

  /** @type {[{minutes: Minute[]}, any]} */
  const [{ minutes }, { rows: events }] = await Promise.all([
    session.get('/admin/activity'),
    session.get('/admin/recent', { limit: 5 }),
  ]);
  const releases = minutes.reduce((sum, minute) => sum + minute.releases, 0);
  const refusals = minutes.reduce((sum, minute) => sum + minute.refusals, 0);
  const incomplete = minutes.some((minute) => minute.incomplete);
  const span = `In the last hour${status.cluster ? ', on this node' : ''}${incomplete ? ', at least' : ''}`;
  const chart = activityChart(
    minutes,
    `${plural(releases, 'release')} and ${plural(refusals, 'refusal')} in the last hour`,
  );
  return [
    ...problems,
    h(
      'div',
      { class: 'tiles' },
      held,
      tile('Releases', figure(releases), span),
      tile('Refusals', figure(refusals), span),
      storeTile(status),
    ),
    recovery,
    status.keys === 0 && panel('No keys yet. Start here', null, firstSteps()),
    (status.keys > 0 || releases + refusals > 0) && panel('Releases and refusals, by minute', chartLegend(), chart),
    events.length > 0 && panel('Latest activity', h('a', { href: '#audit' }, 'All activity'), auditTable(events)),
  ];
}

/** @param {Session} session */
export function overviewView(session) {
  return [
    heading('Overview', `${serverAddress} · keyturn ${session.version}`),
    new Region(() => overviewContent(session)).live().element,
  ];
}
