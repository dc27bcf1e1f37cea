import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Client } from 'keyturn';

export const url = process.env.KEYTURN_URL;
export const operator = new Client({ url, token: process.env.KEYTURN_TOKEN });
export const hex = (text) => Buffer.from(text, 'hex');
export const text = (bytes) => Buffer.from(bytes).toString();
export const keyturn = (...args) => execFileSync('keyturn', args, { encoding: 'utf8' }).trim();

/** Serves on loopback until the test ends. */
export async function mock(t, handle) {
  const server = createServer(handle).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** The ways in which editors save one text. */
export const savedForms = (clean) => [
  clean, Buffer.from(clean), Buffer.from(`\ufeff${clean}`), Buffer.from(`\n ${clean.replaceAll('\n', ' \r\n')}`),
  Buffer.from(`\ufeff${clean}`, 'utf16le'), Buffer.from(clean, 'utf16le'), Buffer.from(`\ufeff${clean}`, 'utf16le').swap16(),
];
