// The script that starts every page of a shared site. The page has no origin, and lies below a root that it was not
// built for. This makes up for both. It guards nothing: the page's own scripts can undo all of it.
import { mapModules, mapRequests } from './addresses.js';
import { mapElements } from './elements.js';
import { followLinks, tellReader } from './links.js';
import { replaceStorage } from './storage.js';

const script = /** @type {HTMLScriptElement} */ (document.currentScript);
const root = new URL(script.dataset.root ?? '', location.href);
const path = decodeURIComponent(script.dataset.path ?? '');

replaceStorage();
mapRequests(root);
mapModules(root, script);
mapElements(root);
followLinks(root);
script.remove();

const announce = () => tellReader(root, { keyturn: 'page', path, title: document.title });
document.addEventListener('DOMContentLoaded', announce);
// Back may show a page again without loading it.
addEventListener('pageshow', (event) => event.persisted && announce());
