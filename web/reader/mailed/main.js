// The page that keyturn seal --html writes.
/** @import { Bundle, Bytes } from '../../client/keyturn.js' */
/** @import { Share } from '../source.js' */
import { decodePayload, readBundle } from '../../client/bundle.js';
import { explain } from '../../client/errors.js';
import { badBundle } from '../../client/zip.js';
import { fill, h, plural } from '../../ui/dom.js';
import { cover, sharedBy } from '../cover.js';
import { Reader } from '../reader.js';
import { bundleSource } from './source.js';
import { unlockForm } from './unlock.js';

const app = /** @type {HTMLElement} */ (document.getElementById('app'));

/** @param {Bundle} bundle @param {string} server */
function showBundle(bundle, server) {
  const ids = [...new Set(bundle.entries.flatMap((entry) => entry.keyId ?? []))];
  const sealed = ids.length > 0 ? `${ids.length.toLocaleString('en')} sealed` : 'all public';
  const about = `${plural(bundle.entries.length, 'file')}, ${sealed}`;

  /** @param {Map<string, Bytes>} keys @param {Share | null} share */
  const unlocked = async (keys, share) => {
    const source = bundleSource(bundle, keys);
    // A key that has been replaced is still released, but no longer opens this bundle.
    const samples = bundle.entries
      .filter((entry) => keys.has(entry.keyId ?? ''))
      .sort((a, b) => a.size - b.size)
      .slice(0, 3);
    await Promise.any(samples.map(async ({ path }) => (await source.content(path)).read(0, 1))).catch(({ errors }) => {
      throw errors[0];
    });
    const status = `Unlocked ${plural(keys.size, 'file')}.`;
    const withheld = ids.length - keys.size;
    const warning =
      `${status} The server withheld ${plural(withheld, 'key')}: ` + 'revoked, expired, used up, or not meant for you.';
    new Reader(app, source, {
      about: [share ? sharedBy(share) : about, !withheld && h('span', { role: 'status' }, ` · ${status}`)],
      notice: withheld > 0 && h('p', { class: 'notice warn', role: 'status' }, warning),
      // Beside a public page, the list is what shows that anything was unlocked.
      listed: bundle.entries.some((entry) => !entry.keyId),
    });
  };

  const invitation = h('p', {}, 'This workbook is sealed. Enter your token to open it.');
  const form = ids.length > 0 ? cover('lock', '', invitation, unlockForm(server, ids, unlocked)) : undefined;
  new Reader(app, bundleSource(bundle, new Map()), { about, form });
}

try {
  const payload = document.getElementById('wb-bundle')?.textContent;
  if (!payload) throw badBundle('the page has been cut short');
  // The address is the author's, written into the page. A bundle never names one.
  showBundle(await readBundle(decodePayload(payload)), document.body.dataset.server ?? '');
} catch (error) {
  fill(
    app,
    h('main', {}, cover('lock', document.title, h('p', { class: 'notice bad', role: 'alert' }, explain(error)))),
  );
}
