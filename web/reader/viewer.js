/** @import { Bytes } from '../client/keyturn.js' */
/** @import { Child, IconName } from '../ui/dom.js' */
/** @import { ReadEntry } from './frame.js' */
import { savedText } from '../client/bytes.js';
import { button, h, icon } from '../ui/dom.js';
import { sandboxedFrame } from './frame.js';
import { byteSize, dataURL, mediaType } from './media.js';
import { saveFile } from './save.js';

const largestText = 2_000_000;
const largestMedia = 100_000_000;

/** @param {IconName} symbol @param {string} sentence @param {Child} [action] */
export function blank(symbol, sentence, action) {
  return h('div', { class: 'blank' }, icon(symbol), h('p', {}, sentence), action);
}

/** @param {string} path @param {Bytes} content @param {ReadEntry} read */
export async function preview(path, content, read) {
  const type = mediaType(path);
  if (content.length === 0) return blank('file', 'This file is empty.');
  if (content.length <= largestMedia) {
    if (type === 'text/html') return sandboxedFrame(path, content, read);
    if (type.startsWith('image/')) return h('img', { src: dataURL(path, content), alt: path });
    if (/^(audio|video)/.test(type)) {
      return h(type.startsWith('audio') ? 'audio' : 'video', { src: dataURL(path, content), controls: true });
    }
  }
  const text = content.length <= largestText ? savedText(content) : '';
  if (text && !/[\0\ufffd]/.test(text)) return h('pre', { tabindex: 0 }, new Text(text));
  return blank(
    'file',
    'This file cannot be shown here.',
    button(`Save it (${byteSize(content.length)})`, () => saveFile(path, [content])),
  );
}
