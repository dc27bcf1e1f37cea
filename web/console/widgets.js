/** @import { Child, IconName } from '../ui/dom.js' */
import { button, h, icon } from '../ui/dom.js';

/** @param {string} title @param {Child} [about] @param {Child} [actions] */
export function heading(title, about, actions) {
  return h(
    'header',
    { class: 'heading' },
    h('div', {}, h('h1', {}, title), about && h('p', { class: 'muted' }, about)),
    actions && h('div', { class: 'actions' }, actions),
  );
}

/** @param {string} title @param {Child} aside @param {Child} body */
export function panel(title, aside, body) {
  return h('section', { class: 'card stack' }, h('div', { class: 'heading' }, h('h2', {}, title), aside), body);
}

/** @param {string} label @param {'' | 'good' | 'warn' | 'bad' | 'info'} [tone] */
export function badge(label, tone = '') {
  return h('span', { class: `badge ${tone}` }, label);
}

/** A value, with a muted line under it. @param {Child} main @param {Child} [note] */
export function twoLines(main, note) {
  return h('div', { class: 'lines' }, h('span', {}, main), note && h('small', {}, note));
}

/** @param {string[]} lines */
export function commands(...lines) {
  return h('pre', { class: 'commands' }, lines.join('\n'));
}

/** @param {IconName} symbol @param {string} title @param {Child} [about] @param {Child} [more] */
export function nothing(symbol, title, about, more) {
  return h(
    'div',
    { class: 'nothing' },
    icon(symbol),
    h('strong', {}, title),
    about && h('p', { class: 'muted' }, about),
    more,
  );
}

/**
 * A column named '' holds a row's buttons. On a phone each row becomes a card.
 * @template T @param {T[]} rows @param {Record<string, false | ((row: T) => Child)>} columns
 */
export function table(rows, columns) {
  const shown = Object.entries(columns).flatMap(([label, cell]) => (cell ? [{ label, cell }] : []));
  return h(
    'table',
    {},
    h(
      'thead',
      {},
      h(
        'tr',
        {},
        shown.map(({ label }) => h('th', { scope: 'col', 'aria-label': label ? undefined : 'Actions' }, label)),
      ),
    ),
    h(
      'tbody',
      {},
      rows.map((row) =>
        h(
          'tr',
          {},
          shown.map(({ label, cell }) => h('td', { 'data-label': label }, h('div', {}, cell(row)))),
        ),
      ),
    ),
  );
}

/** @param {string} label @param {() => unknown} search called once typing pauses */
export function searchBox(label, search) {
  let timer = 0;
  const oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(search, 200);
  };
  return h('input', { type: 'search', placeholder: label, 'aria-label': label, spellcheck: 'false', oninput });
}

/** @param {string} name @param {Record<string, string>} options labels by value */
export function choice(name, options) {
  return h(
    'select',
    { name },
    Object.entries(options).map(([value, label]) => h('option', { value }, label)),
  );
}

/**
 * Copies an element's text, or else selects it, since a browser may withhold the clipboard.
 * @param {HTMLElement} element
 * @param {{label?: string, text?: string, 'aria-label'?: string}} [options]
 */
export function copyButton(element, { label = 'Copy', text = element.textContent, ...attributes } = {}) {
  const write = async () => {
    getSelection()?.selectAllChildren(element);
    copy.textContent = await navigator.clipboard.writeText(text).then(
      () => 'Copied',
      () => 'Selected: copy it by keyboard',
    );
  };
  const copy = button(label, write, attributes);
  return copy;
}

/** @param {number} value */
export function figure(value) {
  return value.toLocaleString('en');
}

/** @param {string | number} time */
export function fullDate(time) {
  return new Date(time).toLocaleString('en', { dateStyle: 'medium', timeStyle: 'short', hourCycle: 'h23' });
}

/** @type {Array<[Intl.RelativeTimeFormatUnit, number]>} */
const timeUnits = [
  ['year', 31_536_000],
  ['month', 2_592_000],
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
];

/** "3 minutes ago", with the exact time as its tooltip. @param {string} time */
export function when(time) {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  const unit = timeUnits.find(([, length]) => Math.abs(seconds) >= length);
  const near = seconds > 5 ? 'within a minute' : 'just now';
  return h(
    'time',
    { datetime: time, title: new Date(time).toString() },
    unit ? new Intl.RelativeTimeFormat('en').format(Math.round(seconds / unit[1]), unit[0]) : near,
  );
}

/** @param {string} did */
export function shortDID(did) {
  return h('code', { title: did }, `${did.slice(8, 16)}…${did.slice(-6)}`);
}
