// Shows text and tables, a part at a time.
/** @import { Links } from './markdown-inline.js' */
/** @import { Content } from './source.js' */
import { field, fill, h, plural } from '../ui/dom.js';
import { actionForm } from '../ui/form.js';
import { startTable } from './csv.js';
import { TextReader, olderEncodings } from './encoding.js';
import { renderMarkdown } from './markdown.js';

const cellsAtOnce = 4000;
// eslint-disable-next-line no-control-regex -- text has none of these
const binary = /[\0-\x06\x0e-\x19]/;
const number = /^\s*[-+−(]?[$€£¥]?\s?\d[\d.,'\s]*[%€)]?\s*$/;

/** Returns a button that shows more until addMore says that nothing is left. @param {() => Promise<boolean>} addMore */
function moreButton(addMore) {
  const form = actionForm(null, h('button', {}, 'Show more'), async () => (form.hidden = !(await addMore())));
  return form;
}

/** @param {string} text @param {TextReader} reader */
function plainText(text, reader) {
  const pre = h('pre', {}, new Text(text));
  const addMore = async () => {
    pre.append(await reader.next());
    return !reader.done;
  };
  return h('div', { class: 'sheet stack' }, pre, !reader.done && moreButton(addMore));
}

/** @param {string} text @param {TextReader} reader */
function table(text, reader) {
  const { titles, header, parser, rows: first } = startTable(text, reader.done);
  let rows = first;
  const sample = rows.slice(0, 50);
  const numeric = header.map((_, i) => sample.every((row) => !row[i]?.trim() || number.test(row[i])));
  /** @param {'th' | 'td'} tag @param {string[]} cells */
  const row = (tag, cells) =>
    h(
      'tr',
      {},
      cells.map((cell, i) => h(tag, { class: numeric[i] && 'number' }, new Text(cell))),
    );
  const body = h('tbody');
  const count = h('small', { role: 'status' });
  const addRows = () => {
    for (const cells of rows.splice(0, Math.ceil(cellsAtOnce / Math.max(4, header.length)))) {
      body.append(row('td', cells));
    }
    const more = rows.length > 0 || !reader.done;
    fill(count, more && 'The first ', plural(body.rows.length, 'row'));
    return more;
  };
  const addMore = async () => {
    if (rows.length === 0) rows = parser.push(await reader.next(), reader.done);
    return addRows();
  };
  const more = addRows() && moreButton(addMore);
  return h(
    'div',
    { class: 'table stack' },
    titles.map((title) => h('h2', {}, title)),
    h('table', {}, h('thead', {}, row('th', header)), body),
    h('div', { class: 'actions' }, more, count),
  );
}

/** @param {string} encoding @param {(encoding: string) => unknown} chosen */
function encodingChoice(encoding, chosen) {
  const options = olderEncodings.map(({ label, name }) =>
    h('option', { value: label, selected: label === encoding }, name),
  );
  return field('Wrong letters? Read it as', h('select', { onchange: (event) => chosen(event.target.value) }, options));
}

/**
 * Returns null for what is not text.
 * @param {Content} content @param {string} type @param {Links} links
 */
export async function textView(content, type, links) {
  const view = h('div', { class: 'scroller', tabindex: 0 });
  /** @param {string} [encoding] */
  const draw = async (encoding) => {
    const reader = new TextReader(content, encoding);
    const text = await reader.next();
    if (binary.test(text.slice(0, 4096))) return null;
    let shown;
    if (type === 'text/csv') shown = table(text, reader);
    else if (type === 'text/markdown' && reader.done) {
      shown = h('article', { class: 'sheet prose' }, renderMarkdown(text, links));
    } else shown = plainText(text, reader);
    fill(view, !reader.encoding.startsWith('utf-') && encodingChoice(reader.encoding, draw), shown);
    return view;
  };
  return draw();
}
