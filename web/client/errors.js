/** @import { ErrorCode, ErrorDetails } from './keyturn.js' */

export class KeyturnError extends Error {
  /** @param {ErrorCode} code @param {string} message @param {ErrorDetails} [details] */
  constructor(code, message, details = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.name = 'KeyturnError';
    this.code = code;
    this.status = details.status ?? 0;
    this.retryable = details.retryable ?? false;
    this.requestId = details.requestId ?? '';
    this.blockedOrigin = details.blockedOrigin ?? '';
    this.refusedKeyId = details.refusedKeyId ?? '';
  }
}

/** @type {Partial<Record<ErrorCode, string>>} */
const sentences = {
  unauthorized: 'The server does not accept this token. It may be mistyped, expired or revoked.',
  not_found:
    'The key was not released. It has been revoked, has expired, or is not meant for you. ' +
    'It may also be suspended or used up.',
  internal: 'The key server ran into a fault. Try again in a moment.',
  auth_failed: 'This content does not open with its key. It has been altered, or its key has been replaced.',
};

/** @param {unknown} error */
export function explain(error) {
  const message = error instanceof Error ? error.message : String(error);
  const own = `${message.charAt(0).toUpperCase()}${message.slice(1)}.`.replace(/\.\.$/, '.');
  if (!(error instanceof KeyturnError)) return own;
  const saysWhatToDo = error.blockedOrigin || message.includes('its certificate');
  if (error.code === 'unavailable' && !saysWhatToDo) return `${own} Try again in a moment.`;
  return sentences[error.code] ?? own;
}

/** Reports whether the server refused, as opposed to failed. @param {unknown} error */
export function isRefusal(error) {
  if (!(error instanceof KeyturnError)) return false;
  // Another DCA issuer may give its 402 a code of its own.
  return error.status === 402 || ['unauthorized', 'forbidden', 'not_found'].includes(error.code);
}

/** Quotes a name that came from outside. @param {unknown} name */
export function quote(name) {
  return JSON.stringify(String(name).slice(0, 200));
}
