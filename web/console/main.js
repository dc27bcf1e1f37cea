// The console: the frame around the views, and which view is shown.
/** @import { Child, IconName } from '../ui/dom.js' */
/** @import { Session } from './session.js' */
import { button, fill, h, icon } from '../ui/dom.js';
import { accessView } from './access.js';
import { auditView } from './audit.js';
import { toasts } from './dialog.js';
import { keysetsView } from './keysets.js';
import { overviewView } from './overview.js';
import { shareView } from './share/view.js';
import { brand, signIn } from './sign-in.js';
import { streamsView } from './streams.js';
import { twoLines } from './widgets.js';
import { workbookView } from './workbook.js';
import { workbooksView } from './workbooks.js';

/** @type {Array<{path: string, label: string, symbol: IconName, view: (session: Session, name: string) => Child}>} */
const sections = [
  { path: 'overview', label: 'Overview', symbol: 'chart', view: overviewView },
  { path: 'share', label: 'Share', symbol: 'file', view: shareView },
  {
    path: 'workbooks',
    label: 'Workbooks',
    symbol: 'box',
    view: (session, name) => (name ? workbookView(session, name) : workbooksView(session)),
  },
  { path: 'access', label: 'Access', symbol: 'user', view: accessView },
  { path: 'audit', label: 'Audit', symbol: 'list', view: auditView },
  { path: 'keysets', label: 'Keysets', symbol: 'clock', view: keysetsView },
  { path: 'streams', label: 'Streams', symbol: 'pulse', view: streamsView },
];

/** @param {Session} session */
function showConsole(session) {
  const { user_id: user, tenant_id: tenant } = session.caller;
  const links = sections.map(({ path, label, symbol }) => h('a', { href: `#${path}` }, icon(symbol), label));
  const main = h('main', { class: 'stack', tabindex: -1 });
  fill(
    document.body,
    h(
      'div',
      { class: 'console' },
      h(
        'aside',
        {},
        brand(),
        h('nav', { 'aria-label': 'Sections' }, links),
        h(
          'div',
          { class: 'caller' },
          twoLines(user, session.isOperator ? 'All tenants' : `Admin of ${tenant}`),
          button('Sign out', () => location.reload(), { class: 'quiet' }),
        ),
      ),
      main,
    ),
    toasts,
  );
  const route = () => {
    const [path, query] = location.hash.slice(1).split('?');
    const section = sections.find((candidate) => candidate.path === path) ?? sections[0];
    links.forEach((link, i) => (link.ariaCurrent = sections[i] === section ? 'page' : null));
    document.title = `${section.label} · keyturn`;
    document.querySelector('dialog')?.close();
    fill(main, section.view(session, new URLSearchParams(query).get('name') ?? ''));
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  };
  window.onhashchange = route;
  route();
}

signIn(showConsole);
