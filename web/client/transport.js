/** @import { Connection, ErrorCode } from './keyturn.js' */
import { KeyturnError } from './errors.js';

export const attemptTimeout = 45_000;
const longestPause = 5_000;

/**
 * For a server whose errors have another form, such as a proxy or another DCA issuer.
 * @type {Record<number, ErrorCode>}
 */
const codeOfStatus = {
  401: 'unauthorized',
  402: 'forbidden',
  403: 'forbidden',
  404: 'not_found',
  409: 'conflict',
  429: 'unavailable',
};

/**
 * @param {{code: ErrorCode, message?: string, retryable?: boolean}} told
 * @param {Response} [response]
 * @param {string} [refusedKeyId]
 */
export function toldError({ code, message, retryable }, response, refusedKeyId) {
  const text = code === 'not_found' ? 'not released: unknown, revoked, expired or refused by policy' : message;
  return new KeyturnError(code, text ?? code, {
    retryable,
    refusedKeyId,
    status: response?.status,
    requestId: response?.headers.get('X-Request-Id') ?? '',
  });
}

/** @param {string} url */
export function notKeyturn(url) {
  return new KeyturnError('unavailable', `the answer from ${url} is not a key server's: check the address`);
}

/** @param {string} address @param {Connection} options */
function checkAddress(address, options) {
  const url = URL.canParse(address) ? new URL(address) : null;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.hash) {
    throw new KeyturnError('bad_request', "the server's address must be like https://keys.example.com");
  }
  const loopback = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
  if (url.protocol === 'http:' && !loopback && !options.allowPlainHTTP) {
    throw new KeyturnError(
      'plain_http',
      'plain HTTP beyond loopback would expose the token and the keys: reach the server over HTTPS',
    );
  }
  return url.href;
}

/**
 * Node names a certificate that it does not trust. A browser reports one as it does a dead server, and says
 * which it is only to a person who opens the address.
 * @param {string} origin @param {any} failure
 */
function certificateAdvice(origin, failure) {
  const code = failure?.cause?.code;
  if (typeof code === 'string') {
    return /CERT|UNABLE_TO_VERIFY/.test(code)
      ? `: its certificate is not trusted (${code}). If it is your own, name it in NODE_EXTRA_CA_CERTS`
      : '';
  }
  return (
    `: it is down, or this browser does not trust its certificate. To see which, open ${origin}/health in a new ` +
    'tab. If that warns of the certificate, ask the sender for one to install, or for a trusted address'
  );
}

/** The one place that sends a token, and only to the address that it was made with. */
export class Transport {
  #options;
  #credentials;

  /** @param {string} address @param {Connection} options @param {'omit' | 'same-origin'} credentials */
  constructor(address, options, credentials = 'omit') {
    this.url = checkAddress(String(address).trim(), options);
    this.#options = options;
    this.#credentials = credentials;
  }

  /** @param {string} method @param {string} url @param {unknown} [body] @returns {Promise<any>} */
  async send(method, url, body, timeout = attemptTimeout) {
    const [type, content] = body instanceof Blob ? [body.type, body] : ['application/json', JSON.stringify(body)];
    const request = { method, headers: { 'Content-Type': type, ...(await this.#authorization()) }, body: content };
    for (let tries = 1; ; tries++) {
      let pause = 100 * 2 ** tries;
      try {
        const { response, text } = await this.#fetch(url, request, timeout);
        pause = Math.max(pause, 1000 * Number(response.headers.get('Retry-After')) || 0);
        return this.#decode(response, text);
      } catch (error) {
        if (!(error instanceof KeyturnError && error.retryable) || tries >= (this.#options.attempts ?? 3)) throw error;
      }
      await new Promise((resume) => setTimeout(resume, Math.min(pause, longestPause) * (1 + Math.random() / 4)));
    }
  }

  async #authorization() {
    const given = this.#options.token;
    const token = ((typeof given === 'function' ? await given() : given) ?? '').trim();
    // fetch would quote such a token in its error.
    if (/[^\x20-\x7e]/.test(token)) {
      throw new KeyturnError('unauthorized', 'the token holds a character that no token has');
    }
    return token ? { Authorization: `Bearer ${token}` } : null;
  }

  /** @param {string} url @param {RequestInit} request @param {number} timeout */
  async #fetch(url, request, timeout) {
    const signal = AbortSignal.timeout(timeout);
    let response;
    try {
      response = await fetch(url, {
        ...request,
        signal,
        redirect: 'manual',
        credentials: this.#credentials,
        referrerPolicy: 'no-referrer',
      });
      return { response, text: await response.text() };
    } catch (cause) {
      const { origin } = new URL(this.url);
      const blockedOrigin = response ? '' : await this.#blockedOrigin(origin, signal);
      if (!blockedOrigin) {
        const mayBeCertificate = origin.startsWith('https:') && !response && !signal.aborted;
        const advice = mayBeCertificate ? certificateAdvice(origin, cause) : '';
        throw new KeyturnError('unavailable', `the key server at ${origin} cannot be reached${advice}`, {
          cause,
          retryable: true,
        });
      }
      const pages = blockedOrigin === 'null' ? 'pages opened from a file' : `pages from ${blockedOrigin}`;
      const message =
        `the key server at ${origin} is up, but does not answer ${pages}. ` +
        `Ask its operator to start it with --cors-origin ${blockedOrigin}`;
      throw new KeyturnError('unavailable', message, { cause, blockedOrigin });
    }
  }

  /**
   * A browser reports a CORS refusal as it does a dead server. A server that
   * answers a request whose answer stays hidden, and no other, has refused.
   * @param {string} server @param {AbortSignal} signal
   */
  async #blockedOrigin(server, signal) {
    if (!globalThis.origin || globalThis.origin === server) return '';
    /** @param {RequestMode} mode */
    const answers = (mode) =>
      fetch(this.url, { method: 'HEAD', mode, credentials: 'omit', referrerPolicy: 'no-referrer', signal }).then(
        () => true,
        () => false,
      );
    if (!(await answers('no-cors')) || (await answers('cors')) || signal.aborted) return '';
    return location.protocol === 'file:' ? 'null' : globalThis.origin;
  }

  /** @param {Response} response @param {string} text */
  #decode(response, text) {
    const { status } = response;
    if (response.type === 'opaqueredirect' || (status >= 300 && status < 400)) {
      throw new KeyturnError(
        'unavailable',
        `${this.url} redirects, and the token is sent nowhere else: give the final address`,
        { status },
      );
    }
    if (status === 204) return null;
    let answer = null;
    try {
      answer = JSON.parse(text);
    } catch {
      // The parser's message may quote a key; the checks below say what is wrong.
    }
    if (response.ok && answer) return answer;
    if (response.ok) throw notKeyturn(this.url);
    if (typeof answer?.error?.code === 'string') throw toldError(answer.error, response);
    const code = codeOfStatus[status] ?? (status >= 500 ? 'unavailable' : 'bad_request');
    throw toldError(
      { code, message: `the server answered with status ${status}`, retryable: code === 'unavailable' },
      response,
    );
  }
}
