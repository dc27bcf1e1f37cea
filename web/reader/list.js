/** @import { ListedFile } from './source.js' */
import { button, fill, h, icon, plural } from '../ui/dom.js';
import { byteSize } from './media.js';

const filesListed = 200;
const filterFrom = 13;

/**
 * Returns the list of files, and a function that marks the one that is shown.
 * @param {ListedFile[]} files
 * @param {{choose: (path: string) => unknown, save: (path: string) => unknown, saveAll: (() => unknown) | false}} on
 */
export function fileList(files, on) {
  let current = '';
  const rows = h('ul');
  const filter = h('input', { type: 'search', placeholder: 'Filter by name', 'aria-label': 'Filter by name' });

  /** @param {ListedFile} file */
  const row = ({ path, size, locked }) =>
    h(
      'li',
      {},
      icon(locked ? 'lock' : 'file'),
      locked
        ? h('span', { class: 'name' }, path)
        : button(path, () => on.choose(path), { class: 'name', 'data-path': path }),
      h('small', {}, byteSize(size)),
      locked
        ? h('span', { class: 'badge' }, 'sealed')
        : button('Save', () => on.save(path), { class: 'quiet', 'aria-label': `Save ${path}` }),
    );

  const mark = (path = current) => {
    current = path;
    for (const name of rows.querySelectorAll('button')) name.ariaCurrent = name.dataset.path === path ? 'true' : null;
  };

  const draw = () => {
    const wanted = filter.value.toLowerCase();
    const matching = files.filter((file) => file.path.toLowerCase().includes(wanted));
    const unlisted = matching.length - filesListed;
    fill(
      rows,
      matching.slice(0, filesListed).map(row),
      unlisted > 0 && h('li', {}, `${plural(unlisted, 'more file')}: filter to find them.`),
      matching.length === 0 && h('li', {}, 'No file has such a name.'),
    );
    mark();
  };
  filter.oninput = draw;
  draw();

  const saveAll = on.saveAll && button('Save all', on.saveAll, { class: 'quiet' });
  const element = h(
    'nav',
    { class: 'files stack', 'aria-label': 'Files' },
    h('div', { class: 'actions' }, h('h2', {}, 'Files'), saveAll),
    files.length >= filterFrom && filter,
    rows,
  );
  return { element, mark };
}
