/** @import { Bytes } from '../client/keyturn.js' */
import { toBase64 } from '../client/bytes.js';

const mediaTypes = new Map(
  Object.entries({
    html: 'text/html',
    htm: 'text/html',
    css: 'text/css',
    js: 'text/javascript',
    mjs: 'text/javascript',
    pdf: 'application/pdf',
    csv: 'text/csv',
    tsv: 'text/csv',
    md: 'text/markdown',
    markdown: 'text/markdown',
    txt: 'text/plain',
    vtt: 'text/vtt',
    bmp: 'image/bmp',
    ico: 'image/x-icon',
    png: 'image/png',
    jpg: 'image/jpeg',
    jpeg: 'image/jpeg',
    gif: 'image/gif',
    webp: 'image/webp',
    avif: 'image/avif',
    svg: 'image/svg+xml',
    mp3: 'audio/mpeg',
    wav: 'audio/wav',
    ogg: 'audio/ogg',
    m4a: 'audio/mp4',
    aac: 'audio/aac',
    flac: 'audio/flac',
    opus: 'audio/ogg',
    m4v: 'video/mp4',
    mov: 'video/mp4',
    ogv: 'video/ogg',
    mp4: 'video/mp4',
    webm: 'video/webm',
    otf: 'font/otf',
    ttf: 'font/ttf',
    woff: 'font/woff',
    woff2: 'font/woff2',
  }),
);

/** @param {string} path */
export function mediaType(path) {
  return mediaTypes.get(/\.([^.]*)$/.exec(path)?.[1].toLowerCase() ?? '') ?? 'application/octet-stream';
}

/** Unlike a blob: URL, a data: URL never runs with this page's origin. @param {string} path @param {Bytes} content */
export function dataURL(path, content) {
  return `data:${mediaType(path)};charset=utf-8;base64,${toBase64(content)}`;
}

/** @param {number} size */
export function byteSize(size) {
  const power = Math.min(3, Math.floor(Math.log10(size || 1) / 3));
  return `${(size / 1000 ** power).toFixed(power && 1)} ${['B', 'kB', 'MB', 'GB'][power]}`;
}
