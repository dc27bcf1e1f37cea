// Signing in at the server's identity provider, by an authorization code with PKCE.
/** @import { LoginProvider } from './login.js' */
import { fromBase64, strictText, toBase64url, utf8 } from '../client/bytes.js';
import { KeyturnError } from '../client/errors.js';
import { Transport } from '../client/transport.js';
import { serverAddress } from './address.js';
import { h } from './dom.js';
import { actionForm } from './form.js';

// eslint-disable-next-line no-restricted-globals -- it holds no token, only what must outlast the visit to the provider
const storage = () => sessionStorage;
const pendingKey = 'keyturn-sign-in';
const redirectURL = location.origin + location.pathname;
const timeout = 30_000;

const random = () => toBase64url(crypto.getRandomValues(new Uint8Array(32)));

/** A tab has no use for a login that outlasts it. @param {LoginProvider} provider */
const scopeOf = (provider) => provider.scopes.filter((scope) => scope !== 'offline_access').join(' ');

/** Returns null for a server that has none. @returns {Promise<LoginProvider | null>} */
export async function findProvider() {
  return (await new Transport(serverAddress, { attempts: 1 }).send('GET', `${serverAddress}/login`)).provider;
}

/** Returns the button that leads to the provider. @param {LoginProvider} provider */
export function providerForm(provider) {
  const label = `Sign in with ${new URL(provider.authorization_endpoint).hostname}`;
  return actionForm(null, h('button', { class: 'primary' }, label), () => goToProvider(provider));
}

/** Leaves the page. @param {LoginProvider} provider */
async function goToProvider(provider) {
  const [state, verifier] = [random(), random()];
  const url = new URL(provider.authorization_endpoint);
  for (const [name, value] of Object.entries({
    ...provider.parameters,
    response_type: 'code',
    client_id: provider.client_id,
    redirect_uri: redirectURL,
    scope: scopeOf(provider),
    state,
    code_challenge: toBase64url(new Uint8Array(await crypto.subtle.digest('SHA-256', utf8(verifier)))),
    code_challenge_method: 'S256',
  })) {
    if (value) url.searchParams.set(name, value);
  }
  storage().setItem(pendingKey, JSON.stringify({ provider, state, verifier, view: location.search + location.hash }));
  location.assign(url);
}

/** Reports whether the provider has just sent the tab back. */
export function isReturning() {
  return new URLSearchParams(location.search).has('state');
}

/** Redeems the provider's answer, and returns a function that gives a current token. */
export async function finishSignIn() {
  const answer = new URLSearchParams(location.search);
  const { provider, state, verifier, view = '' } = JSON.parse(storage().getItem(pendingKey) ?? '{}');
  storage().removeItem(pendingKey);
  history.replaceState(null, '', redirectURL + view);
  if (answer.get('state') !== state) throw new Error('this sign-in was not started in this tab: sign in again');
  if (!answer.get('iss') && provider.authorization_response_iss_parameter_supported) {
    throw new Error('the answer does not name its identity provider: sign in again');
  }
  const issuer = answer.get('iss') ?? provider.issuer;
  if (issuer !== provider.issuer && !provider.issuer.includes('{tenantid}')) {
    throw new Error('the answer came from another identity provider');
  }
  const code = answer.get('code');
  if (!code) throw refusal(Object.fromEntries(answer));
  const grant = { grant_type: 'authorization_code', code, redirect_uri: redirectURL, code_verifier: verifier };
  return renewing(provider, await redeem(provider, grant));
}

/** @param {{error?: string, error_description?: string}} answer */
function refusal({ error, error_description: description }) {
  return new Error(`the identity provider refused: ${String(description ?? error ?? 'no reason given').slice(0, 300)}`);
}

/** @param {LoginProvider} provider @param {Awaited<ReturnType<typeof redeem>>} first */
function renewing(provider, first) {
  let current = first;
  /** @type {Promise<void> | undefined} */
  let renewal;
  const renew = async () => {
    try {
      current = await redeem(provider, { grant_type: 'refresh_token', refresh_token: current.refreshToken });
    } catch (error) {
      if (error instanceof KeyturnError) throw error;
      // After a refusal the token serves until the server refuses it too, which ends the session.
      current.refreshToken = '';
    } finally {
      renewal = undefined;
    }
  };
  return async () => {
    // Requests share one renewal, since a refresh token may work only once.
    if (current.refreshToken && Date.now() > current.renewAt) await (renewal ??= renew());
    return current.token;
  };
}

/** @param {LoginProvider} provider @param {Record<string, string>} grant */
async function redeem(provider, grant) {
  const body = new URLSearchParams({ ...grant, client_id: provider.client_id });
  if (provider.public_secret) body.set('client_secret', provider.public_secret);
  if (provider.parameters?.resource) body.set('resource', provider.parameters.resource);
  // Entra must be told a scope such as api://CLIENT/keys again (AADSTS90009).
  if (grant.refresh_token && scopeOf(provider).includes('api://')) body.set('scope', scopeOf(provider));
  const response = await fetch(provider.token_endpoint, {
    method: 'POST',
    body,
    credentials: 'omit',
    redirect: 'error',
    signal: AbortSignal.timeout(timeout),
  }).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (!response || !answer || response.status === 429 || response.status >= 500) {
    throw new KeyturnError(
      'unavailable',
      `the identity provider cannot be reached, or does not allow the web origin ${location.origin}`,
    );
  }
  if (!response.ok) throw refusal(answer);
  for (const token of [answer.access_token, answer.id_token]) {
    const claims = peek(token);
    if (![claims.aud ?? claims[provider.audience_claim ?? '']].flat().includes(provider.audience)) continue;
    const life = 1000 * Math.min(claims.exp - (claims.iat ?? Date.now() / 1000), answer.expires_in ?? Infinity);
    return {
      token: String(token),
      refreshToken: String(answer.refresh_token ?? grant.refresh_token ?? ''),
      renewAt: Date.now() + life - Math.min(60_000, life / 4),
    };
  }
  throw new Error(`the identity provider gave no token for this server's audience, ${provider.audience}`);
}

/** Returns a JWT's claims unchecked, or none for any other token. @param {unknown} token */
function peek(token) {
  try {
    return JSON.parse(strictText(fromBase64(String(token).split('.')[1]))) ?? {};
  } catch {
    return {};
  }
}
