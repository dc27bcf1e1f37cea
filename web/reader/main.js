// The page that keyturn seal --html writes.
import { decodePayload, readBundle } from '../client/bundle.js';
import { explain } from '../client/errors.js';
import { badBundle } from '../client/zip.js';
import { fill, h } from '../ui/dom.js';
import { Reader } from './reader.js';

const app = /** @type {HTMLElement} */ (document.getElementById('app'));
try {
  const payload = document.getElementById('wb-bundle')?.textContent;
  if (!payload) throw badBundle('the page has been cut short');
  // The address is the author's, written into the page. A bundle never names one.
  fill(app, new Reader(await readBundle(decodePayload(payload)), document.body.dataset.server ?? '').element);
} catch (error) {
  fill(
    app,
    h(
      'main',
      { class: 'card fallback stack' },
      h('h1', {}, document.title),
      h('p', { class: 'notice bad', role: 'alert' }, explain(error)),
    ),
  );
}
