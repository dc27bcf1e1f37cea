// Reads separated values as spreadsheets write them.

// A tie goes to the earlier one: where semicolons separate, commas are often decimal marks.
const separators = ['\t', ';', ',', '|'];
const sampleLength = 1 << 16;

/** Splits text into rows as it arrives. Empty rows are left out. */
class RowParser {
  #separator;
  /** @type {string[]} */
  #row = [];
  #cell = '';
  /** @type {'plain' | 'quoted' | 'after quote'} */
  #state = 'plain';

  /** @param {string} separator */
  constructor(separator) {
    this.#separator = separator;
  }

  /** Returns the rows that this text completes. @param {string} text @param {boolean} last */
  push(text, last) {
    /** @type {string[][]} */
    const rows = [];
    const endCell = () => {
      this.#row.push(this.#cell);
      this.#cell = '';
      this.#state = 'plain';
    };
    const endRow = () => {
      endCell();
      if (this.#row.some((cell) => cell.trim())) rows.push(this.#row);
      this.#row = [];
    };
    for (const char of text) {
      if (this.#state === 'quoted') {
        if (char === '"') this.#state = 'after quote';
        else this.#cell += char;
      } else if (char === this.#separator) endCell();
      else if (char === '\n' || char === '\r') endRow();
      else if (char === '"' && (this.#state === 'after quote' || /^ ?$/.test(this.#cell))) {
        this.#cell = this.#state === 'after quote' ? `${this.#cell}"` : '';
        this.#state = 'quoted';
      } else {
        this.#cell += char;
        this.#state = 'plain';
      }
    }
    if (last) endRow();
    return rows;
  }
}

/** Returns the number of cells, above one, that most rows have, and how many have it. @param {string[][]} rows */
function usualWidth(rows) {
  const counts = new Map([[1, 0]]);
  for (const { length } of rows) if (length > 1) counts.set(length, (counts.get(length) ?? 0) + 1);
  const [[width, count]] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0]);
  return { width, count };
}

/** Chooses the separator that gives the most rows of one width. @param {string} text */
function findSeparator(text) {
  const sample = text.slice(0, sampleLength);
  const scores = separators.map((separator) => {
    const rows = new RowParser(separator).push(sample, true);
    const { count } = usualWidth(rows);
    return { separator, score: count / (rows.length || 1) };
  });
  const [best] = scores.sort((a, b) => b.score - a.score);
  // A list of one column may hold a comma here and there.
  return best.score > 0.3 ? best.separator : '\t';
}

/**
 * Reads the start of a table: any titles above it, its header and its first rows. The parser takes the rest.
 * @param {string} text @param {boolean} last
 */
export function startTable(text, last) {
  const [hint = '', named] = /^"?sep=(.)"?[\r\n]/i.exec(text) ?? [];
  const parser = new RowParser(named ?? findSeparator(text));
  const rows = parser.push(text.slice(hint.length), last);
  const { width } = usualWidth(rows.slice(0, 100));
  // A title fills only the first cell.
  const headerAt = rows.slice(0, 10).findIndex((row) => width === 1 || row.slice(1).some((cell) => cell.trim()));
  const titles = rows.splice(0, Math.max(0, headerAt)).map(([first]) => first);
  return { titles, header: rows.shift() ?? [], rows, parser };
}
