// Finds the encoding of text that does not name one.
/** @import { Bytes } from '../client/keyturn.js' */
/** @import { Content } from './source.js' */

const chunkSize = 1 << 20;
const sampleSize = 1 << 16;

/** Encodings from before Unicode. Those that say what their words look like are tried in this order. */
export const olderEncodings = [
  { label: 'windows-1252', name: 'Western' },
  { label: 'windows-1250', name: 'Central European' },
  { label: 'windows-1251', name: 'Cyrillic', words: /(?<!\p{L})(?:[А-ЯЁ]?[а-яёіїє]+|[А-ЯЁ]{2,})(?!\p{L})/gu },
  { label: 'windows-1253', name: 'Greek' },
  { label: 'windows-1254', name: 'Turkish' },
  { label: 'windows-1255', name: 'Hebrew' },
  { label: 'windows-1256', name: 'Arabic' },
  { label: 'shift_jis', name: 'Japanese', words: /[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]{2,}/g },
  { label: 'euc-kr', name: 'Korean', words: /[\uac00-\ud7a3]{2,}/g },
  { label: 'gb18030', name: 'Simplified Chinese', words: /[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]{2,}/g },
  { label: 'big5', name: 'Traditional Chinese', words: /[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]{2,}/g },
  { label: 'macintosh', name: 'Western (old Mac)' },
];

/** Returns null for another encoding. A character may be cut off. @param {Bytes} bytes @param {string} label */
function decodeStrictly(bytes, label) {
  try {
    return new TextDecoder(label, { fatal: true }).decode(bytes, { stream: true });
  } catch {
    return null;
  }
}

/** Returns the encoding that the first bytes give away, or ''. @param {Bytes} bytes */
function markedEncoding([a, b, c, d]) {
  if (a === 0xef && b === 0xbb && c === 0xbf) return 'utf-8';
  if ((a === 0xff && b === 0xfe) || (a && b === 0 && c && d === 0)) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || (a === 0 && b && c === 0 && d)) return 'utf-16be';
  return '';
}

/** @param {Bytes} bytes */
function guessOlderEncoding(bytes) {
  const start = bytes.findIndex((byte) => byte > 0x7f);
  const sample = bytes.subarray(Math.max(0, start - 1), start + sampleSize);
  const fits = olderEncodings.find(({ label, words }) => {
    const text = words && decodeStrictly(sample, label);
    if (!text) return false;
    const found = text.match(words) ?? [];
    const foreign = text.replace(/[ -~\t\r\n]/g, '').length;
    return found.some((word) => word.length > 1) && found.join('').length >= 0.8 * foreign;
  });
  return (fits ?? olderEncodings[0]).label;
}

/**
 * A byte order mark comes first, then what the file declares, then UTF-8 if it is that.
 * @param {Bytes} bytes @param {string} [declared] @param {string} [fallback] is taken in place of a guess
 */
export function encodingOf(bytes, declared = '', fallback = '') {
  const marked = markedEncoding(bytes);
  if (marked) return marked;
  // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
  if (!/^utf-?16/i.test(declared) && decodeStrictly(new Uint8Array(), declared) !== null) return declared;
  return decodeStrictly(bytes, 'utf-8') === null ? fallback || guessOlderEncoding(bytes) : 'utf-8';
}

/** Reads a file as text, a piece at a time, so that its size does not matter. */
export class TextReader {
  #content;
  #offset = 0;
  /** @type {TextDecoder | undefined} */
  #decoder;

  /** @param {Content} content @param {string} [encoding] is found if it is not given */
  constructor(content, encoding) {
    this.#content = content;
    if (encoding) this.#decoder = new TextDecoder(encoding);
  }

  get done() {
    return this.#offset >= this.#content.size;
  }

  get encoding() {
    return this.#decoder?.encoding ?? 'utf-8';
  }

  async next() {
    const bytes = await this.#content.read(this.#offset, chunkSize);
    this.#offset += chunkSize;
    // Plain ASCII leaves the question open for a later piece.
    if (bytes.some((byte) => byte === 0 || byte > 0x7f)) this.#decoder ??= new TextDecoder(encodingOf(bytes));
    return (this.#decoder ?? new TextDecoder()).decode(bytes, { stream: !this.done });
  }
}
