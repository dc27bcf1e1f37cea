// Runs oidc-provider on loopback over TLS, with cert.pem and key.pem of the working folder. It prints its URL, and
// reads the console's from standard input. Everyone is an admin of acme, except that "bob" is a client.
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { createInterface } from 'node:readline';
import Provider from 'oidc-provider';

const tls = { cert: readFileSync('cert.pem'), key: readFileSync('key.pem') };
let handle = (request, response) => response.writeHead(503).end();
const server = createServer(tls, (request, response) => handle(request, response)).listen(0, '127.0.0.1');
await once(server, 'listening');
const issuer = `https://127.0.0.1:${server.address().port}`;
console.log(issuer);
const input = createInterface(process.stdin).on('close', () => process.exit());
const [consoleURL] = await once(input, 'line');

const client = {
  application_type: 'native',
  redirect_uris: ['http://127.0.0.1/callback', consoleURL, new URL('s', consoleURL).href],
  grant_types: ['authorization_code', 'refresh_token', 'urn:ietf:params:oauth:grant-type:device_code'],
};
const standing = (user) => ({ org: 'acme', roles: [user === 'bob' ? 'client' : 'admin'] });
const page = (context, body) => (context.body = `<!doctype html><title>Provider</title>${body}`);
const provider = new Provider(issuer, {
  clients: [
    { ...client, client_id: 'keyturn', token_endpoint_auth_method: 'none' },
    { ...client, client_id: 'with-secret', client_secret: 'public', token_endpoint_auth_method: 'client_secret_post' },
  ],
  jwks: { keys: [generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' })] },
  cookies: { keys: ['only for tests'] },
  claims: { openid: ['sub', 'org', 'roles'] },
  conformIdTokenClaims: false,
  findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, ...standing(sub) }) }),
  extraTokenClaims: (_, token) => standing(token.accountId),
  clientBasedCORS: (_, origin) => origin === new URL(consoleURL).origin,
  // As Keycloak does, it gives the console a refresh token that ends with the provider's session.
  issueRefreshToken: (_, { clientId }, code) => code.scopes.has('offline_access') || clientId === 'with-secret',
  rotateRefreshToken: true,
  features: {
    revocation: { enabled: true },
    deviceFlow: { enabled: true, successSource: (context) => page(context, 'Device approved') },
    resourceIndicators: {
      getResourceServerInfo: () => ({ scope: 'keys', audience: 'urn:keys', accessTokenFormat: 'jwt' }),
    },
  },
});

// GET /counts tells a test what the provider has seen.
const counts = { refreshed: 0, failed: 0, revoked: 0 };
provider.on('grant.success', ({ oidc }) => (counts.refreshed += Number(oidc.params.grant_type === 'refresh_token')));
provider.on('grant.error', (_, { error }) => (counts.failed += Number(error !== 'authorization_pending')));
provider.on('grant.revoked', () => counts.revoked++);
provider.use(async (context, next) => {
  if (context.path === '/counts') return void (context.body = counts);
  await next();
  // Its own pages import a font from another host.
  if (typeof context.body === 'string') context.body = context.body.replace(/@import url\(.*?\);/g, '');
});
handle = provider.callback();
