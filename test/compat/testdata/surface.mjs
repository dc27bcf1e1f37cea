// Prints, as a JSON object, what a module offers: node surface.mjs exports|types SPECIFIER
import { readFileSync } from 'node:fs';

/** @type {Record<string, string>} */
const surface = {};

/** @param {unknown} value */
function kind(value) {
  return typeof value === 'function' && /^class\b/.test(String(value)) ? 'class' : typeof value;
}

/**
 * Adds the members of a class or a prototype, with those that it inherits from the module's other classes.
 * @param {string} name
 * @param {object} holder
 */
function addMembers(name, holder) {
  /** @type {unknown[]} */
  const builtIn = [Object.prototype, Function.prototype, Error, Error.prototype];
  const automatic = typeof holder === 'function' ? ['length', 'name', 'prototype'] : ['constructor'];
  for (; holder && !builtIn.includes(holder); holder = Object.getPrototypeOf(holder)) {
    for (const key of Reflect.ownKeys(holder)) {
      const member = Object.getOwnPropertyDescriptor(holder, key);
      if (!automatic.includes(String(key))) {
        surface[`${name}.${String(key)}`] ??= member?.get ? 'accessor' : kind(member?.value);
      }
    }
  }
}

/** @param {string} specifier */
async function addExports(specifier) {
  for (const [name, value] of Object.entries(await import(specifier))) {
    surface[`export ${name}`] = kind(value);
    if (kind(value) === 'class') {
      addMembers(`export ${name}`, value);
      addMembers(`export ${name}.prototype`, value.prototype);
    }
  }
}

/**
 * Adds the names that a declaration file exports.
 * @param {URL} file
 */
function addDeclarations(file) {
  if (!file.pathname.endsWith('.d.ts')) throw new Error(`the types resolve to ${file}, which is no .d.ts file`);
  const text = readFileSync(file, 'utf8');
  for (const [, name] of text.matchAll(/^export (?:declare )?(?:type|interface|class|function|const) (\w+)/gm)) {
    surface[`declaration ${name}`] = '';
  }
  for (const [, names] of text.matchAll(/^export (?:type )?\{([^}]*)\}/gm)) {
    for (const [name] of names.matchAll(/\w+(?=\s*(?:,|$))/g)) surface[`declaration ${name}`] = '';
  }
  for (const [, path] of text.matchAll(/^export \* from ['"](.+?)(?:\.js|\.d\.ts)?['"]/gm)) {
    addDeclarations(new URL(`${path}.d.ts`, file));
  }
}

const [part, specifier] = process.argv.slice(2);
if (part === 'types') addDeclarations(new URL(import.meta.resolve(specifier)));
else await addExports(specifier);
console.log(JSON.stringify(surface));
