// Publishes files as a new edition, in the order that keyturn share keeps: reserve, seal, escrow, upload.
/** @import { Policy } from '../api.js' */
/** @import { Session } from '../session.js' */
/** @import { Choice } from './files.js' */
import { explain } from '../../client/errors.js';
import { subtle } from '../../client/gcm.js';
import { listEditions } from '../editions.js';
import { sealFiles } from './seal.js';

const keysAtOnce = 100;

/** @param {Session} session @param {Array<{key_id: string, key: string}>} keys @param {Policy} policy */
async function escrow(session, keys, policy) {
  for (let start = 0; start < keys.length; start += keysAtOnce) {
    // Later writes follow the first key, and so fail if the edition is revoked meanwhile.
    const terms = start === 0 ? { policy, reserved: true } : { follows: keys[0].key_id };
    await session.send('POST', '/rcp/keys', {}, { keys: keys.slice(start, start + keysAtOnce), ...terms });
  }
}

/**
 * Revokes an edition that was not published, and throws cause. It returns if only the upload's answer was lost.
 * @param {Session} session @param {string} workbook @param {string} edition @param {unknown} cause
 */
async function withdraw(session, workbook, edition, cause) {
  const scope = { prefix: edition, exact: true };
  try {
    if ((await session.get('/share/links', { workbook, limit: 1 })).edition === edition) return;
    const [left] = await listEditions(session, scope);
    if (left?.keys > 0) await session.send('DELETE', '/rcp/keys', scope);
  } catch {
    throw new Error(`${explain(cause)} It is not known whether ${edition} was published: share it again`, { cause });
  }
  throw cause;
}

/**
 * @param {Session} session @param {string} workbook @param {Choice} choice
 * @param {{policy: Policy, from: string}} terms
 * @param {(step: string, fraction?: number) => void} report
 */
export async function publish(session, workbook, { files, size }, { policy, from }, report) {
  subtle(); // Without WebCrypto, fail before an edition is reserved.
  const { prefix: edition } = await session.send('POST', '/rcp/editions', {}, { prefix: workbook });
  let sealed = 0;
  const { keys, bundle } = await sealFiles(workbook, edition, files, (bytes) =>
    report('Sealing…', (sealed += bytes) / Math.max(size, sealed)),
  );
  try {
    report('Escrowing the keys…');
    await escrow(session, keys, policy);
    report('Uploading…');
    await session.send('PUT', '/share/content', { edition, from }, bundle);
  } catch (error) {
    await withdraw(session, workbook, edition, error);
  }
}
