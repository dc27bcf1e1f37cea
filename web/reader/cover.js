// What is said of a workbook before it is opened.
/** @import { Child, IconName } from '../ui/dom.js' */
/** @import { Share } from './source.js' */
import { h, icon } from '../ui/dom.js';

/** @param {IconName} symbol @param {string} title @param {Child[]} children */
export function cover(symbol, title, ...children) {
  return h(
    'div',
    { class: 'card cover stack' },
    h('span', { class: 'mark' }, icon(symbol)),
    title && h('h1', {}, title),
    ...children,
  );
}

/** Gives a time in the reader's own zone. @param {string} time */
const localTime = (time) => new Date(time).toLocaleString('en-GB', { dateStyle: 'medium', timeStyle: 'short' });

/** Says in one line who shared it, and until when. @param {Share} share */
export function sharedBy({ shared_by: sender, expires_at: end }) {
  const until = end && h('span', { class: 'phrase' }, `Available until ${localTime(end)}`);
  return h('span', {}, sender && `Shared by ${sender}`, sender && until && ' · ', until);
}

/** @param {Share} share */
export function shareFacts({ shared_by: sender, reader, expires_at: end, opens_left: opens }) {
  const facts = Object.entries({
    'Shared by': sender,
    With: reader,
    'Available until': end && localTime(end),
    'Opens left': opens?.toString(),
  });
  return h(
    'dl',
    {},
    facts.map(([name, value]) => (value ? [h('dt', {}, name), h('dd', {}, value)] : [])),
  );
}
