// An SVG use element may name only a file of its page's origin, and a workbook's page has none. So the file is copied
// into the page, where its ids get a prefix that keeps them apart from the page's own and from other files'.

const namespace = 'http://www.w3.org/2000/svg';

/** Returns the prefix of a page's nth file, which is also the id of that file as a whole. @param {number} n */
export const spritePrefix = (n) => `keyturn-sprite${n}-`;

/** @param {Document} page @param {string} text an SVG file @param {string} prefix */
export function copySprite(page, text, prefix) {
  const root = new DOMParser().parseFromString(text, 'image/svg+xml').documentElement;
  if (!(root instanceof SVGSVGElement)) return;
  /** @param {string} css */
  const inURLs = (css) => css.replace(/url\(\s*["']?#/g, `$&${prefix}`);
  for (const element of [root, ...root.querySelectorAll('*')]) {
    if (element.localName === 'script') element.remove();
    if (element.localName === 'style') {
      // Before a brace, # starts an id. Elsewhere it starts a colour.
      element.textContent = inURLs(element.textContent.replace(/#(?=[^{};]*\{)/g, `#${prefix}`));
    }
    for (const attribute of element.attributes) {
      const { localName: name, value } = attribute;
      if (name === 'id') attribute.value = prefix + value;
      else attribute.value = name === 'href' ? value.replace(/^#/, `#${prefix}`) : inURLs(value);
    }
  }
  const holder = page.createElementNS(namespace, 'svg');
  // With display: none, its gradients would not paint.
  holder.setAttribute('style', 'position:absolute;width:0;height:0;overflow:hidden');
  holder.setAttribute('aria-hidden', 'true');
  const group = holder.appendChild(page.createElementNS(namespace, 'g'));
  group.append(root);
  (root.id ? group : root).id = prefix;
  page.documentElement.append(holder);
}
