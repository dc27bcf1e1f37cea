/** @import { Minute } from './api.js' */
import { h, plural } from '../ui/dom.js';
import { figure } from './widgets.js';

const fewestMinutes = 13;

/** Returns a round number no less than peak, whose half is whole. @param {number} peak */
function axisTop(peak) {
  const step = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  return [2, 4, 6, 8, 10].map((factor) => factor * step).find((top) => top >= peak) ?? peak;
}

/** @param {Minute} minute */
function clockTime(minute) {
  return new Date(minute.time).toLocaleTimeString('en', { timeStyle: 'short', hourCycle: 'h23' });
}

/** Stacked bars, one a minute. @param {Minute[]} hour @param {string} summary for those who cannot see them */
export function activityChart(hour, summary) {
  // Empty minutes at the start are left off, so that a new server's few bars are not squeezed to one edge.
  const first = hour.findIndex((minute) => minute.releases + minute.refusals > 0);
  const minutes = hour.slice(Math.max(0, Math.min(first, hour.length - fewestMinutes)));
  const peak = Math.max(...minutes.map((minute) => minute.releases + minute.refusals));
  const top = axisTop(peak);
  /** @param {string} series @param {number} count */
  const bar = (series, count) => {
    const element = h('i', { class: series });
    element.style.height = `${(100 * count) / top}%`;
    return count > 0 && element;
  };
  const columns = minutes.map((minute) =>
    h(
      'div',
      { title: `${clockTime(minute)}: ${plural(minute.releases, 'release')}, ${plural(minute.refusals, 'refusal')}` },
      bar('refusals', minute.refusals),
      bar('releases', minute.releases),
    ),
  );
  const ticks = [0, 1, 2, 3, 4].map((quarter) => minutes[Math.round((quarter * (minutes.length - 1)) / 4)]);
  return h(
    'div',
    { class: 'chart', role: 'img', 'aria-label': summary },
    h(
      'div',
      { class: 'y-axis' },
      [top, top / 2, 0].map((value) => h('span', {}, figure(value))),
    ),
    h(
      'div',
      { class: 'plot' },
      columns,
      peak === 0 && h('p', { class: 'muted' }, 'No key has been asked for in the last hour.'),
    ),
    h(
      'div',
      { class: 'x-axis' },
      ticks.map((minute) => h('span', {}, clockTime(minute))),
    ),
  );
}

export function chartLegend() {
  return h(
    'div',
    { class: 'legend' },
    h('i', { class: 'releases' }),
    'Released',
    h('i', { class: 'refusals' }),
    'Refused',
  );
}
