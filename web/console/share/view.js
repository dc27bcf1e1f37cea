// The form that shares files by link.
/** @import { Edition, Link, Policy } from '../api.js' */
/** @import { Session } from '../session.js' */
/** @import { Choice, Found } from './files.js' */
import { explain } from '../../client/errors.js';
import { byteSize } from '../../reader/media.js';
import { button, field, fill, h, icon, plural } from '../../ui/dom.js';
import { actionForm } from '../../ui/form.js';
import { ask, toast } from '../dialog.js';
import { listEditions } from '../editions.js';
import { shortList } from '../policy.js';
import { choice, fullDate, heading } from '../widgets.js';
import { choose, droppedFiles, pickedFiles } from './files.js';
import { lastEdition, nextPolicy } from './inherit.js';
import { checkName, makeLinks, readersField } from './links.js';
import { publish } from './publish.js';

const day = 86_400_000;

/** @param {(chosen: Choice | null) => void} changed */
function dropZone(changed) {
  const status = h('div', { class: 'lines', role: 'status' }, h('strong', {}, 'Drop files or a folder here'));
  let takes = 0;
  /** @param {Found | Promise<Found>} found */
  const take = async (found) => {
    const own = ++takes;
    changed(null);
    try {
      const files = await found;
      if (own !== takes) return;
      const chosen = choose(files);
      fill(
        status,
        h('strong', {}, `${plural(chosen.files.size, 'file')} · ${byteSize(chosen.size)}`),
        h('small', {}, shortList([...chosen.files.keys()].sort())),
        chosen.leftOut.length > 0 && h('small', {}, `Hidden, and left out: ${shortList(chosen.leftOut)}`),
      );
      changed(chosen);
    } catch (error) {
      fill(status, h('p', { class: 'notice bad' }, explain(error)));
    }
  };
  /** @param {string} label @param {boolean} webkitdirectory */
  const picker = (label, webkitdirectory) => {
    const input = h('input', { type: 'file', multiple: true, hidden: true, webkitdirectory });
    input.onchange = () => {
      if (input.files?.length) take(pickedFiles(input.files));
      input.value = ''; // Otherwise picking the same files again would say nothing.
    };
    return [button(label, () => input.click()), input];
  };
  const pickers = h('div', { class: 'actions' }, picker('Choose files', false), picker('Choose a folder', true));
  const zone = h('div', { class: 'drop' }, icon('file'), status, pickers);
  zone.ondragover = (event) => {
    event.preventDefault();
    zone.classList.add('over');
  };
  zone.ondragleave = () => zone.classList.remove('over');
  zone.ondrop = (event) => {
    event.preventDefault();
    zone.classList.remove('over');
    if (event.dataTransfer) take(droppedFiles(event.dataTransfer));
  };
  return zone;
}

/** @param {boolean} again whether the workbook has been shared before */
function expiryField(again) {
  const span = choice('expires', {
    ...(again && { kept: 'As before' }),
    '1d': 'In a day',
    '7d': 'In 7 days',
    '14d': 'In 14 days',
    '30d': 'In 30 days',
    '90d': 'In 90 days',
    date: 'After a day that I choose',
    never: 'Never',
  });
  span.value = again ? 'kept' : '14d';
  const date = h('input', { type: 'date', name: 'last-day', 'aria-label': 'The last day', hidden: true });
  span.oninput = () => (date.hidden = !(date.required = span.value === 'date'));
  return {
    element: h('div', { class: 'part' }, field('Expires', span), date),
    /** @returns {Policy} */
    read() {
      if (span.value === 'kept') return {};
      if (span.value === 'never') return { expires_at: undefined };
      const end = span.value === 'date' ? `${date.value}T23:59:59` : Date.now() + day * parseInt(span.value);
      return { expires_at: new Date(end).toISOString().replace(/\.\d+/, '') };
    },
  };
}

/**
 * Asks before files go to a name that is in use, since they reach the readers that it has.
 * @param {Session} session @param {string} workbook @param {Edition} last @param {Policy} policy
 * @returns {Promise<boolean>}
 */
async function confirmEdition(session, workbook, last, policy) {
  /** @type {{links: Link[], next: string}} */
  const { links, next } = await session.get('/share/links', { workbook, limit: 1000 });
  const readers = shortList([...new Set(links.map(({ reader }) => reader))]) + (next ? ', and others' : '');
  const ends = policy.expires_at ? `expires on ${fullDate(policy.expires_at)}` : 'never expires';
  const who = readers ? `The links of ${readers} will open these files instead.` : 'Nobody has a link to it yet.';
  return new Promise((answer) =>
    ask({
      title: `Publish a new edition of ${workbook}?`,
      body: [
        h('p', {}, h('strong', {}, `${workbook} exists already. `), who),
        h('p', { class: 'muted' }, `The new edition ${ends}. The rest of its policy is edition ${last.edition}'s.`),
        last.suspended && h('p', { class: 'notice warn' }, `Edition ${last.edition} is suspended.`),
      ],
      verb: 'Publish',
      act: async () => answer(true),
    }).addEventListener('close', () => answer(false)),
  );
}

/** Shows what a long task is doing, and has the browser ask before it leaves the page meanwhile. */
function progressBar() {
  const label = h('span', { role: 'status' });
  const bar = h('progress', { 'aria-label': 'Progress' });
  const element = h('div', { class: 'progress', hidden: true }, label, bar);
  /** @param {Event} event */
  const warn = (event) => event.preventDefault();
  return {
    element,
    /** @param {string} step @param {number} [fraction] */
    report(step, fraction) {
      addEventListener('beforeunload', warn);
      element.hidden = false;
      if (label.textContent !== step) fill(label, step);
      if (fraction === undefined) bar.removeAttribute('value');
      else bar.value = fraction;
    },
    end() {
      removeEventListener('beforeunload', warn);
      element.hidden = true;
    },
  };
}

/** Returns once the view has changed, which closes any dialog. @param {string} name */
function goToWorkbook(name) {
  const hash = `#workbooks?${new URLSearchParams({ name })}`;
  if (location.hash === hash) return undefined;
  location.hash = hash;
  return new Promise((changed) => addEventListener('hashchange', changed, { once: true }));
}

/** @param {Session} session @param {string} given the workbook to share again, or '' */
export function shareView(session, given) {
  /** @type {Choice | null} */
  let chosen = null;
  let suggested = '';
  const name = h('input', {
    name: 'name',
    value: given,
    required: true,
    readonly: Boolean(given),
    autocomplete: 'off',
  });
  const from = h('input', { name: 'from', placeholder: session.caller.user_id });
  const zone = dropZone((files) => {
    chosen = files;
    if (files && name.value === suggested) name.value = suggested = files.name;
  });
  const [readers, expiry, progress] = [readersField(false), expiryField(Boolean(given)), progressBar()];

  const share = async () => {
    const [files, workbook, names] = [chosen, name.value.trim(), readers.read()];
    const sender = checkName(from.value.trim());
    if (!files) throw new Error('choose the files to share');
    if (/~\d+$/.test(workbook)) throw new Error('a name that ends in ~ and a number means an edition: use another');
    const last = lastEdition(await listEditions(session, { prefix: workbook, exact: false }));
    const policy = nextPolicy(last, expiry.read());
    if (last && !(await confirmEdition(session, workbook, last, policy))) return;
    await publish(session, workbook, files, { policy, from: sender }, progress.report).finally(progress.end);
    /** @type {() => void} */
    let tell = () => toast(`Shared ${plural(files.files.size, 'file')} as ${workbook}.`);
    if (names.length > 0) {
      tell = await makeLinks(session, workbook, names).catch((error) => () => {
        ask({ title: `${workbook} is published, but no link was made`, body: h('p', {}, explain(error)), verb: 'OK' });
      });
    }
    await goToWorkbook(workbook);
    tell();
  };

  const form = actionForm(
    [
      zone,
      h('div', { class: 'pair' }, field('Name', name, 'Readers see it.'), expiry.element),
      readers.element,
      field('From', from, 'Optional. Readers are told who shared it.'),
      progress.element,
    ],
    h('button', { class: 'primary' }, 'Seal and share'),
    // The sender may have gone to another view, where the form cannot show why it failed.
    () => share().catch((error) => (form.isConnected ? Promise.reject(error) : toast(explain(error)))),
  );
  return [
    heading(
      given ? `Share new files as ${given}` : 'Share',
      'Files are sealed in this browser, and only ciphertext is uploaded. Each reader gets a link of their own.',
    ),
    h('section', { class: 'card share' }, form),
  ];
}
