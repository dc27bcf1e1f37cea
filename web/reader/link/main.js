// The page at /s, which a link opens. The server decrypts, so no key ever comes here.
/** @import { Child, IconName } from '../../ui/dom.js' */
/** @import { OpenedShare, Share } from '../source.js' */
import { KeyturnError, explain, isRefusal } from '../../client/errors.js';
import { Transport } from '../../client/transport.js';
import { serverAddress } from '../../ui/address.js';
import { field, fill, h } from '../../ui/dom.js';
import { actionForm } from '../../ui/form.js';
import { findProvider, finishSignIn, isReturning, providerForm } from '../../ui/provider.js';
import { cover, sharedBy, shareFacts } from '../cover.js';
import { Reader } from '../reader.js';
import { secretOf } from '../secret.js';
import { servedSource } from './source.js';

const app = /** @type {HTMLElement} */ (document.getElementById('app'));
const deadLink = 'This link is not available, so ask its sender if you need it.';
const serverDown = 'The server cannot be reached just now, so try again in a moment.';

// The secret moves from the address to this step of the tab's history, which outlasts a reload and which only this
// page can read.
if (location.hash) history.replaceState({ secret: secretOf(location.hash) }, '', location.pathname + location.search);
/** @type {string} */
const secret = history.state?.secret ?? '';
// Another link in the same tab changes only the fragment, which loads nothing.
addEventListener('popstate', () => (location.hash || (history.state?.secret ?? '') !== secret) && location.reload());

const workbook = () => new URLSearchParams(location.search).get('workbook') ?? '';

/** @param {IconName} symbol @param {string} title @param {Child[]} children */
function showCover(symbol, title, ...children) {
  document.title = title || 'Shared with you';
  fill(app, h('main', {}, cover(symbol, title, ...children)));
  /** @type {HTMLElement | null} */ (app.querySelector('button, input'))?.focus();
}

/** @param {string} sentence @param {Child} [action] */
function showProblem(sentence, action) {
  showCover('lock', '', h('p', { role: 'alert' }, sentence), action);
}

/** @param {string} label @param {() => Promise<unknown>} act */
const primaryAction = (label, act) => actionForm(null, h('button', { class: 'primary' }, label), act);

/** One reader's way from the cover to the files. */
class Visit {
  #token;

  /** @param {string | (() => Promise<string>)} token */
  constructor(token) {
    this.#token = token;
  }

  /** Uses nothing up, unless this tab has opened before and opens are not counted against the reader. */
  async begin() {
    try {
      /** @type {Share} */
      const share = await this.#ask('GET', 'view');
      if (share.hosted && history.state?.place && share.opens_left === undefined) await this.#open();
      else this.#offer(share);
    } catch (error) {
      this.#failed(error);
    }
  }

  /** @param {string} method @param {string} action */
  #ask(method, action) {
    const query = secret ? '' : `?${new URLSearchParams({ workbook: workbook() })}`;
    const transport = new Transport(serverAddress, { token: this.#token, attempts: 2 });
    return transport.send(method, `${serverAddress}/share/${action}${query}`);
  }

  /** @param {unknown} error */
  #failed(error) {
    if (isRefusal(error)) {
      return secret
        ? showProblem(deadLink)
        : showSignIn('This is not available to you, or you are no longer signed in.');
    }
    const down = error instanceof KeyturnError && ['unavailable', 'internal'].includes(error.code);
    showProblem(
      down ? serverDown : explain(error),
      primaryAction('Try again', () => this.begin()),
    );
  }

  /** @param {Share} share */
  #offer(share, notice = '') {
    const next = share.hosted
      ? primaryAction('Open', () => this.#open().catch((error) => this.#failed(error)))
      : notHosted();
    showCover(
      'file',
      share.workbook,
      notice && h('p', { class: 'notice', role: 'status' }, notice),
      shareFacts(share),
      next,
    );
  }

  async #open() {
    /** @type {OpenedShare} */
    const share = await this.#ask('POST', 'open');
    const source = servedSource(share, (ticketEnded) => this.#confirm(share.edition, ticketEnded));
    new Reader(app, source, { about: sharedBy(share), start: history.state?.place });
  }

  /**
   * Takes the files off the screen once they can no longer be had.
   * @param {string | undefined} edition the one that is being read @param {boolean} ticketEnded
   */
  async #confirm(edition, ticketEnded) {
    const share = await this.#ask('GET', 'view').catch((error) => {
      if (isRefusal(error)) this.#failed(error);
      throw new Error(serverDown);
    });
    const replaced = share.hosted && share.edition !== edition;
    if (share.hosted && !replaced && !ticketEnded) return;
    this.#offer(share, replaced ? 'A new edition has replaced the one that you were reading.' : '');
    throw new Error('open it again');
  }
}

function notHosted() {
  const copy = h('button', { class: 'primary' }, 'Copy the link');
  const sentence = 'The files were sent to you separately. Open the page that you were sent, and unlock it there.';
  const copyLink = async () => {
    await navigator.clipboard.writeText(`${serverAddress}/s#${secret}`);
    fill(copy, 'Copied: paste it as the access token');
  };
  return [h('p', {}, sentence), secret && actionForm(null, copy, copyLink)];
}

/** For a member of the tenant, who has no link. */
async function showSignIn(notice = '') {
  // A token works while the provider is down.
  const provider = await findProvider().catch(() => null);
  const token = h('input', { id: 'token', type: 'password', autocomplete: 'off', required: true });
  const submit = h('button', { class: !provider && 'primary' }, 'Sign in');
  const form = actionForm(field('Access token', token), submit, () => new Visit(token.value).begin());
  showCover(
    'user',
    'Sign in to read this',
    notice && h('p', { class: 'notice warn', role: 'alert' }, notice),
    provider ? [providerForm(provider), h('details', {}, h('summary', {}, 'Use a token'), form)] : form,
  );
}

if (secret) new Visit(secret).begin();
else if (isReturning()) {
  finishSignIn().then(
    (token) => new Visit(token).begin(),
    (error) => (workbook() ? showSignIn(explain(error)) : showProblem(explain(error))),
  );
} else if (workbook()) showSignIn();
else showProblem('This address is not a whole link, so open the one that you were sent.');
