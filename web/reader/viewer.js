// Shows one file, other than a page of HTML.
/** @import { Child } from '../ui/dom.js' */
/** @import { Links } from './markdown-inline.js' */
/** @import { Content, ListedFile, Source } from './source.js' */
import { button, h, icon } from '../ui/dom.js';
import { byteSize, mediaType } from './media.js';
import { textView } from './text.js';

/** @param {string} sentence @param {Child} [actions] */
export function blank(sentence, actions) {
  return h('div', { class: 'blank' }, icon('file'), h('p', {}, sentence), h('div', { class: 'actions' }, actions));
}

/** Viewers take a PDF whose mark is anywhere in its first kilobyte. @param {Content} content */
async function isPDF(content) {
  return String.fromCharCode(...(await content.read(0, 1024))).includes('%PDF-');
}

/** @param {string} path @param {string} src @param {Node} save */
function pdfView(path, src, save) {
  if (navigator.pdfViewerEnabled === false) return blank('This browser shows no PDF. Save it to read it.', save);
  // A phone draws only the first page of a PDF in a frame.
  if (matchMedia('(pointer: coarse)').matches) {
    const view = h('a', { class: 'button', href: src, target: '_blank', rel: 'noreferrer' }, 'View the PDF');
    return blank('This device shows a PDF in a tab of its own.', [view, save]);
  }
  // A sandbox would stop the browser's viewer. The address's type keeps the file from running as a page.
  return h('iframe', { src: `${src}#navpanes=0`, title: path });
}

/** @param {ListedFile} file @param {Source} source @param {Links} links @param {() => unknown} onSave */
export async function preview({ path, size }, source, links, onSave) {
  if (size === 0) return blank('This file is empty.');
  const type = mediaType(path);
  const save = button(`Save it (${byteSize(size)})`, onSave, { class: 'primary' });
  const unshown = () => blank('This file cannot be shown here.', save);
  const [kind] = type.split('/');
  /** @param {Event & {target: Element}} event */
  const onerror = (event) => event.target.replaceWith(unshown());
  if (kind === 'image') return h('img', { src: await source.address(path), alt: path, onerror });
  if (kind === 'audio' || kind === 'video') {
    const src = await source.address(path);
    return h(kind, { src, controls: true, playsinline: true, preload: 'metadata', 'aria-label': path, onerror });
  }
  const content = await source.content(path);
  if (type !== 'application/pdf') return (await textView(content, type, links)) ?? unshown();
  if (!(await isPDF(content))) return blank('This file is named as a PDF, but is not one.', save);
  return pdfView(path, await source.address(path), save);
}
