// Code generated from web/ by "go generate ./internal/web". DO NOT EDIT.
var __defProp = Object.defineProperty;
var __name = (target, value) => __defProp(target, "name", { value, configurable: true });

// client/bytes.js
function utf8(text) {
  return new TextEncoder().encode(text);
}
__name(utf8, "utf8");
function concat(...parts) {
  const joined = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}
__name(concat, "concat");
function hasMagic(bytes, magic2) {
  return utf8(magic2).every((byte, i) => bytes[i] === byte);
}
__name(hasMagic, "hasMagic");
function fromBase64(text) {
  const binary = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) bytes[i] = binary.charCodeAt(i);
  return bytes;
}
__name(fromBase64, "fromBase64");
function toBase64(bytes) {
  let binary = "";
  for (let i = 0; i < bytes.length; i += 8192) binary += String.fromCharCode(...bytes.subarray(i, i + 8192));
  return btoa(binary);
}
__name(toBase64, "toBase64");
function toBase64url(bytes) {
  return toBase64(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}
__name(toBase64url, "toBase64url");
function strictText(bytes) {
  return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
}
__name(strictText, "strictText");
function savedText(file) {
  if (typeof file === "string") return file.trim();
  const [first, second] = file;
  let encoding = "utf-8";
  if (first === 255 && second === 254 || first !== 0 && second === 0) encoding = "utf-16le";
  if (first === 254 && second === 255 || first === 0 && second !== 0) encoding = "utf-16be";
  return new TextDecoder(encoding).decode(file).trim();
}
__name(savedText, "savedText");

// client/errors.js
var KeyturnError = class extends Error {
  static {
    __name(this, "KeyturnError");
  }
  /** @param {ErrorCode} code @param {string} message @param {ErrorDetails} [details] */
  constructor(code, message, details = {}) {
    super(message, details.cause === void 0 ? void 0 : { cause: details.cause });
    this.name = "KeyturnError";
    this.code = code;
    this.status = details.status ?? 0;
    this.retryable = details.retryable ?? false;
    this.requestId = details.requestId ?? "";
    this.blockedOrigin = details.blockedOrigin ?? "";
    this.refusedKeyId = details.refusedKeyId ?? "";
  }
};
var sentences = {
  unauthorized: "The server does not accept this token. It may be mistyped, expired or revoked.",
  not_found: "The key was not released. It has been revoked, has expired, or is not meant for you. It may also be suspended or used up.",
  internal: "The key server ran into a fault. Try again in a moment.",
  auth_failed: "This content does not open with its key. It has been altered, or its key has been replaced."
};
function explain(error) {
  const message = error instanceof Error ? error.message : String(error);
  const own = `${message.charAt(0).toUpperCase()}${message.slice(1)}.`.replace(/\.\.$/, ".");
  if (!(error instanceof KeyturnError)) return own;
  const saysWhatToDo = error.blockedOrigin || message.includes("its certificate");
  if (error.code === "unavailable" && !saysWhatToDo) return `${own} Try again in a moment.`;
  return sentences[error.code] ?? own;
}
__name(explain, "explain");
function isRefusal(error) {
  if (!(error instanceof KeyturnError)) return false;
  return error.status === 402 || ["unauthorized", "forbidden", "not_found"].includes(error.code);
}
__name(isRefusal, "isRefusal");
function quote(name) {
  return JSON.stringify(String(name).slice(0, 200));
}
__name(quote, "quote");

// client/transport.js
var attemptTimeout = 45e3;
var longestPause = 5e3;
var codeOfStatus = {
  401: "unauthorized",
  402: "forbidden",
  403: "forbidden",
  404: "not_found",
  409: "conflict",
  429: "unavailable"
};
function toldError({ code, message, retryable }, response, refusedKeyId) {
  const text = code === "not_found" ? "not released: unknown, revoked, expired or refused by policy" : message;
  return new KeyturnError(code, text ?? code, {
    retryable,
    refusedKeyId,
    status: response?.status,
    requestId: response?.headers.get("X-Request-Id") ?? ""
  });
}
__name(toldError, "toldError");
function notKeyturn(url) {
  return new KeyturnError("unavailable", `the answer from ${url} is not a key server's: check the address`);
}
__name(notKeyturn, "notKeyturn");
function checkAddress(address, options) {
  const url = URL.canParse(address) ? new URL(address) : null;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.hash) {
    throw new KeyturnError("bad_request", "the server's address must be like https://keys.example.com");
  }
  const loopback = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
  if (url.protocol === "http:" && !loopback && !options.allowPlainHTTP) {
    throw new KeyturnError(
      "plain_http",
      "plain HTTP beyond loopback would expose the token and the keys: reach the server over HTTPS"
    );
  }
  return url.href;
}
__name(checkAddress, "checkAddress");
function certificateAdvice(origin, failure) {
  const code = failure?.cause?.code;
  if (typeof code === "string") {
    return /CERT|UNABLE_TO_VERIFY/.test(code) ? `: its certificate is not trusted (${code}). If it is your own, name it in NODE_EXTRA_CA_CERTS` : "";
  }
  return `: it is down, or this browser does not trust its certificate. To see which, open ${origin}/health in a new tab. If that warns of the certificate, ask the sender for one to install, or for a trusted address`;
}
__name(certificateAdvice, "certificateAdvice");
var Transport = class {
  static {
    __name(this, "Transport");
  }
  #options;
  #credentials;
  /** @param {string} address @param {Connection} options @param {'omit' | 'same-origin'} credentials */
  constructor(address, options, credentials = "omit") {
    this.url = checkAddress(String(address).trim(), options);
    this.#options = options;
    this.#credentials = credentials;
  }
  /** @param {string} method @param {string} url @param {unknown} [body] @returns {Promise<any>} */
  async send(method, url, body, timeout = attemptTimeout) {
    const [type, content] = body instanceof Blob ? [body.type, body] : ["application/json", JSON.stringify(body)];
    const request = { method, headers: { "Content-Type": type, ...await this.#authorization() }, body: content };
    for (let tries = 1; ; tries++) {
      let pause = 100 * 2 ** tries;
      try {
        const { response, text } = await this.#fetch(url, request, timeout);
        pause = Math.max(pause, 1e3 * Number(response.headers.get("Retry-After")) || 0);
        return this.#decode(response, text);
      } catch (error) {
        if (!(error instanceof KeyturnError && error.retryable) || tries >= (this.#options.attempts ?? 3)) throw error;
      }
      await new Promise((resume) => setTimeout(resume, Math.min(pause, longestPause) * (1 + Math.random() / 4)));
    }
  }
  async #authorization() {
    const given = this.#options.token;
    const token = ((typeof given === "function" ? await given() : given) ?? "").trim();
    if (/[^\x20-\x7e]/.test(token)) {
      throw new KeyturnError("unauthorized", "the token holds a character that no token has");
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
        redirect: "manual",
        credentials: this.#credentials,
        referrerPolicy: "no-referrer"
      });
      return { response, text: await response.text() };
    } catch (cause) {
      const { origin } = new URL(this.url);
      const blockedOrigin = response ? "" : await this.#blockedOrigin(origin, signal);
      if (!blockedOrigin) {
        const mayBeCertificate = origin.startsWith("https:") && !response && !signal.aborted;
        const advice = mayBeCertificate ? certificateAdvice(origin, cause) : "";
        throw new KeyturnError("unavailable", `the key server at ${origin} cannot be reached${advice}`, {
          cause,
          retryable: true
        });
      }
      const pages = blockedOrigin === "null" ? "pages opened from a file" : `pages from ${blockedOrigin}`;
      const message = `the key server at ${origin} is up, but does not answer ${pages}. Ask its operator to start it with --cors-origin ${blockedOrigin}`;
      throw new KeyturnError("unavailable", message, { cause, blockedOrigin });
    }
  }
  /**
   * A browser reports a CORS refusal as it does a dead server. A server that
   * answers a request whose answer stays hidden, and no other, has refused.
   * @param {string} server @param {AbortSignal} signal
   */
  async #blockedOrigin(server, signal) {
    if (!globalThis.origin || globalThis.origin === server) return "";
    const answers = /* @__PURE__ */ __name((mode) => fetch(this.url, { method: "HEAD", mode, credentials: "omit", referrerPolicy: "no-referrer", signal }).then(
      () => true,
      () => false
    ), "answers");
    if (!await answers("no-cors") || await answers("cors") || signal.aborted) return "";
    return location.protocol === "file:" ? "null" : globalThis.origin;
  }
  /** @param {Response} response @param {string} text */
  #decode(response, text) {
    const { status } = response;
    if (response.type === "opaqueredirect" || status >= 300 && status < 400) {
      throw new KeyturnError(
        "unavailable",
        `${this.url} redirects, and the token is sent nowhere else: give the final address`,
        { status }
      );
    }
    if (status === 204) return null;
    let answer = null;
    try {
      answer = JSON.parse(text);
    } catch {
    }
    if (response.ok && answer) return answer;
    if (response.ok) throw notKeyturn(this.url);
    if (typeof answer?.error?.code === "string") throw toldError(answer.error, response);
    const code = codeOfStatus[status] ?? (status >= 500 ? "unavailable" : "bad_request");
    throw toldError(
      { code, message: `the server answered with status ${status}`, retryable: code === "unavailable" },
      response
    );
  }
};

// client/client.js
var batchCount = 1e3;
var batchBytes = 16e5;
var maxKeysOpened = 1e6;
function* batches(items) {
  for (let start = 0, end = 0; start < items.length; start = end) {
    for (let bytes = 0; end < items.length && end - start < batchCount && bytes < batchBytes; end++) {
      bytes += utf8(JSON.stringify(items[end])).length;
    }
    yield items.slice(start, end);
  }
}
__name(batches, "batches");
function answeredBytes(text, url) {
  try {
    return fromBase64(
      /** @type {string} */
      text
    );
  } catch {
    throw notKeyturn(url);
  }
}
__name(answeredBytes, "answeredBytes");
function orThrow(result) {
  if (result instanceof Error) throw result;
  return result;
}
__name(orThrow, "orThrow");
var Client = class {
  static {
    __name(this, "Client");
  }
  #transport;
  #hasOpenRoute = false;
  /** @param {Connection & {url: string}} options */
  constructor(options) {
    this.#transport = new Transport(options.url, options);
    this.url = this.#transport.url.replace(/\/+$/, "");
  }
  /** @param {string} method @param {string} path @param {unknown} [body] @param {{timeout?: number}} [options] */
  async request(method, path, body, options = {}) {
    if (!path.startsWith("/")) throw new KeyturnError("bad_request", "a path must start with a slash");
    return this.#transport.send(method, this.url + path, body, options.timeout);
  }
  /** @param {string} id */
  async key(id) {
    return orThrow((await this.keys([id]))[0]);
  }
  /** @param {string[]} ids @param {KeyOptions} [options] */
  keys(ids, options) {
    return this.#keys(ids, options);
  }
  /** @param {Identity} identity @returns {KeySource} */
  as(identity) {
    return { keys: /* @__PURE__ */ __name((ids, options) => this.#keys(ids, options, identity), "keys") };
  }
  /** @param {string[]} ids @param {KeyOptions} [options] @param {Identity} [identity] */
  async #keys(ids, options, identity) {
    const together = options?.all && ids.length > 1 && ids.length <= maxKeysOpened && await this.#canOpen();
    return together ? this.#open(ids, identity) : this.#release(ids, identity);
  }
  /** Asks the handshake. A no is not remembered, since the server may be upgraded. */
  async #canOpen() {
    if (this.#hasOpenRoute) return true;
    const handshake = await this.request("GET", "/.well-known/workbooks-runtime").catch((error) => {
      if (!(error instanceof KeyturnError) || error.retryable) throw error;
    });
    this.#hasOpenRoute = Array.isArray(handshake?.capabilities) && handshake.capabilities.includes("key-open");
    return this.#hasOpenRoute;
  }
  /** @param {string[]} ids @param {Identity} [identity] @returns {Promise<Array<Bytes | KeyturnError>>} */
  async #open(ids, identity) {
    const distinct = [...new Set(ids)];
    const timeout = attemptTimeout + distinct.length;
    const body = { key_ids: distinct, did: identity?.did };
    const { keys, refused } = await this.request("POST", "/rcp/keys/open", body, { timeout }) ?? {};
    if (refused?.error && distinct.includes(refused.key_id)) {
      const error = toldError(refused.error, void 0, refused.key_id);
      return ids.map(() => error);
    }
    if (!Array.isArray(keys) || keys.length !== distinct.length) throw notKeyturn(this.url);
    const answers = new Map(distinct.map((id, i) => [id, answeredBytes(keys[i], this.url)]));
    const results = [];
    for (const batch of batches(ids)) {
      const answer = /* @__PURE__ */ __name((id) => (
        /** @type {Bytes} */
        answers.get(id)
      ), "answer");
      results.push(
        ...await Promise.all(batch.map((id) => identity ? identity.unwrap(answer(id), id) : answer(id)))
      );
    }
    return results;
  }
  /** @param {string[]} ids @param {Identity} [identity] */
  async #release(ids, identity) {
    const results = [];
    for (const batch of batches(ids)) {
      const { keys } = await this.request("POST", "/rcp/keys/release", { key_ids: batch, did: identity?.did }) ?? {};
      if (keys?.length !== batch.length) throw notKeyturn(this.url);
      results.push(
        ...await Promise.all(
          batch.map((id, i) => {
            const released = keys[i];
            if (released?.key_id !== id) throw notKeyturn(this.url);
            if (released.error) return toldError(released.error);
            return identity ? identity.unwrap(answeredBytes(released.wrapped, this.url), id) : answeredBytes(released.key, this.url);
          })
        )
      );
    }
    return results;
  }
};

// client/file.js
function plaintextOf(bytes) {
  return {
    size: bytes.length,
    async *pieces(start, end) {
      yield bytes.slice(start, end);
    }
  };
}
__name(plaintextOf, "plaintextOf");
function fileOf({ size, pieces }) {
  const range = /* @__PURE__ */ __name((offset, length) => {
    if (!Number.isSafeInteger(offset) || offset < 0 || length < 0 || Math.floor(length) !== length) {
      throw new KeyturnError("bad_request", "an offset and a length are whole numbers, and not negative");
    }
    return pieces(offset, offset + length);
  }, "range");
  return {
    size,
    async read(offset = 0, length = Infinity) {
      const parts = range(offset, length);
      const bytes = new Uint8Array(Math.max(0, Math.min(length, size - offset)));
      let filled = 0;
      for await (const part of parts) {
        bytes.set(part, filled);
        filled += part.length;
      }
      return bytes;
    },
    stream(offset = 0, length = Infinity) {
      const parts = range(offset, length);
      const pull = /* @__PURE__ */ __name(async (controller) => {
        const { done, value } = await parts.next();
        if (done) controller.close();
        else controller.enqueue(value);
      }, "pull");
      return new ReadableStream({ pull }, { highWaterMark: 0 });
    }
  };
}
__name(fileOf, "fileOf");

// client/gcm.js
function subtle() {
  if (!globalThis.crypto?.subtle) {
    throw new KeyturnError(
      "no_webcrypto",
      "this browser offers no WebCrypto here, so nothing can be decrypted. Open the page over HTTPS, from localhost or from a saved file"
    );
  }
  return globalThis.crypto.subtle;
}
__name(subtle, "subtle");
function unshared(bytes) {
  return (
    /** @type {Uint8Array<ArrayBuffer>} */
    bytes
  );
}
__name(unshared, "unshared");
function aesKey(bytes) {
  if (bytes.length !== 32) throw new KeyturnError("malformed", `a key has 32 bytes, and this one has ${bytes.length}`);
  return subtle().importKey("raw", unshared(bytes), "AES-GCM", false, ["decrypt"]);
}
__name(aesKey, "aesKey");
async function decrypt(key, iv, data, additional) {
  const usable = key instanceof Uint8Array ? await aesKey(key) : key;
  const algorithm = { name: "AES-GCM", iv: unshared(iv), additionalData: utf8(additional) };
  return subtle().decrypt(algorithm, usable, unshared(data)).then(
    (plain) => new Uint8Array(plain),
    () => null
  );
}
__name(decrypt, "decrypt");

// client/html.js
var commentOrScript = /<!--|<script\b((?:"[^"]*"|'[^']*'|[^'">])*)>/gi;
var tagAttribute = /([^\s=/]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S*)))?/g;
function findScript(html, wanted) {
  const starts = new RegExp(commentOrScript);
  for (let start; start = starts.exec(html); ) {
    const ends = start[1] === void 0 ? /-->/g : /<\/script/gi;
    ends.lastIndex = starts.lastIndex;
    const end = ends.exec(html);
    if (!end) break;
    const pairs = [...(start[1] ?? "").matchAll(tagAttribute)];
    const attributes = new Map(
      pairs.map(([, name, double, single, bare]) => [name.toLowerCase(), double ?? single ?? bare ?? ""])
    );
    if (wanted(attributes)) return { attributes, text: html.slice(starts.lastIndex, end.index) };
    starts.lastIndex = ends.lastIndex;
  }
  return null;
}
__name(findScript, "findScript");

// client/ranges.js
var headSize = 16 << 10;
var largestRequest = 1 << 20;
function rangesOfBytes(bytes) {
  return { size: bytes.length, read: /* @__PURE__ */ __name(async (start, end) => bytes.subarray(start, end), "read") };
}
__name(rangesOfBytes, "rangesOfBytes");
function rangesOfBlob(blob) {
  return { size: blob.size, read: /* @__PURE__ */ __name(async (start, end) => new Uint8Array(await blob.slice(start, end).arrayBuffer()), "read") };
}
__name(rangesOfBlob, "rangesOfBlob");
async function fetchRange(url, start, end) {
  const name = url.origin + url.pathname;
  const limit = new AbortController();
  const timer = setTimeout(() => limit.abort(), attemptTimeout);
  try {
    const headers = { Range: `bytes=${start}-${end - 1}` };
    const response = await fetch(url, { headers, credentials: "omit", signal: limit.signal });
    const { status } = response;
    if (!response.ok) {
      const retryable = status === 429 || status >= 500;
      throw new KeyturnError(retryable ? "unavailable" : "bad_request", `${name} answered ${status}`, {
        status,
        retryable
      });
    }
    const tag = response.headers.get("ETag");
    if (status !== 206) {
      clearTimeout(timer);
      return { whole: await response.blob(), bytes: new Uint8Array(), size: -1, tag };
    }
    const [, first, total] = /^bytes (\d+)-\d+\/(\d+)$/.exec(response.headers.get("Content-Range") ?? "") ?? [];
    const [bytes, size] = [new Uint8Array(await response.arrayBuffer()), Number(total)];
    if (Number(first) !== start || bytes.length !== Math.min(end, size) - start) {
      throw new KeyturnError(
        "bad_request",
        `${name} sent another range, or does not expose Content-Range to this page`
      );
    }
    return { bytes, size, tag };
  } catch (cause) {
    if (cause instanceof KeyturnError) throw cause;
    throw new KeyturnError("unavailable", `no answer from ${name}`, { retryable: true });
  } finally {
    clearTimeout(timer);
  }
}
__name(fetchRange, "fetchRange");
async function rangesOfURL(url) {
  const head = await fetchRange(url, 0, headSize);
  if (head.whole) return rangesOfBlob(head.whole);
  return {
    size: head.size,
    async read(start, end) {
      end = Math.min(end, head.size);
      if (end <= head.bytes.length || end <= start) return head.bytes.slice(start, end);
      const bytes = new Uint8Array(end - start);
      for (let at = start; at < end; at += largestRequest) {
        const part = await fetchRange(url, at, Math.min(at + largestRequest, end));
        if (part.size !== head.size || part.tag !== head.tag) {
          throw new KeyturnError("conflict", "the bundle changed while it was being read");
        }
        bytes.set(part.bytes, at - start);
      }
      return bytes;
    }
  };
}
__name(rangesOfURL, "rangesOfURL");

// client/zip.js
var maxZipFiles = 1000001;
var seeZip64 = 4294967295;
var crcTable = Uint32Array.from({ length: 256 }, (_, n) => {
  for (let bit = 0; bit < 8; bit++) n = n & 1 ? 3988292384 ^ n >>> 1 : n >>> 1;
  return n;
});
function crc32(bytes, before = 0) {
  let crc = ~before;
  for (let i = 0; i < bytes.length; i++) crc = crcTable[(crc ^ bytes[i]) & 255] ^ crc >>> 8;
  return ~crc >>> 0;
}
__name(crc32, "crc32");
function badBundle(why) {
  return new KeyturnError("invalid_bundle", `this is not a valid bundle: ${why}`);
}
__name(badBundle, "badBundle");
function uint64(view, at) {
  return Number(view.getBigUint64(at, true));
}
__name(uint64, "uint64");
function damaged() {
  return badBundle("the zip is damaged or cut short");
}
__name(damaged, "damaged");
function viewOf(bytes) {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
__name(viewOf, "viewOf");
async function findDirectory(zip) {
  const view = viewOf(await zip.read(Math.max(0, zip.size - 65535 - 42), zip.size));
  let end = view.byteLength - 22;
  const earliest = end - 65535;
  while (view.getUint32(end, true) !== 101010256 || end + 22 + view.getUint16(end + 20, true) > view.byteLength) {
    if (--end < earliest) throw new RangeError();
  }
  if (end < 20 || view.getUint32(end - 20, true) !== 117853008) {
    return { count: view.getUint16(end + 10, true), start: view.getUint32(end + 16, true) };
  }
  const end64 = uint64(view, end - 12);
  const record = viewOf(await zip.read(end64, end64 + 56));
  return { count: uint64(record, 32), start: uint64(record, 48) };
}
__name(findDirectory, "findDirectory");
function readExtent(view, header) {
  const values = [24, 20, 42].map((field) => view.getUint32(header + field, true));
  let extra = header + 46 + view.getUint16(header + 28, true);
  const end = extra + view.getUint16(header + 30, true);
  for (; extra + 4 <= end; extra += 4 + view.getUint16(extra + 2, true)) {
    let next = extra - 4;
    if (view.getUint16(extra, true) === 1) {
      return values.map((value) => value === seeZip64 ? uint64(view, next += 8) : value);
    }
  }
  return values;
}
__name(readExtent, "readExtent");
function readHeader(zip, directory, header) {
  const view = viewOf(directory);
  if (view.getUint32(header, true) !== 33639248) throw new RangeError();
  const name = strictText(directory.subarray(header + 46, header + 46 + view.getUint16(header + 28, true)));
  const method = view.getUint16(header + 10, true);
  const fromUnix = [3, 19].includes(view.getUint8(header + 5));
  const kind = fromUnix ? view.getUint16(header + 40, true) & 61440 : 0;
  if (view.getUint16(header + 8, true) & 1) throw badBundle(`${quote(name)} uses zip encryption`);
  if (method !== 0 && method !== 8) throw badBundle(`${quote(name)} is neither stored nor deflated`);
  if (![0, 32768, 16384].includes(kind)) throw badBundle(`${quote(name)} is a link or a special file`);
  const [size, packed, local] = readExtent(view, header);
  if (local + 30 + packed > zip.size) throw new RangeError();
  const likeOurs = view.getUint16(header + 4, true) === 788 && view.getUint16(header + 8, true) & 2048;
  if (method === 0 && size !== packed) throw badBundle(`${quote(name)} has a false size`);
  return {
    name,
    size,
    crc: view.getUint32(header + 16, true),
    deflated: method === 8,
    packed,
    fromUnix,
    ownTime: likeOurs ? view.getUint32(header + 12, true) : void 0,
    zip,
    local
  };
}
__name(readHeader, "readHeader");
async function listZip(zip) {
  const files = [];
  try {
    const { count, start } = await findDirectory(zip);
    if (count > maxZipFiles) throw new KeyturnError("too_large", "the bundle has more than 1,000,000 entries");
    const directory = await zip.read(start, zip.size);
    const view = viewOf(directory);
    for (let header = 0; files.length < count; ) {
      files.push(readHeader(zip, directory, header));
      header += 46 + view.getUint16(header + 28, true) + view.getUint16(header + 30, true) + view.getUint16(header + 32, true);
    }
  } catch (error) {
    if (error instanceof RangeError) throw damaged();
    throw error instanceof TypeError ? badBundle("a name is not UTF-8; was the bundle zipped again?") : error;
  }
  if (files.reduce((sum, file) => sum + file.packed, 0) > zip.size) throw badBundle("its entries overlap");
  if (files.reduce((sum, file) => sum + file.size, 0) > 2 ** 30 + 100 * zip.size) {
    throw new KeyturnError("too_large", "the bundle unpacks to far more than its own size");
  }
  return files;
}
__name(listZip, "listZip");
async function inflate(file, packed) {
  const reader = new Blob([unshared(packed)]).stream().pipeThrough(new DecompressionStream("deflate-raw")).getReader();
  const out = new Uint8Array(file.size);
  let filled = 0;
  try {
    for (let chunk; !(chunk = await reader.read()).done; filled += chunk.value.length) out.set(chunk.value, filled);
  } catch {
    filled = -1;
    reader.cancel().catch(() => {
    });
  }
  if (filled !== file.size) throw badBundle(`${quote(file.name)} is damaged, or has a false size`);
  return out;
}
__name(inflate, "inflate");
async function rangesOfFile(file) {
  const { zip, local, packed } = file;
  const header = viewOf(await zip.read(local, local + 30));
  const data = local + 30 + header.getUint16(26, true) + header.getUint16(28, true);
  if (header.getUint32(0, true) !== 67324752 || data + packed > zip.size) throw damaged();
  if (file.deflated) return rangesOfBytes(await inflate(file, await zip.read(data, data + packed)));
  return { size: packed, read: /* @__PURE__ */ __name((start, end) => zip.read(data + start, data + Math.min(end, packed)), "read") };
}
__name(rangesOfFile, "rangesOfFile");
async function unzip(file, checked) {
  const bytes = await (await rangesOfFile(file)).read(0, file.size);
  if (checked && crc32(bytes) !== file.crc) throw badBundle(`${quote(file.name)} fails its checksum`);
  return bytes;
}
__name(unzip, "unzip");

// client/paths.js
function pathOfKey(id) {
  const encoded = id.slice(id.lastIndexOf(":") + 1);
  try {
    const bytes = fromBase64(encoded);
    return id.includes(":") && toBase64url(bytes) === encoded ? strictText(bytes) : "";
  } catch {
    return "";
  }
}
__name(pathOfKey, "pathOfKey");
function isSafePath(path) {
  return utf8(path).length <= 4096 && !/\0|^\\|^.:[\\/]/.test(path) && !path.split(/[\\/]/).includes("..") && !path.split("/").some((part) => part === "" || part === ".");
}
__name(isSafePath, "isSafePath");
function checkPaths(names) {
  const files = new Set(names.filter((name) => !name.endsWith("/")));
  const seen = /* @__PURE__ */ new Set();
  for (const name of names) {
    const path = name.replace(/\/$/, "");
    if (!isSafePath(path)) throw badBundle(`the name ${quote(name)} is not a plain relative path`);
    if (seen.has(path)) throw badBundle(`two entries are named ${quote(path)}`);
    seen.add(path);
    for (let slash = path.indexOf("/"); slash >= 0; slash = path.indexOf("/", slash + 1)) {
      if (files.has(path.slice(0, slash))) {
        throw badBundle(`${quote(path.slice(0, slash))} is both a file and a folder`);
      }
    }
  }
}
__name(checkPaths, "checkPaths");

// client/repack.js
var litter = /^__MACOSX\/|(^|\/)(\._[^/]*|\.DS_Store|Thumbs\.db|desktop\.ini)\/?$/i;
function undoFolder(files) {
  if (!files.some((file) => file.fromUnix || file.name.includes("/"))) {
    files = files.map((file) => ({ ...file, name: file.name.replaceAll("\\", "/") }));
  }
  const [folder = ""] = files.flatMap(({ name }) => /^(.*\/|)manifest\.json$/s.exec(name)?.[1] ?? []).sort((a, b) => a.length - b.length);
  const isAbove = /* @__PURE__ */ __name(({ name }) => name.endsWith("/") && folder.startsWith(name), "isAbove");
  const isAlone2 = files.every((file) => file.name.startsWith(folder) || isAbove(file) || litter.test(file.name));
  if (!folder || !isAlone2 || /^\/|(^|\/)\.\.\//.test(folder)) return files;
  return files.filter((file) => file.name.startsWith(folder) && !isAbove(file)).map((file) => ({ ...file, name: file.name.slice(folder.length) }));
}
__name(undoFolder, "undoFolder");
function zipTime(at) {
  const date = at.getUTCFullYear() - 1980 << 9 | at.getUTCMonth() + 1 << 5 | at.getUTCDate();
  return date * 2 ** 16 + (at.getUTCHours() << 11 | at.getUTCMinutes() << 5 | at.getUTCSeconds() >> 1);
}
__name(zipTime, "zipTime");
function undoNames(files, refs, created) {
  const plain = /* @__PURE__ */ __name((name) => name.replaceAll("\\", "/").normalize(), "plain");
  const present = new Set(files.map((file) => file.name));
  const lost = new Map([...refs.keys()].flatMap((name) => present.has(name) ? [] : [[plain(name), name]]));
  const compose = files.some(({ name }) => name !== name.normalize() && lost.get(plain(name)) === plain(name));
  return files.map((file) => {
    if (refs.has(file.name)) return file;
    return { ...file, name: lost.get(plain(file.name)) ?? (compose ? file.name.normalize() : file.name) };
  }).filter((file) => refs.has(file.name) || file.ownTime === zipTime(created) || !litter.test(file.name));
}
__name(undoNames, "undoNames");

// client/seal.js
var sealOverhead = 35;
function openTagFirst(body, key, keyId) {
  return decrypt(key, body.subarray(0, 12), concat(body.subarray(28), body.subarray(12, 28)), keyId);
}
__name(openTagFirst, "openTagFirst");
async function openSealed(envelope, key, keyId) {
  if (!hasMagic(envelope, "wbseal1")) throw new KeyturnError("not_sealed", "the data is not a wbseal1 envelope");
  if (envelope.length < sealOverhead) throw new KeyturnError("malformed", "the wbseal1 envelope is cut short");
  const plain = await openTagFirst(envelope.subarray(7), key, keyId);
  if (!plain) throw new KeyturnError("auth_failed", "the key or the key id is wrong, or the data has been altered");
  return plain;
}
__name(openSealed, "openSealed");

// client/stream.js
var streamAlgorithm = "aes-256-gcm-hkdf-1mb";
var magic = "ktstream1";
var tinkHeader = 40;
var tagSize = 16;
var segmentSize = 2 ** 20;
var segmentContent = segmentSize - tagSize;
var segmentStart = /* @__PURE__ */ __name((n) => magic.length + Math.max(n * segmentSize, tinkHeader), "segmentStart");
var contentStart = /* @__PURE__ */ __name((n) => Math.max(n * segmentContent - tinkHeader, 0), "contentStart");
var lastSegment = /* @__PURE__ */ __name((sealedSize) => Math.floor(Math.max(sealedSize - magic.length - 1, 0) / segmentSize), "lastSegment");
function streamSize(sealedSize) {
  const last = lastSegment(sealedSize);
  return contentStart(last) + Math.max(0, sealedSize - segmentStart(last) - tagSize);
}
__name(streamSize, "streamSize");
function altered() {
  return new KeyturnError("auth_failed", "the key or the key id is wrong, or the data has been altered");
}
__name(altered, "altered");
async function deriveKey(header, key, keyId, usage) {
  return subtle().deriveKey(
    { name: "HKDF", hash: "SHA-256", salt: unshared(header.subarray(-39, -7)), info: utf8(keyId) },
    await subtle().importKey("raw", unshared(key), "HKDF", false, ["deriveKey"]),
    { name: "AES-GCM", length: 256 },
    false,
    [usage]
  );
}
__name(deriveKey, "deriveKey");
function nonceOf(header, n, isLast) {
  return concat(header.subarray(-7), Uint8Array.of(n >>> 24, n >>> 16, n >>> 8, n, isLast ? 1 : 0));
}
__name(nonceOf, "nonceOf");
async function openStream(entry, key, keyId) {
  const header = await entry.read(0, segmentStart(0));
  if (!hasMagic(header, magic)) throw new KeyturnError("not_sealed", "the data is not a ktstream1 entry");
  if (entry.size < segmentStart(0) + tagSize) throw new KeyturnError("malformed", "the ktstream1 entry is cut short");
  if (header[magic.length] !== tinkHeader) throw altered();
  const segmentKey = await deriveKey(header, key, keyId, "decrypt");
  const [size, last] = [streamSize(entry.size), lastSegment(entry.size)];
  const segmentOf = /* @__PURE__ */ __name((offset) => offset >= size ? last : Math.floor((offset + tinkHeader) / segmentContent), "segmentOf");
  return {
    size,
    // A read that reaches the end checks the last segment, since a cut shows nowhere else.
    async *pieces(start, end) {
      const final = end >= size ? last : segmentOf(end - 1);
      for (let n = segmentOf(start); n <= final; n++) {
        const nonce = nonceOf(header, n, n === last);
        const plain = await decrypt(segmentKey, nonce, await entry.read(segmentStart(n), segmentStart(n + 1)), "");
        if (!plain) throw altered();
        yield plain.subarray(Math.max(start - contentStart(n), 0), Math.max(end - contentStart(n), 0));
      }
    }
  };
}
__name(openStream, "openStream");

// client/bundle.js
var manifestName = "manifest.json";
var entriesAtOnce = 64;
function decodePayload(text) {
  try {
    return fromBase64(text.replace(/\s/g, ""));
  } catch {
    throw badBundle("the page's wb-bundle element is not base64");
  }
}
__name(decodePayload, "decodePayload");
function rangesOf(input) {
  if (input instanceof URL) return rangesOfURL(input);
  if (input instanceof Blob) return rangesOfBlob(input);
  return rangesOfBytes(input instanceof ArrayBuffer ? new Uint8Array(input) : input);
}
__name(rangesOf, "rangesOf");
async function findZip(input) {
  if (typeof input !== "string") {
    const ranges = await rangesOf(input);
    if (hasMagic(await ranges.read(0, 2), "PK")) return ranges;
    input = await ranges.read(0, ranges.size);
  }
  const script = findScript(savedText(input), (attributes) => attributes.get("id") === "wb-bundle");
  if (!script) throw badBundle("it is neither a zip nor a whole HTML page with a wb-bundle script element");
  if ((script.attributes.get("data-encoding") || "base64") !== "base64") {
    throw badBundle("the page's data-encoding is not base64");
  }
  return rangesOfBytes(decodePayload(script.text));
}
__name(findZip, "findZip");
async function readBundleManifest(files) {
  const found = files.filter((file) => file.name === manifestName);
  if (found.length !== 1) throw badBundle(`the zip needs exactly one ${manifestName} at its root`);
  if (found[0].size > files.reduce((limit, file) => limit + 512 + 8 * file.name.length, 16 << 20)) {
    throw new KeyturnError("too_large", `${manifestName} is too large for the bundle's entries`);
  }
  const text = savedText(await unzip(found[0], true));
  let manifest;
  try {
    manifest = JSON.parse(text) ?? {};
  } catch {
    throw badBundle(`${manifestName} is not JSON`);
  }
  if (!["wbundle/1", "wbundle-html/1"].includes(manifest.format)) {
    throw badBundle(`its format is ${quote(manifest.format)}`);
  }
  return manifest;
}
__name(readBundleManifest, "readBundleManifest");
function describeEntry(file, path, ref, streamed) {
  if (ref === void 0) return { path, size: file.size, keyId: void 0 };
  if (!streamed && String(ref?.algo).toLowerCase() !== "aes-256-gcm") {
    throw badBundle(`the algo of ${quote(path)} is neither aes-256-gcm nor ${streamAlgorithm}`);
  }
  if (typeof ref.key_id !== "string" || !ref.key_id) throw badBundle(`${quote(path)} has no key id`);
  if (file.size > 2 ** 20 + 2 * file.packed) {
    throw new KeyturnError("too_large", `${quote(path)} unpacks to more than sealed data can`);
  }
  return { path, size: streamed ? streamSize(file.size) : Math.max(0, file.size - sealOverhead), keyId: ref.key_id };
}
__name(describeEntry, "describeEntry");
async function openEntry({ file, entry: { path, keyId }, streamed }, key) {
  if (!keyId || !key) return new Uint8Array(await unzip(file, true));
  const sealedAs = pathOfKey(keyId);
  if (sealedAs && sealedAs !== path) {
    throw new KeyturnError("auth_failed", `${quote(path)} has the key id of ${quote(sealedAs)}`);
  }
  if (streamed) return openStream(await rangesOfFile(file), key, keyId);
  return openSealed(await unzip(file, false), key, keyId);
}
__name(openEntry, "openEntry");
async function readEntry(item, key) {
  const opened = await openEntry(item, key);
  return opened instanceof Uint8Array ? opened : fileOf(opened).read();
}
__name(readEntry, "readEntry");
async function releaseKeys(items, source) {
  const ids = items.flatMap(({ entry }) => entry.keyId ?? []);
  const keys = /* @__PURE__ */ new Map();
  if (ids.length > 0) {
    if (!source) throw new KeyturnError("bad_request", "a sealed entry needs a client to ask for its key");
    subtle();
    const released = await source.keys(ids, { all: true });
    ids.forEach(
      (id, i) => keys.set(id, orThrow(released[i] ?? new KeyturnError("not_found", "the source gave no key")))
    );
  }
  return keys;
}
__name(releaseKeys, "releaseKeys");
async function openEntries(items, source) {
  const keys = await releaseKeys(items, source);
  const opened = /* @__PURE__ */ new Map();
  for (let start = 0; start < items.length; start += entriesAtOnce) {
    const some = items.slice(start, start + entriesAtOnce);
    const contents = await Promise.all(some.map((item) => readEntry(item, keys.get(item.entry.keyId))));
    some.forEach(({ entry }, i) => opened.set(entry.path, contents[i]));
  }
  return opened;
}
__name(openEntries, "openEntries");
async function readBundle(input) {
  const all = undoFolder(await listZip(await findZip(input)));
  const manifest = await readBundleManifest(all);
  const refs = new Map(Object.entries(manifest.key_refs ?? {}));
  const created = new Date(1e3 * Number(manifest.created ?? 0));
  const files = undoNames(all, refs, created).filter((file) => file.name !== manifestName);
  const posture = String(manifest.posture || (refs.size > 0 ? "gated_data" : "public")).toLowerCase().replaceAll("-", "_");
  const paths = files.map(
    ({ name }) => name.replace(/^[^/]+/, (first) => first === manifest.user_manifest ? manifestName : first)
  );
  checkPaths(paths);
  const items = /* @__PURE__ */ new Map();
  files.forEach((file, i) => {
    if (file.name.endsWith("/")) return;
    const ref = refs.get(file.name);
    const streamed = String(ref?.algo).toLowerCase() === streamAlgorithm;
    const entry = Object.freeze(describeEntry(file, paths[i], ref, streamed));
    if (!refs.delete(file.name) && posture === "gated_route") {
      throw badBundle(`${quote(entry.path)} is public in a gated_route bundle`);
    }
    items.set(entry.path, { file, entry, streamed });
  });
  if (refs.size > 0) throw badBundle(`key_refs names ${quote([...refs.keys()][0])}, which is not in the zip`);
  const find = /* @__PURE__ */ __name((path) => {
    const item = items.get(path);
    if (!item) throw new KeyturnError("bad_request", `the bundle has no entry ${quote(path)}`);
    return item;
  }, "find");
  return {
    id: String(manifest.id ?? ""),
    posture,
    created,
    entries: Array.from(items.values(), (item) => item.entry),
    open: /* @__PURE__ */ __name((source) => openEntries([...items.values()], source), "open"),
    async read(path, source) {
      const [content] = (await openEntries([find(path)], source)).values();
      return content;
    },
    async file(path, source) {
      const item = find(path);
      const opened = await openEntry(item, (await releaseKeys([item], source)).get(item.entry.keyId));
      return fileOf(opened instanceof Uint8Array ? plaintextOf(opened) : opened);
    }
  };
}
__name(readBundle, "readBundle");

// client/dca-manifest.js
var manifestSelector = "script.dca-manifest";
function noManifest(why) {
  return new KeyturnError("no_manifest", `no valid DCA manifest: ${why}`);
}
__name(noManifest, "noManifest");
function noManifestElement() {
  return noManifest("there is no script element of class dca-manifest");
}
__name(noManifestElement, "noManifestElement");
function manifestText(source) {
  if (typeof source !== "string" && !(source instanceof Uint8Array)) {
    return source.querySelector(manifestSelector)?.textContent;
  }
  const text = savedText(source);
  return text.startsWith("{") ? text : findScript(text, (attributes) => (attributes.get("class") ?? "").split(/\s+/).includes("dca-manifest"))?.text;
}
__name(manifestText, "manifestText");
function findManifest(source) {
  const text = manifestText(source);
  if (!text) throw noManifestElement();
  return parseManifest(text);
}
__name(findManifest, "findManifest");
function parseManifest(text) {
  let manifest;
  try {
    manifest = JSON.parse(text);
  } catch {
    throw noManifest("it is not JSON");
  }
  if (manifest?.version !== "0.10") {
    throw noManifest(`its version is ${quote(manifest?.version)}, and only "0.10" is known`);
  }
  if (Object.keys(manifest.content ?? {}).length === 0) throw noManifest("it has no content");
  return manifest;
}
__name(parseManifest, "parseManifest");
function statedClaims(token) {
  try {
    return JSON.parse(strictText(fromBase64(token.split(".")[1]))) ?? {};
  } catch {
    return {};
  }
}
__name(statedClaims, "statedClaims");
function publisherOf(domain) {
  return String(domain).toLowerCase().replace(/\.+$/, "");
}
__name(publisherOf, "publisherOf");
function statedResource(manifest) {
  const { iss, sub } = statedClaims(manifest.resourceJWT);
  if (!iss || !sub && sub !== 0) throw noManifest("its resourceJWT names no publisher and resource");
  return { domain: String(iss), resourceId: String(sub) };
}
__name(statedResource, "statedResource");
function sharesAnother(token, resource) {
  const { domain = resource.domain, resourceId = resource.resourceId } = statedClaims(token);
  return publisherOf(domain) !== publisherOf(resource.domain) || String(resourceId) !== resource.resourceId;
}
__name(sharesAnother, "sharesAnother");
function lockedItems(manifest) {
  const { domain, resourceId } = statedResource(manifest);
  return Object.keys(manifest.content).sort().map((name) => {
    const content = manifest.content[name];
    const start = `${domain}|${resourceId}|${name}|`;
    if (!String(content?.aad).startsWith(start)) throw tampered(name, "was encrypted for another page or name");
    return {
      ...content,
      name,
      scope: content.aad.slice(start.length),
      publisher: publisherOf(domain)
    };
  });
}
__name(lockedItems, "lockedItems");
function tampered(name, why) {
  return new KeyturnError("tampered", `the page has been altered: the item ${quote(name)} ${why}`);
}
__name(tampered, "tampered");
async function openBlob(key, blob, additional) {
  try {
    return await decrypt(key, fromBase64(blob.iv), fromBase64(blob.ciphertext), additional);
  } catch {
    return null;
  }
}
__name(openBlob, "openBlob");
async function openItem(item, contentKey) {
  const content = await openBlob(contentKey, item, item.aad);
  return content && { name: item.name, scope: item.scope, contentType: item.contentType || "text/html", content };
}
__name(openItem, "openItem");
async function openWithWrapKeys(item, findWrapKey) {
  for (const wrapped of item.wrappedContentKey ?? []) {
    const wrapKey = await findWrapKey(wrapped.kid);
    const contentKey = wrapKey && await openBlob(wrapKey, wrapped, "");
    if (contentKey) return openItem(item, contentKey);
  }
  return null;
}
__name(openWithWrapKeys, "openWithWrapKeys");

// client/dca-articles.js
var placeholderSelector = "[data-dca-content-name]";
function placeholderName(element) {
  return element.getAttribute("data-dca-content-name") ?? "";
}
__name(placeholderName, "placeholderName");
function readArticle(script) {
  const article = { script, text: script.textContent ?? "", places: /* @__PURE__ */ new Map() };
  try {
    return { ...article, manifest: parseManifest(article.text) };
  } catch {
    return article;
  }
}
__name(readArticle, "readArticle");
function containersOf(root, articles) {
  const outermostFirst = /* @__PURE__ */ new Set([root]);
  for (const { script } of articles) {
    const path = [];
    for (let node = script.parentNode; node && !outermostFirst.has(node); node = node.parentNode) path.unshift(node);
    for (const node of path) outermostFirst.add(node);
  }
  return [...outermostFirst].reverse();
}
__name(containersOf, "containersOf");
function findArticles(root) {
  const articles = Array.from(root.querySelectorAll(manifestSelector), readArticle);
  const taken = /* @__PURE__ */ new Set();
  for (const container of containersOf(root, articles)) {
    const inside = articles.filter(({ script }) => container.contains(script));
    const free = [...container.querySelectorAll(placeholderSelector)].filter((element) => !taken.has(element));
    for (const name of new Set(free.map(placeholderName))) {
      const elements = free.filter((element) => placeholderName(element) === name);
      const owners = inside.filter(
        ({ manifest, places }) => !places.has(name) && (!manifest || Object.hasOwn(manifest.content, name))
      );
      if (owners.length === 0) continue;
      const paired = owners.length === elements.length;
      owners.forEach(({ places }, i) => places.set(name, paired ? [elements[i]] : owners.length > 1 ? [] : elements));
      for (const element of elements) taken.add(element);
    }
  }
  return articles;
}
__name(findArticles, "findArticles");
function observeArticles(root, added) {
  const part = `${manifestSelector}, ${placeholderSelector}`;
  const matters = /* @__PURE__ */ __name((node) => node instanceof Element ? node.matches(part) || node.querySelector(part) : node.parentElement?.matches(manifestSelector), "matters");
  const observer = new MutationObserver((changes) => {
    if (changes.some((change) => [...change.addedNodes].some(matters))) added();
  });
  observer.observe(root, { childList: true, subtree: true });
  return observer;
}
__name(observeArticles, "observeArticles");

// client/dca-page.js
async function pageParsed() {
  if (document.readyState === "loading") {
    await new Promise((resume) => addEventListener("DOMContentLoaded", resume, { once: true }));
  }
}
__name(pageParsed, "pageParsed");
function isLocked(element) {
  return element.getAttribute("data-dca-state") !== "unlocked";
}
__name(isLocked, "isLocked");
function setState(element, state) {
  element.querySelector("[data-dca-notice]")?.remove();
  element.setAttribute("data-dca-state", state);
}
__name(setState, "setState");
function fill(element, item) {
  setState(element, "unlocked");
  const text = new TextDecoder().decode(item.content);
  if (/^text\/html\b/i.test(item.contentType)) element.innerHTML = text;
  else element.textContent = text;
}
__name(fill, "fill");
function showFailure(element, error) {
  setState(element, "failed");
  const notice = document.createElement("p");
  notice.setAttribute("role", "alert");
  notice.setAttribute("data-dca-notice", "");
  notice.textContent = explain(error);
  element.append(notice);
}
__name(showFailure, "showFailure");
function placeholdersIn(root) {
  return [...root.querySelectorAll(placeholderSelector)];
}
__name(placeholdersIn, "placeholdersIn");
function isAlone(root, article) {
  return [...root.querySelectorAll(manifestSelector)].every((script) => script.textContent === article.text);
}
__name(isAlone, "isAlone");
var PageUnlocker = class {
  static {
    __name(this, "PageUnlocker");
  }
  #hooks;
  #unlock;
  /** The text of the manifest that each element was last tried with. @type {WeakMap<Element, string>} */
  #tried = /* @__PURE__ */ new WeakMap();
  /** @param {DcaOptions} hooks @param {(manifest: DcaManifest, shareToken: string) => Promise<DcaItem[]>} unlock */
  constructor(hooks, unlock) {
    this.#hooks = hooks;
    this.#unlock = unlock;
  }
  /** @param {DcaPageOptions} options */
  async unlockAll({ root = document, shareToken }) {
    await pageParsed();
    const articles = findArticles(root);
    if (articles.length > 0 && isAlone(root, articles[0])) {
      const { items: items2, error } = await this.#unlockArticle(articles[0], shareToken, root);
      if (items2.length === 0) throw error;
      return items2;
    }
    const owned = new Set(articles.flatMap(({ places }) => [...places.values()].flat()));
    const others = placeholdersIn(root).filter((element) => !owned.has(element) && isLocked(element));
    if (articles.length === 0) {
      const error = noManifestElement();
      for (const element of others) showFailure(element, error);
      throw error;
    }
    for (const element of others) setState(element, "locked");
    const outcomes = await Promise.all(articles.map((article) => this.#unlockArticle(article, shareToken)));
    const items = outcomes.flatMap((outcome) => outcome.items);
    if (items.length === 0) throw outcomes[0].error;
    return items;
  }
  /** @param {DcaPageOptions} options */
  observe({ root = document, shareToken }) {
    const unlockNew = /* @__PURE__ */ __name(() => {
      for (const article of findArticles(root)) {
        const places = new Map(
          [...article.places].filter(
            ([, elements]) => elements.length > 0 && elements.every((e) => this.#tried.get(e) !== article.text)
          )
        );
        if (places.size > 0) void this.#unlockArticle({ ...article, places }, shareToken);
      }
    }, "unlockNew");
    let stopped = false;
    let observer;
    void pageParsed().then(() => {
      if (stopped) return;
      observer = observeArticles(root, unlockNew);
      unlockNew();
    });
    return () => {
      stopped = true;
      observer?.disconnect();
    };
  }
  /**
   * A refusal leaves the publisher's placeholder as it is. Any other failure adds a sentence.
   * @param {Article} article @param {string} [shareToken]
   * @param {ParentNode} [whole] A root with no other article. All its elements, and any share token, are this one's.
   * @returns {Promise<{items: DcaItem[], error?: unknown}>}
   */
  async #unlockArticle(article, shareToken = new URLSearchParams(location.search).get("share") ?? "", whole) {
    let elements = whole ? placeholdersIn(whole) : [...article.places.values()].flat();
    for (const element of elements) {
      if ((this.#tried.get(element) ?? article.text) !== article.text) setState(element, "locked");
      this.#tried.set(element, article.text);
    }
    const waiting = /* @__PURE__ */ __name(() => elements.filter((element) => isLocked(element) && this.#tried.get(element) === article.text), "waiting");
    let items = [];
    let error, resource;
    try {
      const manifest = article.manifest ?? parseManifest(article.text);
      resource = statedResource(manifest);
      const shared = shareToken && !sharesAnother(shareToken, resource);
      if (!shared && this.#hooks.hasAccess && !await this.#hooks.hasAccess({ ...resource, elements })) {
        throw new KeyturnError("forbidden", "the page says that this reader has no access");
      }
      items = await this.#unlock(manifest, shared || whole ? shareToken : "");
    } catch (caught) {
      error = caught;
    }
    if (whole && isAlone(whole, article)) {
      elements = placeholdersIn(whole);
      for (const element of elements) this.#tried.set(element, article.text);
    }
    const failed = items.length === 0 && !isRefusal(error);
    for (const element of waiting()) {
      const item = items.find(({ name }) => name === placeholderName(element));
      if (item) fill(element, item);
      else if (failed) showFailure(element, error);
      else setState(element, "locked");
    }
    const refused = waiting().filter((e) => Object.hasOwn(article.manifest?.content ?? {}, placeholderName(e)));
    if (resource && !failed && refused.length > 0) {
      try {
        this.#hooks.paywall?.({ ...resource, elements: refused });
      } catch (fault) {
        reportError(fault);
      }
    }
    return { items, error };
  }
};

// client/keystore.js
var keysInMemory = 1e4;
function settled(request) {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}
__name(settled, "settled");
var KeyStore = class {
  static {
    __name(this, "KeyStore");
  }
  /** @type {Map<string, SavedKey>} */
  #memory = /* @__PURE__ */ new Map();
  /** @type {Promise<IDBDatabase | null>} */
  #database = Promise.resolve(null);
  #maxAge;
  /** @param {string} name @param {boolean} persist @param {number} maxAge */
  constructor(name, persist, maxAge) {
    this.#maxAge = maxAge;
    if (persist) this.#database = this.#open(name).catch(() => null);
  }
  /** @param {string} name */
  async #open(name) {
    const opening = indexedDB.open(name, 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore("keys").createIndex("savedAt", "savedAt");
    const database = await settled(opening);
    database.onversionchange = () => database.close();
    const keys = database.transaction("keys", "readwrite").objectStore("keys");
    const stale = await settled(keys.index("savedAt").getAllKeys(IDBKeyRange.upperBound(Date.now() - this.#maxAge)));
    for (const id of stale) keys.delete(id);
    return database;
  }
  /** @template T @param {IDBTransactionMode} mode @param {(keys: IDBObjectStore) => IDBRequest<T>} act */
  async #stored(mode, act) {
    const database = await this.#database;
    if (!database) return void 0;
    const transaction = database.transaction("keys", mode);
    const request = act(transaction.objectStore("keys"));
    await new Promise((resolve, reject) => {
      transaction.oncomplete = resolve;
      transaction.onabort = () => reject(transaction.error ?? new Error("the browser did not store the change"));
    });
    return request.result;
  }
  /** @param {unknown[]} name @returns {Promise<SavedKey | undefined>} */
  async get(name) {
    const id = JSON.stringify(name);
    const saved = this.#memory.get(id) ?? await this.#stored("readonly", (keys) => keys.get(id)).catch(() => void 0);
    const age = Date.now() - saved?.savedAt;
    return age >= 0 && age < this.#maxAge ? saved : void 0;
  }
  /** @param {unknown[]} name @param {SavedKey} saved */
  async put(name, saved) {
    const id = JSON.stringify(name);
    if (await this.#stored("readwrite", (keys) => keys.put(saved, id)).catch(() => false)) return;
    const [oldest] = this.#memory.keys();
    if (this.#memory.size >= keysInMemory) this.#memory.delete(oldest);
    this.#memory.set(id, saved);
  }
  async clear() {
    this.#memory.clear();
    await this.#stored("readwrite", (keys) => keys.clear());
  }
};

// client/dca.js
var boundAlgorithm = {
  name: "RSA-OAEP",
  hash: "SHA-256",
  modulusLength: 2048,
  publicExponent: Uint8Array.of(1, 0, 1)
};
function itemName(entry) {
  return entry.contentName || "default";
}
__name(itemName, "itemName");
function resolved(url) {
  const page = globalThis.location?.href;
  return typeof url === "string" && url.trim() && URL.canParse(url, page) ? new URL(url, page).href : "";
}
__name(resolved, "resolved");
var DcaClient = class {
  static {
    __name(this, "DcaClient");
  }
  #options;
  #transport;
  #store;
  #page;
  /** @type {Promise<CryptoKeyPair> | undefined} */
  #boundKey;
  /** @param {DcaOptions} options */
  constructor(options) {
    this.#options = options;
    this.#transport = new Transport(resolved(options.unlockUrl), options, options.sendCookies ? "same-origin" : "omit");
    if (options.sendCookies && new URL(this.#transport.url).origin !== globalThis.origin) {
      throw new KeyturnError("bad_request", "a cookie goes only to this page's origin: serve the unlock route there");
    }
    this.#page = new PageUnlocker(options, (manifest, shareToken) => this.unlock(manifest, { shareToken }));
    this.#store = new KeyStore("keyturn-dca", options.persist ?? true, options.maxAge ?? 864e5);
  }
  /** @param {DcaPageOptions} [options] */
  unlockPage(options = {}) {
    return this.#page.unlockAll(options);
  }
  /** @param {DcaPageOptions} [options] */
  observe(options = {}) {
    return this.#page.observe(options);
  }
  /** @param {DcaManifest} manifest @param {{shareToken?: string}} [options] */
  async unlock(manifest, { shareToken } = {}) {
    subtle();
    const items = lockedItems(manifest);
    const cached = await Promise.all(
      items.map((item) => openWithWrapKeys(item, async (kid) => (await this.#store.get(this.#name(item, kid)))?.key))
    );
    const missing = items.filter((_, i) => !cached[i]);
    let granted = [];
    try {
      if (missing.length > 0) granted = await this.#ask(manifest, missing, shareToken);
    } catch (error) {
      if (!isRefusal(error) || missing.length === items.length) throw error;
    }
    return items.flatMap((item, i) => cached[i] ?? granted.filter(({ name }) => name === item.name));
  }
  forget() {
    return this.#store.clear();
  }
  /** Scopes and kids repeat from one publisher to the next. @param {LockedItem} item @param {string} kid */
  #name(item, kid) {
    return [this.#transport.url, item.publisher, item.scope, kid];
  }
  /** @param {DcaManifest} manifest */
  #issuerIn(manifest) {
    const { issuer } = this.#options;
    const all = Object.entries(manifest.issuers ?? {});
    const matching = all.filter(
      ([name, entry]) => issuer ? name === issuer : all.length === 1 || resolved(entry?.unlockUrl) === this.#transport.url
    );
    if (matching.length !== 1) {
      throw new KeyturnError(
        "bad_request",
        `the page has the issuers ${all.map(([name]) => quote(name)).join(", ")}: name the one to use`
      );
    }
    if (!Array.isArray(matching[0][1]?.keys)) throw noManifest("its issuer has no keys");
    return matching[0][1];
  }
  /** @param {DcaManifest} manifest @param {LockedItem[]} items @param {string} [shareToken] */
  async #ask(manifest, items, shareToken) {
    const issuer = this.#issuerIn(manifest);
    const keys = issuer.keys.filter((entry) => items.some(({ name }) => name === itemName(entry)));
    if (keys.length === 0) throw toldError({ code: "not_found" });
    if (this.#options.clientBound) {
      this.#boundKey ??= subtle().generateKey(boundAlgorithm, false, ["encrypt", "decrypt"]);
    }
    const bound = await this.#boundKey;
    const { url } = this.#transport;
    const { extraFields } = this.#options;
    const answer = await this.#transport.send("POST", url, {
      ...typeof extraFields === "function" ? await extraFields(statedResource(manifest)) : extraFields,
      resourceJWT: manifest.resourceJWT,
      issuerJWT: issuer.issuerJWT,
      keys,
      shareToken: shareToken || void 0,
      clientPublicKey: bound && toBase64url(new Uint8Array(await subtle().exportKey("spki", bound.publicKey)))
    });
    if (!Array.isArray(answer?.keys)) throw notKeyturn(url);
    if (answer.transport === "client-bound" !== Boolean(bound)) {
      throw new KeyturnError("unavailable", "the issuer did not use the transport that was asked for");
    }
    const opened = [];
    for (const item of items) {
      const grant = answer.keys.find((entry) => itemName(entry) === item.name);
      if (grant) opened.push(await this.#openGranted(item, grant));
    }
    if (opened.length === 0) throw toldError({ code: "not_found" });
    return opened;
  }
  /** @param {LockedItem} item @param {DcaKeyEntry} grant */
  async #openGranted(item, grant) {
    const wrapKeys = /* @__PURE__ */ new Map();
    for (const { kid, key } of grant.wrapKeys ?? []) wrapKeys.set(kid, await aesKey(await this.#received(key)));
    let opened = await openWithWrapKeys(item, async (kid) => wrapKeys.get(kid));
    if (!opened && grant.contentKey) opened = await openItem(item, await this.#received(grant.contentKey));
    if (!opened) throw tampered(item.name, "does not decrypt with the issuer's key");
    for (const [kid, key] of wrapKeys) await this.#store.put(this.#name(item, kid), { key, savedAt: Date.now() });
    return opened;
  }
  /** @param {string} text */
  async #received(text) {
    const bytes = answeredBytes(text, this.#transport.url);
    const bound = await this.#boundKey;
    if (!bound) return bytes;
    return new Uint8Array(
      await subtle().decrypt(boundAlgorithm, bound.privateKey, bytes).catch(() => {
        throw notKeyturn(this.#transport.url);
      })
    );
  }
};

// client/keywrap.js
var x25519Header = "MC4CAQAwBQYDK2VuBCIEIA";
async function agree(secret, point) {
  const peer = await subtle().importKey("raw", unshared(point), "X25519", false, []);
  return new Uint8Array(await subtle().deriveBits({ name: "X25519", public: peer }, secret, 256));
}
__name(agree, "agree");
async function identityFromSeed(seed, did) {
  const scalar = new Uint8Array(await subtle().digest("SHA-512", unshared(seed)), 0, 32);
  const secret = await subtle().importKey("pkcs8", concat(fromBase64(x25519Header), scalar), "X25519", false, ["deriveBits"]).catch((cause) => {
    throw new KeyturnError(
      "no_webcrypto",
      "this browser has no X25519, which an identity needs. Update it, or use keyturn open",
      { cause }
    );
  });
  const basePoint = concat(Uint8Array.of(9), new Uint8Array(31));
  const own = await agree(secret, basePoint);
  return {
    did,
    async unwrap(wrapped, keyId) {
      if (!hasMagic(wrapped, "wbkw1")) throw new KeyturnError("not_wrapped", "the data is not a wbkw1 envelope");
      if (wrapped.length < 65) throw new KeyturnError("malformed", "the wbkw1 envelope is cut short");
      const failed = new KeyturnError(
        "unwrap_failed",
        `this identity does not open the key: its DID is not ${did}, or the key has another id or has been altered`
      );
      const ephemeral = wrapped.subarray(5, 37);
      const shared = await agree(secret, ephemeral).catch(() => null);
      if (!shared?.some(Boolean)) throw failed;
      const kek = await subtle().digest("SHA-256", concat(utf8("wbkw1-kek"), shared, ephemeral, own, utf8(keyId)));
      const key = await openTagFirst(wrapped.subarray(37), new Uint8Array(kek), keyId);
      if (!key) throw failed;
      return key;
    }
  };
}
__name(identityFromSeed, "identityFromSeed");

// client/identity.js
var ed25519Header = [48, 5, 6, 3, 43, 101, 112, 4, 34, 4, 32];
function badIdentity(why) {
  return new KeyturnError("invalid_identity", `this is no usable identity: ${why}`);
}
__name(badIdentity, "badIdentity");
function ageIdentity() {
  return badIdentity("it is an age identity, which a browser cannot use. Use keyturn open --identity FILE");
}
__name(ageIdentity, "ageIdentity");
function pkcs8Seed(der) {
  const start = der[1] === 129 ? 6 : 5;
  if (!ed25519Header.every((byte, i) => der[start + i] === byte)) throw badIdentity("it is not an Ed25519 key");
  return der.subarray(start + ed25519Header.length).subarray(0, 32);
}
__name(pkcs8Seed, "pkcs8Seed");
function openSSHSeed(data) {
  if (!hasMagic(data, "openssh-key-v1\0")) throw badIdentity("it is damaged");
  const view = new DataView(data.buffer, data.byteOffset, data.length);
  let at = 15;
  const field = /* @__PURE__ */ __name(() => {
    const start = at + 4;
    at = start + view.getUint32(at);
    return data.subarray(start, at);
  }, "field");
  if (strictText(field()) !== "none") throw badIdentity("it has a passphrase, which only keyturn open can ask for");
  field();
  field();
  at += 4;
  field();
  at += 12;
  if (strictText(field()) !== "ssh-ed25519") throw badIdentity("it is not an Ed25519 key");
  field();
  return field().subarray(0, 32);
}
__name(openSSHSeed, "openSSHSeed");
function findSeed(text) {
  if (/^\s*(AGE-SECRET-KEY-|AGE-PLUGIN-|-----BEGIN AGE ENCRYPTED FILE)/im.test(text)) throw ageIdentity();
  if (text.startsWith("{")) {
    const jwk = JSON.parse(text);
    if (jwk.crv !== "Ed25519" || !jwk.d) throw badIdentity("the JWK is not a private Ed25519 key");
    return fromBase64(jwk.d);
  }
  const [, kind, body] = /-----BEGIN ([A-Z ]*)PRIVATE KEY-----([^-]*)-----END/.exec(text.replaceAll("\\n", "\n")) ?? [];
  if (body === void 0) throw badIdentity("it holds no private key. Choose the file that keyturn identity new wrote");
  const der = fromBase64(body.replace(/\s/g, ""));
  if (kind === "ENCRYPTED ") throw badIdentity("it has a passphrase");
  return kind === "OPENSSH " ? openSSHSeed(der) : pkcs8Seed(der);
}
__name(findSeed, "findSeed");
function namedDID(file) {
  return /^\s*#\s*(did:key:\w+)\s*$/m.exec(savedText(file))?.[1] ?? "";
}
__name(namedDID, "namedDID");
async function readIdentity(file, options = {}) {
  if (typeof file !== "string" && hasMagic(file, "age-encryption.org/")) throw ageIdentity();
  let seed;
  try {
    seed = findSeed(savedText(file));
  } catch (error) {
    throw error instanceof KeyturnError ? error : badIdentity("it is damaged");
  }
  if (seed.length !== 32) throw badIdentity("it is cut short");
  const did = options.did?.trim() || namedDID(file);
  if (!did) {
    throw new KeyturnError(
      "invalid_identity",
      "this file does not name its DID, so give that too: keyturn identity show FILE prints it"
    );
  }
  if (!did.startsWith("did:key:z")) throw new KeyturnError("unsupported_did", "the DID must start with did:key:z");
  return identityFromSeed(seed, did);
}
__name(readIdentity, "readIdentity");

// client/keyset.js
function keyRequest({ uuid, naddr, createdAt }) {
  if (!uuid && !naddr) throw new KeyturnError("bad_request", "an event needs a uuid or an naddr");
  return { id: uuid || naddr, event_created_at: createdAt };
}
__name(keyRequest, "keyRequest");
function readEventFile(file) {
  try {
    const { format, uuid, naddr, created_at: createdAt, sealed } = JSON.parse(savedText(file));
    if (format === "keyturn-event/1") return { event: { uuid, naddr, createdAt }, sealed: fromBase64(sealed) };
  } catch {
  }
  throw new KeyturnError("not_sealed", "this is not a whole keyturn-event/1 file");
}
__name(readEventFile, "readEventFile");
var KeysetCache = class {
  static {
    __name(this, "KeysetCache");
  }
  #client;
  #identity;
  #store;
  /** @param {Pick<Client, 'url' | 'request'>} client @param {CacheOptions & {identity?: Identity}} [options] */
  constructor(client, { persist = false, maxAge = 36e5, identity } = {}) {
    this.#identity = identity;
    this.#client = client;
    this.#store = new KeyStore("keyturn-keysets", persist, maxAge);
  }
  /** @param {EventVersion} event @param {Bytes} sealed */
  async open(event, sealed) {
    subtle();
    const { key, uuid = "" } = await this.#cached(event) ?? await this.#keep(
      event,
      await this.#client.request("POST", "/request-key", { ...keyRequest(event), did: this.#identity?.did })
    );
    return openSealed(sealed, key, uuid);
  }
  /** @param {string | Bytes} file */
  async openFile(file) {
    const { event, sealed } = readEventFile(file);
    return this.open(event, sealed);
  }
  /** @param {EventVersion[]} events */
  async prefetch(events) {
    subtle();
    const results = events.map(() => null);
    const cached = await Promise.all(events.map((event) => this.#cached(event)));
    for (const batch of batches(events.flatMap((event, index) => cached[index] ? [] : { event, index }))) {
      const requests = batch.map(({ event }) => keyRequest(event));
      const { keys } = await this.#client.request("POST", "/request-keys", { requests, did: this.#identity?.did }) ?? {};
      if (keys?.length !== batch.length) throw notKeyturn(this.#client.url);
      await Promise.all(
        batch.map(async ({ event, index }, i) => {
          if (keys[i]?.error) results[index] = toldError(keys[i].error);
          else await this.#keep(event, keys[i]);
        })
      );
    }
    return results;
  }
  forget() {
    return this.#store.clear();
  }
  /** Returns the cache key, which holds all that must match for a key to be reused. @param {EventVersion} event */
  #name({ uuid = "", naddr = "", createdAt }) {
    return [this.#client.url, uuid.toLowerCase(), naddr, createdAt];
  }
  /** @param {EventVersion} event */
  async #cached(event) {
    return typeof event.createdAt === "number" ? this.#store.get(this.#name(event)) : void 0;
  }
  /** @param {EventVersion} event @param {any} answer */
  async #keep(event, answer) {
    if (typeof answer?.uuid !== "string") throw notKeyturn(this.#client.url);
    const uuid = answer.uuid.toLowerCase();
    const createdAt = answer.event_created_at;
    if (event.uuid && event.uuid.toLowerCase() !== uuid || (event.createdAt ?? createdAt) !== createdAt) {
      throw new KeyturnError("unavailable", `${this.#client.url} answered with the key of another event or version`);
    }
    const material = answeredBytes(this.#identity ? answer.wrapped : answer.key, this.#client.url);
    const saved = {
      uuid,
      key: await aesKey(await this.#identity?.unwrap(material, uuid) ?? material),
      savedAt: Date.now()
    };
    await this.#store.put(this.#name({ ...event, createdAt }), saved);
    return saved;
  }
};
export {
  Client,
  DcaClient,
  KeysetCache,
  KeyturnError,
  explain,
  findManifest,
  openSealed,
  readBundle,
  readIdentity
};
