/** @import { Block, Token } from './api.js' */
/** @import { Session } from './session.js' */
import { button, field, h } from '../ui/dom.js';
import { ask, toast } from './dialog.js';
import { pageSize } from './keys.js';
import { Pages } from './loading.js';
import { badge, choice, copyButton, heading, nothing, panel, table, twoLines, when } from './widgets.js';

/** @param {Session} session */
function userFields(session) {
  const user = h('input', { name: 'user', required: true, spellcheck: 'false' });
  const tenant = h('input', {
    name: 'tenant',
    value: session.caller.tenant_id,
    required: true,
    disabled: !session.isOperator,
  });
  return {
    fields: [field('User', user), field('Tenant', tenant)],
    read: () => ({ user_id: user.value.trim(), tenant_id: tenant.value.trim() }),
  };
}

/** @param {string} user @param {string} token */
function showIssued(user, token) {
  const text = h('pre', { class: 'commands secret' }, token);
  ask({
    title: `Token for ${user}`,
    body: [h('p', {}, 'Copy it now. It is not shown again.'), text, h('div', {}, copyButton(text))],
    verb: 'Done',
  });
}

/** @param {Session} session @param {() => unknown} changed */
function issueToken(session, changed) {
  const who = userFields(session);
  const role = choice('role', {
    client: 'client: asks for keys',
    engine: 'engine: also seals',
    admin: 'admin: also manages',
  });
  const ttl = choice('ttl', {
    '720h': 'In 30 days',
    '1h': 'In an hour',
    '24h': 'In a day',
    '8760h': 'In a year',
    '': 'Never',
  });
  const scopes = h('input', { name: 'scopes', spellcheck: 'false' });
  ask({
    title: 'New token',
    body: [
      h('div', { class: 'pair' }, who.fields, field('Role', role), field('Expires', ttl)),
      field('Scopes', scopes, 'Optional, with spaces between them.'),
    ],
    verb: 'Create token',
    async act() {
      const request = {
        ...who.read(),
        role: role.value,
        ttl: ttl.value || undefined,
        scopes: scopes.value.match(/\S+/g) ?? undefined,
      };
      const { token } = await session.send('POST', '/admin/tokens', {}, request);
      changed();
      showIssued(request.user_id, token);
    },
  });
}

/** @param {Session} session @param {Token} token @param {() => unknown} changed */
function confirmRevokeToken(session, token, changed) {
  ask({
    title: `Revoke this token of ${token.user_id}?`,
    body: h(
      'p',
      {},
      'It stops working at once, and for good. The same user may hold others: to stop them all, block the user.',
    ),
    verb: 'Revoke token',
    danger: true,
    async act() {
      await session.send('DELETE', `/admin/tokens/${encodeURIComponent(token.id)}`);
      toast(`Revoked a token of ${token.user_id}.`);
      changed();
    },
  });
}

/** @param {Session} session @param {() => unknown} changed */
function blockUser(session, changed) {
  const who = userFields(session);
  ask({
    title: 'Block a user',
    body: [
      h('p', {}, 'Every token of this user is refused, JWTs too, until you lift the block.'),
      h('div', { class: 'pair' }, who.fields),
    ],
    verb: 'Block user',
    danger: true,
    async act() {
      const { user_id: user, tenant_id } = who.read();
      await session.send('PUT', `/admin/blocks/${encodeURIComponent(user)}`, { tenant_id });
      toast(`Blocked ${user}.`);
      changed();
    },
  });
}

/** @param {Session} session @param {Block} block @param {() => unknown} changed */
function confirmUnblock(session, { user_id: user, tenant_id }, changed) {
  ask({
    title: `Unblock ${user}?`,
    body: h('p', {}, 'Their tokens work again, unless those have expired or been revoked.'),
    verb: 'Unblock user',
    async act() {
      await session.send('DELETE', `/admin/blocks/${encodeURIComponent(user)}`, { tenant_id });
      toast(`Unblocked ${user}.`);
      changed();
    },
  });
}

/** @param {Session} session @param {Token[]} tokens @param {() => unknown} changed */
function tokenTable(session, tokens, changed) {
  if (tokens.length === 0) {
    return nothing('key', 'No tokens have been issued', "The operator's token and JWTs are not listed here.");
  }
  return table(tokens, {
    User: (token) => twoLines(h('strong', {}, token.user_id), h('code', {}, token.id)),
    Tenant: session.isOperator && ((token) => token.tenant_id),
    Role: (token) => badge(token.role, token.role === 'client' ? '' : 'info'),
    Scopes: (token) => token.scopes?.join(' ') || h('span', { class: 'muted' }, 'None'),
    Issued: (token) => when(token.created_at),
    Expires: ({ expires_at: expiry }) => {
      if (!expiry) return h('span', { class: 'muted' }, 'Never');
      return Date.parse(expiry) <= Date.now() ? badge('Expired', 'bad') : when(expiry);
    },
    '': (token) =>
      button('Revoke', () => confirmRevokeToken(session, token, changed), {
        class: 'quiet danger',
        'aria-label': `Revoke a token of ${token.user_id}`,
      }),
  });
}

/** @param {Session} session @param {Block[]} blocks @param {() => unknown} changed */
function blockTable(session, blocks, changed) {
  if (blocks.length === 0) return nothing('user', 'Nobody is blocked');
  return table(blocks, {
    User: (block) => h('strong', {}, block.user_id),
    Tenant: session.isOperator && ((block) => block.tenant_id),
    Blocked: (block) => when(block.blocked_at),
    '': (block) =>
      button('Unblock', () => confirmUnblock(session, block, changed), {
        class: 'quiet',
        'aria-label': `Unblock ${block.user_id}`,
      }),
  });
}

/** @param {Session} session */
export function accessView(session) {
  /** @type {Pages} */
  const tokens = new Pages(async (after) => {
    const page = await session.get('/admin/tokens', { after, limit: pageSize });
    return { content: tokenTable(session, page.tokens, () => tokens.reload()), next: page.next };
  });
  /** @type {Pages} */
  const blocks = new Pages(async (after) => {
    const page = await session.get('/admin/blocks', { after, limit: pageSize });
    return { content: blockTable(session, page.blocks, () => blocks.reload()), next: page.next };
  });
  return [
    heading('Access', 'Who can ask this server for keys.'),
    panel(
      'Tokens',
      button('New token', () => issueToken(session, tokens.reload), { class: 'primary' }),
      tokens.element,
    ),
    panel(
      'Blocked users',
      button('Block a user', () => blockUser(session, blocks.reload)),
      blocks.element,
    ),
  ];
}
