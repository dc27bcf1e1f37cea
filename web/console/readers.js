/** @import { Reader, ReaderReport, Scope } from './api.js' */
/** @import { Session } from './session.js' */
import { h, plural } from '../ui/dom.js';
import { pageSize } from './keys.js';
import { figure, fullDate, nothing, table, twoLines, when } from './widgets.js';

/** Says how far the list can be trusted. @param {ReaderReport} report */
function coverage({ editions, untracked, audit_since: since }) {
  if (untracked === 0) {
    return editions > 0 && h('small', {}, 'These counts are exact, from when tracking was turned on.');
  }
  const which =
    untracked < editions
      ? `Readers are not tracked in ${figure(untracked)} of ${plural(editions, 'edition')}. Those`
      : 'Readers are not tracked here. They';
  const reach = since ? `reaches back to ${fullDate(since)}` : 'is empty';
  return h(
    'p',
    { class: 'notice info' },
    `${which} come from this node's audit log, which ${reach}. For exact counts, turn on Track readers in the policy.`,
  );
}

/** @param {string} time */
function moment(time) {
  return twoLines(when(time), fullDate(time));
}

/** @param {Reader[]} readers */
function readerTable(readers) {
  return table(readers, {
    Reader: (reader) => twoLines(h('strong', {}, reader.user_id), reader.tenant_id),
    Opens: (reader) => figure(reader.opens),
    'First open': (reader) => moment(reader.first_open),
    'Last open': (reader) => moment(reader.last_open),
  });
}

/**
 * Returns a function that loads a page of readers. An answer holds many pages and may cost the
 * server a reading of its whole log, so it is kept until the first page is asked for again.
 * @param {Session} session
 */
export function readerPages(session) {
  /** @type {{after: string, report: Promise<ReaderReport>} | undefined} */
  let kept;
  /** @param {Scope} scope @param {string} cursor */
  return async (scope, cursor) => {
    const { after, start } = cursor ? JSON.parse(cursor) : { after: '', start: 0 };
    if (!cursor || !kept || kept.after !== after) {
      kept = { after, report: session.get('/admin/readers', { ...scope, after }) };
      kept.report.catch(() => (kept = undefined));
    }
    const report = await kept.report;
    const end = start + pageSize;
    const readers = report.readers.slice(start, end);
    const following =
      end < report.readers.length ? { after, start: end } : report.next && { after: report.next, start: 0 };
    const empty = nothing('user', cursor ? 'No more readers' : 'No open is on record');
    return {
      content: [coverage(report), readers.length > 0 ? readerTable(readers) : empty],
      next: following && JSON.stringify(following),
    };
  };
}
