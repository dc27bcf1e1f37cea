// Runs nostr-tools for package nostrtest: one JSON request a line, and one JSON answer a line.
import { createHash } from 'node:crypto';
import { createInterface } from 'node:readline';
import { matchFilters } from 'nostr-tools/filter';
import { naddrEncode, npubEncode, nsecEncode } from 'nostr-tools/nip19';
import { finalizeEvent, getPublicKey } from 'nostr-tools/pure';

const secretOf = (name) => createHash('sha256').update(name).digest();

const calls = {
  author: (name) => ({ npub: npubEncode(getPublicKey(secretOf(name))), nsec: nsecEncode(secretOf(name)) }),
  sign(name, template, relays) {
    const event = finalizeEvent(JSON.parse(template), secretOf(name));
    const identifier = event.tags.find((tag) => tag[0] === 'd')?.[1] ?? '';
    const naddr = naddrEncode({ ...event, identifier, relays: relays ?? [] });
    return { json: JSON.stringify(event), naddr, createdAt: event.created_at };
  },
  match: (filters, events) => (events ?? []).filter((event) => matchFilters(filters, JSON.parse(event))),
};

for await (const line of createInterface({ input: process.stdin })) {
  const [name, ...args] = JSON.parse(line);
  console.log(JSON.stringify(calls[name](...args)));
}
