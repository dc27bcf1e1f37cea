// The console's first page: signing in at the identity provider, or with a token.
import { explain } from '../client/errors.js';
import { serverAddress } from '../ui/address.js';
import { field, fill, h, icon } from '../ui/dom.js';
import { actionForm } from '../ui/form.js';
import { findProvider, finishSignIn, isReturning, providerForm } from '../ui/provider.js';
import { Session } from './session.js';

/** @typedef {(session: Session) => void} SignedIn */

export function brand() {
  return h('div', { class: 'brand' }, h('span', { class: 'mark' }, icon('key')), 'keyturn');
}

/** Shows the page until an admin has signed in, and again when that ends. @param {SignedIn} signedIn */
export async function signIn(signedIn) {
  if (!isReturning()) return showChoices(signedIn);
  showCard(h('p', { role: 'status' }, 'Signing in…'));
  try {
    await start(await finishSignIn(), signedIn);
  } catch (error) {
    showChoices(signedIn, explain(error));
  }
}

/** @param {string | (() => Promise<string>)} token @param {SignedIn} signedIn */
async function start(token, signedIn) {
  let active = true;
  const expired = () => {
    if (active) showChoices(signedIn, 'Your token is no longer accepted. Sign in again.');
    active = false;
  };
  signedIn(await Session.signIn(token, expired));
}

/** @param {SignedIn} signedIn */
function showChoices(signedIn, notice = '') {
  const token = h('input', { id: 'token', type: 'password', autocomplete: 'off', required: true });
  const submit = h('button', { class: 'primary' }, 'Sign in');
  const form = actionForm(
    field('Admin token', token, 'Kept in memory only: a reload signs you out.'),
    submit,
    async () => {
      await start(token.value, signedIn);
      token.value = '';
    },
  );
  showCard(notice && h('p', { class: 'notice warn', role: 'alert' }, notice), form);
  token.focus();
  // The token's form does not wait for this, so that it works while the provider is down.
  findProvider().then(
    (provider) => {
      if (!provider) return;
      form.before(providerForm(provider));
      submit.className = '';
    },
    (error) => error.status && form.before(h('p', { class: 'notice warn' }, explain(error))),
  );
}

/** @param {(Node | string)[]} children */
function showCard(...children) {
  window.onhashchange = null;
  document.title = 'Sign in · keyturn';
  fill(
    document.body,
    h(
      'main',
      { class: 'sign-in stack' },
      brand(),
      h(
        'div',
        { class: 'card stack' },
        h('div', {}, h('h1', {}, 'Sign in'), h('p', { class: 'muted' }, serverAddress)),
        children,
      ),
      h(
        'small',
        {},
        'No token? On the server, run',
        h('br'),
        h('code', {}, 'keyturn token create --user you --role admin'),
      ),
    ),
  );
}
