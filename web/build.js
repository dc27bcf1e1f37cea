// Builds the files that internal/web embeds. With --check it writes nothing, and fails unless they are current.
import { mkdir, readFile, readdir, rm, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const sourceDir = fileURLToPath(new URL('.', import.meta.url));
const outputDir = join(sourceDir, '../internal/web');
// Everything in these folders of outputDir is generated.
const folders = ['client', 'console', 'injected', 'reader'];
const notice = 'Code generated from web/ by "go generate ./internal/web". DO NOT EDIT.';

/** @param {string} path */
const read = (path) => readFile(join(sourceDir, path), 'utf8');

/**
 * Returns a script or a style sheet with all that it imports.
 * @param {string} entry
 * @param {import('esbuild').BuildOptions} [options]
 */
async function bundle(entry, options = {}) {
  const { outputFiles, warnings } = await build({
    format: 'esm',
    ...options,
    entryPoints: [entry],
    absWorkingDir: sourceDir, // The paths in the output's comments are relative to this.
    bundle: true,
    banner: { js: `// ${notice}`, css: `/* ${notice} */` },
    write: false,
  });
  if (warnings.length > 0) throw new Error(`esbuild has warnings about ${entry}`);
  return outputFiles[0].text;
}

/**
 * Escapes the text that would change where an inline script element ends. The sources have it only in strings and
 * regular expressions, where \x3C means the same as "<".
 * @param {string} script
 */
const escapeInline = (script) => script.replace(/<(?=!--|\/?script)/gi, '\\x3C');

const insideScript = escapeInline(await bundle('reader/mailed/inside.js', { format: 'iife' }));

const outputs = Object.entries({
  // Without keepNames, a class that refers to itself would show its users another name.
  'client/index.js': await bundle('client/index.js', { keepNames: true }),
  'client/keyturn.d.ts': `// ${notice}\n${await read('client/keyturn.d.ts')}`,
  'client/package.json': await read('client/package.json'),
  'console/app.css': await bundle('console/console.css'),
  'console/app.js': await bundle('console/main.js'),
  'console/icon.svg': await read('console/icon.svg'),
  'console/index.html': await read('console/index.html'),
  // It is sent with every page of a shared site, and must leave no names in the page's scope.
  'injected/site.js': escapeInline(await bundle('site/main.js', { format: 'iife', minify: true })),
  'reader/app.css': await bundle('reader/reader.css'),
  'reader/link.html': await read('reader/link/index.html'),
  'reader/link.js': await bundle('reader/link/main.js'),
  'reader/mailed.html': await read('reader/mailed/index.html'),
  'reader/mailed.js': escapeInline(
    await bundle('reader/mailed/main.js', { define: { INSIDE_SCRIPT: JSON.stringify(insideScript) } }),
  ),
}).map(([path, text]) => ({ path: join(outputDir, path), text }));

/** Returns the files that are missing, out of date, or no longer generated. */
async function stalePaths() {
  const stale = new Set(outputs.map(({ path }) => path));
  for (const folder of folders) {
    for (const name of await readdir(join(outputDir, folder))) stale.add(join(outputDir, folder, name));
  }
  for (const { path, text } of outputs) {
    if (text === (await readFile(path, 'utf8').catch(() => null))) stale.delete(path);
  }
  return [...stale].map((path) => relative(outputDir, path));
}

if (process.argv.includes('--check')) {
  const stale = await stalePaths();
  if (stale.length > 0) {
    process.stderr.write(`not current in internal/web: ${stale.join(', ')}\nrun: go generate ./internal/web\n`);
    process.exitCode = 1;
  }
} else {
  for (const folder of folders) await rm(join(outputDir, folder), { recursive: true, force: true });
  for (const { path, text } of outputs) {
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, text);
  }
}
