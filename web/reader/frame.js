import { h } from '../ui/dom.js';

// Without allow-same-origin a page has no origin, so its scripts reach neither a token nor a key.
const sandbox = 'allow-scripts allow-forms allow-modals allow-popups allow-popups-to-escape-sandbox allow-downloads';

/** Frames a workbook's own HTML. @param {{src: string} | {srcdoc: string}} content @param {string} title */
export function sandboxedFrame(content, title) {
  return h('iframe', { sandbox, allow: 'fullscreen *', title, ...content });
}

/**
 * Returns the element that holds such a frame, and hands on what that frame says while it is shown.
 * @param {(message: Record<string, unknown>) => void} told
 */
export function frameHolder(told) {
  const element = h('div', { class: 'pages' });
  addEventListener('message', ({ source, data }) => {
    if (element.hidden) return;
    if (source && source === element.querySelector('iframe')?.contentWindow && data?.keyturn) told(data);
  });
  return element;
}
