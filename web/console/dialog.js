/** @import { Child } from '../ui/dom.js' */
import { button, fill, h } from '../ui/dom.js';
import { actionForm } from '../ui/form.js';

export const toasts = h('div', { class: 'toasts', role: 'status' });

/** @param {string} sentence */
export function toast(sentence) {
  const note = h('p', {}, sentence);
  fill(toasts, note);
  setTimeout(() => (note.hidden = true), 6000);
}

/**
 * Opens a modal form. It closes once act succeeds, and else shows why not.
 * @param {{title: string, body: Child, verb: string, danger?: boolean, act?: () => Promise<unknown>}} options
 */
export function ask({ title, body, verb, danger = false, act }) {
  const cancel = act && button('Cancel', () => dialog.close(), { autofocus: danger });
  const form = actionForm(
    body,
    [cancel, h('button', { class: danger ? 'primary danger' : 'primary' }, verb)],
    async () => {
      await act?.();
      dialog.close();
    },
  );
  /** @type {HTMLDialogElement} */
  const dialog = h('dialog', { 'aria-label': title, onclose: () => dialog.remove() }, h('h2', {}, title), form);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
