/** @import { Child } from './dom.js' */
import { explain } from '../client/errors.js';
import { fill, h } from './dom.js';

/**
 * Returns a form that runs act once at a time, and shows why it failed.
 * @param {Child} fields @param {Child} buttons @param {(submitter: HTMLElement | null) => Promise<unknown>} act
 */
export function actionForm(fields, buttons, act) {
  const problem = h('p', { class: 'notice bad', role: 'alert' });
  const form = h('form', { class: 'stack' }, fields, problem, h('div', { class: 'actions' }, buttons));
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = 'true';
    fill(problem);
    try {
      await act(event.submitter);
    } catch (error) {
      fill(problem, explain(error));
      problem.scrollIntoView({ block: 'center' });
    }
    form.ariaBusy = null;
  };
  return form;
}
