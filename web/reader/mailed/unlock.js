/** @import { Bytes } from '../../client/keyturn.js' */
/** @import { Share } from '../source.js' */
import { Client } from '../../client/client.js';
import { KeyturnError, explain, quote } from '../../client/errors.js';
import { subtle } from '../../client/gcm.js';
import { readIdentity } from '../../client/identity.js';
import { pathOfKey } from '../../client/paths.js';
import { field, h } from '../../ui/dom.js';
import { actionForm } from '../../ui/form.js';
import { decodePercents } from '../paths.js';
import { secretOf } from '../secret.js';

/** Returns the token in what was pasted, which may be a whole link. @param {string} pasted @param {string} server */
function tokenOf(pasted, server) {
  if (!pasted.includes('://')) return pasted;
  // A mail filter may have put the link inside one of its own.
  const link = decodePercents(pasted);
  if (!secretOf(link)) throw new Error('this link has been cut short: copy all of it');
  if (!link.toLowerCase().includes(`${decodePercents(server).toLowerCase().replace(/\/+$/, '')}/s#`)) {
    throw new Error(`this link is not for ${server}, so it was not sent there`);
  }
  return secretOf(link);
}

/**
 * Returns the form that asks for a token, and hands on the keys that were released, with who shared a link.
 * @param {string} server @param {string[]} ids
 * @param {(keys: Map<string, Bytes>, share: Share | null) => unknown} done
 */
export function unlockForm(server, ids, done) {
  try {
    subtle();
  } catch (error) {
    return h('p', { class: 'notice bad', role: 'alert' }, explain(error));
  }
  const token = h('input', { id: 'token', type: 'password', autocomplete: 'off', required: true });
  const file = h('input', { id: 'identity', type: 'file' });
  const did = h('input', { id: 'did', placeholder: 'did:key:z6Mk…', spellcheck: 'false' });
  const didField = field(
    'Its DID',
    did,
    'Needed only if the file names none, or a wrong one. keyturn identity show FILE prints it.',
  );
  const details = h(
    'details',
    {},
    h('summary', {}, 'Sealed to your identity?'),
    field('Identity file', file, 'It is read here, and sent nowhere.'),
    didField,
  );
  didField.hidden = true;
  file.onchange = () => {
    did.value = '';
    didField.hidden = !file.files?.length;
  };

  // A reader who is refused one file may still want the others, which uses their releases. So that is a choice.
  const others = h('button', { hidden: true }, 'Unlock the other files');
  const fields = [field('Access token', token, `A link works too. It is sent only to ${server}.`), details];
  return actionForm(fields, [h('button', { class: 'primary' }, 'Unlock'), others], async (submitter) => {
    others.hidden = true;
    const bearer = tokenOf(token.value.trim(), server);
    const client = new Client({ url: server, token: bearer, attempts: 2 });
    const chosen = file.files?.[0];
    const identity = chosen && (await readIdentity(new Uint8Array(await chosen.arrayBuffer()), { did: did.value }));
    const results = await (identity ? client.as(identity) : client).keys(ids, { all: submitter !== others });
    const keys = new Map();
    results.forEach((result, i) => result instanceof KeyturnError || keys.set(ids[i], result));
    // Otherwise a server's failure would be shown as a refusal.
    const fault = results.find((result) => result instanceof KeyturnError && result.code !== 'not_found');
    if (fault) throw fault;
    if (keys.size === 0) {
      details.open = true;
      const hint = identity
        ? `It was asked for as ${identity.did}: check that this is your DID.`
        : 'If it was sealed to your identity, choose that file too.';
      const { refusedKeyId: id } = /** @type {KeyturnError} */ (results[0]);
      others.hidden = !id;
      const stop = id && `Nothing was unlocked, because of ${quote(pathOfKey(id) || id)}. `;
      throw new Error(`${stop}${explain(results[0])} ${hint}`);
    }
    token.value = '';
    // The keys are here, so the page opens even if it cannot learn who shared it.
    await done(keys, secretOf(`#${bearer}`) ? await client.request('GET', '/share/view').catch(() => null) : null);
  });
}
