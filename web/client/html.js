// Comments and scripts are matched whole, because either may spell out a script tag.
const commentOrScript = /<!--|<script\b((?:"[^"]*"|'[^']*'|[^'">])*)>/gi;
const tagAttribute = /([^\s=/]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S*)))?/g;

/**
 * Returns the first script element whose attributes pass the test. Node has no DOMParser.
 * @param {string} html @param {(attributes: Map<string, string>) => boolean} wanted
 */
export function findScript(html, wanted) {
  const starts = new RegExp(commentOrScript);
  for (let start; (start = starts.exec(html));) {
    const ends = start[1] === undefined ? /-->/g : /<\/script/gi;
    ends.lastIndex = starts.lastIndex;
    const end = ends.exec(html);
    if (!end) break;
    const pairs = [...(start[1] ?? '').matchAll(tagAttribute)];
    const attributes = new Map(
      pairs.map(([, name, double, single, bare]) => [name.toLowerCase(), double ?? single ?? bare ?? '']),
    );
    if (wanted(attributes)) return { attributes, text: html.slice(starts.lastIndex, end.index) };
    starts.lastIndex = ends.lastIndex;
  }
  return null;
}
