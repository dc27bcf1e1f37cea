/** Returns the secret in a link, or ''. Mail programs add brackets and full stops around one. @param {string} text */
export function secretOf(text) {
  return /#(ktl_[A-Za-z0-9]+)/.exec(text)?.[1] ?? '';
}
