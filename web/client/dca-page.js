/** @import { DcaItem } from './keyturn.js' */
import { explain, isRefusal } from './errors.js';

/** @param {ParentNode} root */
function lockedPlaceholders(root) {
  return root.querySelectorAll('[data-dca-content-name]:not([data-dca-state="unlocked"])');
}

/** A module with async may run before the manifest has been parsed. */
export async function pageParsed() {
  if (document.readyState === 'loading') {
    await new Promise((resume) => addEventListener('DOMContentLoaded', resume, { once: true }));
  }
}

/** Puts each item in its element. Only text/html becomes markup. @param {ParentNode} root @param {DcaItem[]} items */
export function fillPlaceholders(root, items) {
  for (const element of lockedPlaceholders(root)) {
    const item = items.find(({ name }) => name === element.getAttribute('data-dca-content-name'));
    element.querySelector('[data-dca-notice]')?.remove();
    element.setAttribute('data-dca-state', item ? 'unlocked' : 'locked');
    if (!item) continue;
    const text = new TextDecoder().decode(item.content);
    // eslint-disable-next-line no-restricted-properties -- the publisher's own markup, cut from this very element
    if (/^text\/html\b/i.test(item.contentType)) element.innerHTML = text;
    else element.textContent = text;
  }
}

/**
 * A refusal leaves the publisher's placeholder as it is. Any other failure adds a sentence.
 * @param {ParentNode} root
 * @param {unknown} error
 */
export function showUnlockFailure(root, error) {
  fillPlaceholders(root, []);
  if (isRefusal(error)) return;
  for (const element of lockedPlaceholders(root)) {
    const notice = document.createElement('p');
    notice.setAttribute('role', 'alert');
    notice.setAttribute('data-dca-notice', '');
    notice.textContent = explain(error);
    element.setAttribute('data-dca-state', 'failed');
    element.append(notice);
  }
}
