// Code generated from web/ by "go generate ./internal/web". DO NOT EDIT.

// client/bytes.js
function utf8(text) {
  return new TextEncoder().encode(text);
}
function concat(...parts) {
  const joined = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}
function hasMagic(bytes, magic2) {
  return utf8(magic2).every((byte, i) => bytes[i] === byte);
}
function fromBase64(text) {
  const binary2 = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
  const bytes = new Uint8Array(binary2.length);
  for (let i = 0; i < binary2.length; i++) bytes[i] = binary2.charCodeAt(i);
  return bytes;
}
function toBase64(bytes) {
  let binary2 = "";
  for (let i = 0; i < bytes.length; i += 8192) binary2 += String.fromCharCode(...bytes.subarray(i, i + 8192));
  return btoa(binary2);
}
function toBase64url(bytes) {
  return toBase64(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}
function strictText(bytes) {
  return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
}
function savedText(file) {
  if (typeof file === "string") return file.trim();
  const [first, second] = file;
  let encoding = "utf-8";
  if (first === 255 && second === 254 || first !== 0 && second === 0) encoding = "utf-16le";
  if (first === 254 && second === 255 || first === 0 && second !== 0) encoding = "utf-16be";
  return new TextDecoder(encoding).decode(file).trim();
}

// client/errors.js
var KeyturnError = class extends Error {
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
function quote(name) {
  return JSON.stringify(String(name).slice(0, 200));
}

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
function notKeyturn(url) {
  return new KeyturnError("unavailable", `the answer from ${url} is not a key server's: check the address`);
}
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
function certificateAdvice(origin, failure) {
  const code = failure?.cause?.code;
  if (typeof code === "string") {
    return /CERT|UNABLE_TO_VERIFY/.test(code) ? `: its certificate is not trusted (${code}). If it is your own, name it in NODE_EXTRA_CA_CERTS` : "";
  }
  return `: it is down, or this browser does not trust its certificate. To see which, open ${origin}/health in a new tab. If that warns of the certificate, ask the sender for one to install, or for a trusted address`;
}
var Transport = class {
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
    const answers = (mode) => fetch(this.url, { method: "HEAD", mode, credentials: "omit", referrerPolicy: "no-referrer", signal }).then(
      () => true,
      () => false
    );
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
function orThrow(result) {
  if (result instanceof Error) throw result;
  return result;
}
var Client = class {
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
    return { keys: (ids, options) => this.#keys(ids, options, identity) };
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
      const answer = (id) => (
        /** @type {Bytes} */
        answers.get(id)
      );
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
function fileOf({ size, pieces }) {
  const range = (offset, length) => {
    if (!Number.isSafeInteger(offset) || offset < 0 || length < 0 || Math.floor(length) !== length) {
      throw new KeyturnError("bad_request", "an offset and a length are whole numbers, and not negative");
    }
    return pieces(offset, offset + length);
  };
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
      const pull = async (controller) => {
        const { done, value } = await parts.next();
        if (done) controller.close();
        else controller.enqueue(value);
      };
      return new ReadableStream({ pull }, { highWaterMark: 0 });
    }
  };
}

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
function unshared(bytes) {
  return (
    /** @type {Uint8Array<ArrayBuffer>} */
    bytes
  );
}
function aesKey(bytes) {
  if (bytes.length !== 32) throw new KeyturnError("malformed", `a key has 32 bytes, and this one has ${bytes.length}`);
  return subtle().importKey("raw", unshared(bytes), "AES-GCM", false, ["decrypt"]);
}
async function decrypt(key, iv, data, additional) {
  const usable = key instanceof Uint8Array ? await aesKey(key) : key;
  const algorithm = { name: "AES-GCM", iv: unshared(iv), additionalData: utf8(additional) };
  return subtle().decrypt(algorithm, usable, unshared(data)).then(
    (plain) => new Uint8Array(plain),
    () => null
  );
}

// client/html.js
var commentOrScript = /\x3C!--|\x3Cscript\b((?:"[^"]*"|'[^']*'|[^'">])*)>/gi;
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

// client/ranges.js
var headSize = 16 << 10;
var largestRequest = 1 << 20;
function rangesOfBytes(bytes) {
  return { size: bytes.length, read: async (start, end) => bytes.subarray(start, end) };
}
function rangesOfBlob(blob) {
  return { size: blob.size, read: async (start, end) => new Uint8Array(await blob.slice(start, end).arrayBuffer()) };
}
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
function badBundle(why) {
  return new KeyturnError("invalid_bundle", `this is not a valid bundle: ${why}`);
}
function uint64(view, at) {
  return Number(view.getBigUint64(at, true));
}
function damaged() {
  return badBundle("the zip is damaged or cut short");
}
function viewOf(bytes) {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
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
function readExtent(view, header) {
  const values = [24, 20, 42].map((field2) => view.getUint32(header + field2, true));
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
async function rangesOfFile(file) {
  const { zip, local, packed } = file;
  const header = viewOf(await zip.read(local, local + 30));
  const data = local + 30 + header.getUint16(26, true) + header.getUint16(28, true);
  if (header.getUint32(0, true) !== 67324752 || data + packed > zip.size) throw damaged();
  if (file.deflated) return rangesOfBytes(await inflate(file, await zip.read(data, data + packed)));
  return { size: packed, read: (start, end) => zip.read(data + start, data + Math.min(end, packed)) };
}
async function unzip(file, checked) {
  const bytes = await (await rangesOfFile(file)).read(0, file.size);
  if (checked && crc32(bytes) !== file.crc) throw badBundle(`${quote(file.name)} fails its checksum`);
  return bytes;
}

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
function isSafePath(path) {
  return utf8(path).length <= 4096 && !/\0|^\\|^.:[\\/]/.test(path) && !path.split(/[\\/]/).includes("..") && !path.split("/").some((part) => part === "" || part === ".");
}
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

// client/repack.js
var litter = /^__MACOSX\/|(^|\/)(\._[^/]*|\.DS_Store|Thumbs\.db|desktop\.ini)\/?$/i;
function undoFolder(files) {
  if (!files.some((file) => file.fromUnix || file.name.includes("/"))) {
    files = files.map((file) => ({ ...file, name: file.name.replaceAll("\\", "/") }));
  }
  const [folder = ""] = files.flatMap(({ name }) => /^(.*\/|)manifest\.json$/s.exec(name)?.[1] ?? []).sort((a, b) => a.length - b.length);
  const isAbove = ({ name }) => name.endsWith("/") && folder.startsWith(name);
  const isAlone = files.every((file) => file.name.startsWith(folder) || isAbove(file) || litter.test(file.name));
  if (!folder || !isAlone || /^\/|(^|\/)\.\.\//.test(folder)) return files;
  return files.filter((file) => file.name.startsWith(folder) && !isAbove(file)).map((file) => ({ ...file, name: file.name.slice(folder.length) }));
}
function zipTime(at) {
  const date = at.getUTCFullYear() - 1980 << 9 | at.getUTCMonth() + 1 << 5 | at.getUTCDate();
  return date * 2 ** 16 + (at.getUTCHours() << 11 | at.getUTCMinutes() << 5 | at.getUTCSeconds() >> 1);
}
function undoNames(files, refs, created) {
  const plain = (name) => name.replaceAll("\\", "/").normalize();
  const present = new Set(files.map((file) => file.name));
  const lost = new Map([...refs.keys()].flatMap((name) => present.has(name) ? [] : [[plain(name), name]]));
  const compose = files.some(({ name }) => name !== name.normalize() && lost.get(plain(name)) === plain(name));
  return files.map((file) => {
    if (refs.has(file.name)) return file;
    return { ...file, name: lost.get(plain(file.name)) ?? (compose ? file.name.normalize() : file.name) };
  }).filter((file) => refs.has(file.name) || file.ownTime === zipTime(created) || !litter.test(file.name));
}

// client/seal.js
var sealOverhead = 35;
function openTagFirst(body, key, keyId) {
  return decrypt(key, body.subarray(0, 12), concat(body.subarray(28), body.subarray(12, 28)), keyId);
}
async function openSealed(envelope, key, keyId) {
  if (!hasMagic(envelope, "wbseal1")) throw new KeyturnError("not_sealed", "the data is not a wbseal1 envelope");
  if (envelope.length < sealOverhead) throw new KeyturnError("malformed", "the wbseal1 envelope is cut short");
  const plain = await openTagFirst(envelope.subarray(7), key, keyId);
  if (!plain) throw new KeyturnError("auth_failed", "the key or the key id is wrong, or the data has been altered");
  return plain;
}

// client/stream.js
var streamAlgorithm = "aes-256-gcm-hkdf-1mb";
var magic = "ktstream1";
var tinkHeader = 40;
var tagSize = 16;
var segmentSize = 2 ** 20;
var segmentContent = segmentSize - tagSize;
var segmentStart = (n) => magic.length + Math.max(n * segmentSize, tinkHeader);
var contentStart = (n) => Math.max(n * segmentContent - tinkHeader, 0);
var lastSegment = (sealedSize) => Math.floor(Math.max(sealedSize - magic.length - 1, 0) / segmentSize);
function streamSize(sealedSize) {
  const last = lastSegment(sealedSize);
  return contentStart(last) + Math.max(0, sealedSize - segmentStart(last) - tagSize);
}
function altered() {
  return new KeyturnError("auth_failed", "the key or the key id is wrong, or the data has been altered");
}
async function deriveKey(header, key, keyId, usage) {
  return subtle().deriveKey(
    { name: "HKDF", hash: "SHA-256", salt: unshared(header.subarray(-39, -7)), info: utf8(keyId) },
    await subtle().importKey("raw", unshared(key), "HKDF", false, ["deriveKey"]),
    { name: "AES-GCM", length: 256 },
    false,
    [usage]
  );
}
function nonceOf(header, n, isLast) {
  return concat(header.subarray(-7), Uint8Array.of(n >>> 24, n >>> 16, n >>> 8, n, isLast ? 1 : 0));
}
async function openStream(entry, key, keyId) {
  const header = await entry.read(0, segmentStart(0));
  if (!hasMagic(header, magic)) throw new KeyturnError("not_sealed", "the data is not a ktstream1 entry");
  if (entry.size < segmentStart(0) + tagSize) throw new KeyturnError("malformed", "the ktstream1 entry is cut short");
  if (header[magic.length] !== tinkHeader) throw altered();
  const segmentKey = await deriveKey(header, key, keyId, "decrypt");
  const [size, last] = [streamSize(entry.size), lastSegment(entry.size)];
  const segmentOf = (offset) => offset >= size ? last : Math.floor((offset + tinkHeader) / segmentContent);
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
function rangesOf(input) {
  if (input instanceof URL) return rangesOfURL(input);
  if (input instanceof Blob) return rangesOfBlob(input);
  return rangesOfBytes(input instanceof ArrayBuffer ? new Uint8Array(input) : input);
}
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
async function openEntry({ file, entry: { path, keyId }, streamed }, key) {
  if (!keyId || !key) return new Uint8Array(await unzip(file, true));
  const sealedAs = pathOfKey(keyId);
  if (sealedAs && sealedAs !== path) {
    throw new KeyturnError("auth_failed", `${quote(path)} has the key id of ${quote(sealedAs)}`);
  }
  if (streamed) return openStream(await rangesOfFile(file), key, keyId);
  return openSealed(await unzip(file, false), key, keyId);
}
async function readEntry(item, key) {
  const opened = await openEntry(item, key);
  return opened instanceof Uint8Array ? opened : fileOf(opened).read();
}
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
  const find = (path) => {
    const item = items.get(path);
    if (!item) throw new KeyturnError("bad_request", `the bundle has no entry ${quote(path)}`);
    return item;
  };
  return {
    id: String(manifest.id ?? ""),
    posture,
    created,
    entries: Array.from(items.values(), (item) => item.entry),
    open: (source) => openEntries([...items.values()], source),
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

// ui/dom.js
function visible(text) {
  return text.replace(
    /(?![\n\t])[\p{Cc}\p{Bidi_Control}\u200b\ufeff]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`
  );
}
function fill(element, ...children) {
  const nodes = children.flat(2).filter((child) => child || child === 0);
  element.replaceChildren();
  for (const child of nodes) element.append(child instanceof Node ? child : visible(String(child)));
}
function furnish(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (value !== void 0 && value !== false) element.setAttribute(name, value === true ? "" : String(value));
  }
  fill(element, ...children);
  return element;
}
function h(tag, attributes = {}, ...children) {
  return furnish(document.createElement(tag), attributes, children);
}
function svg(tag, attributes = {}, ...children) {
  return furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}
var iconPaths = {
  key: "M4 12a4 4 0 1 0 8 0a4 4 0 1 0-8 0M12 12h9M17 12v3M21 12v4",
  lock: "M5 11h14v9H5zM8 11V8a4 4 0 0 1 8 0v3",
  unlocked: "M5 11h14v9H5zM8 11V8a4 4 0 0 1 7.5-2",
  file: "M6 3h8l4 4v14H6zM14 3v4h4",
  chart: "M5 20v-7M12 20V5M19 20V10",
  box: "M4 8l8-4l8 4v8l-8 4l-8-4zM4 8l8 4l8-4M12 12v8",
  user: "M8 8a4 4 0 1 0 8 0a4 4 0 1 0-8 0M5 20a7 5 0 0 1 14 0",
  list: "M9 6h11M9 12h11M9 18h11M4 6h.5M4 12h.5M4 18h.5",
  clock: "M3 12a9 9 0 1 0 18 0a9 9 0 1 0-18 0M12 7v5l3 2",
  previous: "M15 5l-7 7l7 7",
  next: "M9 5l7 7l-7 7",
  pulse: "M3 12h4l3-7l4 14l3-7h4"
};
function icon(name) {
  return svg(
    "svg",
    { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" },
    svg("path", { d: iconPaths[name] })
  );
}
function field(label2, control, hint) {
  return h("label", { class: "field" }, h("span", {}, label2), control, hint && h("small", {}, hint));
}
function button(label2, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, label2);
}
function plural(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

// reader/cover.js
function cover(symbol, title, ...children) {
  return h(
    "div",
    { class: "card cover stack" },
    h("span", { class: "mark" }, icon(symbol)),
    title && h("h1", {}, title),
    ...children
  );
}
var localTime = (time) => new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
function sharedBy({ shared_by: sender, expires_at: end }) {
  const until = end && h("span", { class: "phrase" }, `Available until ${localTime(end)}`);
  return h("span", {}, sender && `Shared by ${sender}`, sender && until && " \xB7 ", until);
}

// reader/media.js
var mediaTypes = new Map(
  Object.entries({
    html: "text/html",
    htm: "text/html",
    css: "text/css",
    js: "text/javascript",
    mjs: "text/javascript",
    pdf: "application/pdf",
    csv: "text/csv",
    tsv: "text/csv",
    md: "text/markdown",
    markdown: "text/markdown",
    txt: "text/plain",
    vtt: "text/vtt",
    bmp: "image/bmp",
    ico: "image/x-icon",
    png: "image/png",
    jpg: "image/jpeg",
    jpeg: "image/jpeg",
    gif: "image/gif",
    webp: "image/webp",
    avif: "image/avif",
    svg: "image/svg+xml",
    mp3: "audio/mpeg",
    wav: "audio/wav",
    ogg: "audio/ogg",
    m4a: "audio/mp4",
    aac: "audio/aac",
    flac: "audio/flac",
    opus: "audio/ogg",
    m4v: "video/mp4",
    mov: "video/mp4",
    ogv: "video/ogg",
    mp4: "video/mp4",
    webm: "video/webm",
    otf: "font/otf",
    ttf: "font/ttf",
    woff: "font/woff",
    woff2: "font/woff2"
  })
);
function mediaType(path) {
  return mediaTypes.get(/\.([^.]*)$/.exec(path)?.[1].toLowerCase() ?? "") ?? "application/octet-stream";
}
function dataURL(path, content) {
  return `data:${mediaType(path)};charset=utf-8;base64,${toBase64(content)}`;
}
function byteSize(size) {
  const power = Math.min(3, Math.floor(Math.log10(size || 1) / 3));
  return `${(size / 1e3 ** power).toFixed(power && 1)} ${["B", "kB", "MB", "GB"][power]}`;
}

// reader/list.js
var filesListed = 200;
var filterFrom = 13;
function fileList(files, on) {
  let current = "";
  const rows = h("ul");
  const filter = h("input", { type: "search", placeholder: "Filter by name", "aria-label": "Filter by name" });
  const row = ({ path, size, locked }) => h(
    "li",
    {},
    icon(locked ? "lock" : "file"),
    locked ? h("span", { class: "name" }, path) : button(path, () => on.choose(path), { class: "name", "data-path": path }),
    h("small", {}, byteSize(size)),
    locked ? h("span", { class: "badge" }, "sealed") : button("Save", () => on.save(path), { class: "quiet", "aria-label": `Save ${path}` })
  );
  const mark = (path = current) => {
    current = path;
    for (const name of rows.querySelectorAll("button")) name.ariaCurrent = name.dataset.path === path ? "true" : null;
  };
  const draw = () => {
    const wanted = filter.value.toLowerCase();
    const matching = files.filter((file) => file.path.toLowerCase().includes(wanted));
    const unlisted = matching.length - filesListed;
    fill(
      rows,
      matching.slice(0, filesListed).map(row),
      unlisted > 0 && h("li", {}, `${plural(unlisted, "more file")}: filter to find them.`),
      matching.length === 0 && h("li", {}, "No file has such a name.")
    );
    mark();
  };
  filter.oninput = draw;
  draw();
  const saveAll = on.saveAll && button("Save all", on.saveAll, { class: "quiet" });
  const element = h(
    "nav",
    { class: "files stack", "aria-label": "Files" },
    h("div", { class: "actions" }, h("h2", {}, "Files"), saveAll),
    files.length >= filterFrom && filter,
    rows
  );
  return { element, mark };
}

// reader/paths.js
var root = "https://workbook.invalid/";
var encodePath = (path) => path.split("/").map(encodeURIComponent).join("/");
var baseName = (path) => path.slice(path.lastIndexOf("/") + 1);
var baseOf = (path) => root + encodePath(path);
function decodePercents(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
function resolve(reference, base) {
  const url = URL.canParse(reference, base) ? new URL(reference, base) : null;
  if (!url?.href.startsWith(root)) return null;
  return { path: decodePercents(url.pathname).slice(1), hash: url.hash || (url.href.endsWith("#") ? "#" : "") };
}
function findFile(files, path) {
  const folder = path.replace(/([^/])$/, "$1/");
  return [path, `${folder}index.html`, `${folder}index.htm`, `${path}.html`].flatMap((name) => [name, name.normalize("NFC"), name.normalize("NFD")]).map((name) => files.get(name)).find(Boolean);
}

// reader/markdown-links.js
function markdownLinks(path, files, source, go) {
  return {
    link: (target2, children) => {
      const place = resolve(target2, baseOf(path));
      if (!place) {
        const href = /^(https?|mailto|tel):/i.test(target2) && target2;
        return h("a", { href, target: "_blank", rel: "noreferrer" }, children);
      }
      const onclick = (event) => {
        event.preventDefault();
        go(place);
      };
      return h("a", { href: "#", onclick }, children);
    },
    image: (target2, alt) => {
      const place = resolve(target2, baseOf(path));
      const file = place && findFile(files, place.path);
      if (!file || file.locked || !mediaType(file.path).startsWith("image/")) return new Text(alt);
      const image = h("img", { alt, loading: "lazy" });
      source.address(file.path).then(
        (address) => image.src = address,
        () => image.replaceWith(alt)
      );
      return image;
    }
  };
}

// ui/form.js
function actionForm(fields, buttons, act) {
  const problem = h("p", { class: "notice bad", role: "alert" });
  const form = h("form", { class: "stack" }, fields, problem, h("div", { class: "actions" }, buttons));
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    fill(problem);
    try {
      await act(event.submitter);
    } catch (error) {
      fill(problem, explain(error));
      problem.scrollIntoView({ block: "center" });
    }
    form.ariaBusy = null;
  };
  return form;
}

// reader/csv.js
var separators = ["	", ";", ",", "|"];
var sampleLength = 1 << 16;
var RowParser = class {
  #separator;
  /** @type {string[]} */
  #row = [];
  #cell = "";
  /** @type {'plain' | 'quoted' | 'after quote'} */
  #state = "plain";
  /** @param {string} separator */
  constructor(separator) {
    this.#separator = separator;
  }
  /** Returns the rows that this text completes. @param {string} text @param {boolean} last */
  push(text, last) {
    const rows = [];
    const endCell = () => {
      this.#row.push(this.#cell);
      this.#cell = "";
      this.#state = "plain";
    };
    const endRow = () => {
      endCell();
      if (this.#row.some((cell) => cell.trim())) rows.push(this.#row);
      this.#row = [];
    };
    for (const char of text) {
      if (this.#state === "quoted") {
        if (char === '"') this.#state = "after quote";
        else this.#cell += char;
      } else if (char === this.#separator) endCell();
      else if (char === "\n" || char === "\r") endRow();
      else if (char === '"' && (this.#state === "after quote" || /^ ?$/.test(this.#cell))) {
        this.#cell = this.#state === "after quote" ? `${this.#cell}"` : "";
        this.#state = "quoted";
      } else {
        this.#cell += char;
        this.#state = "plain";
      }
    }
    if (last) endRow();
    return rows;
  }
};
function usualWidth(rows) {
  const counts = /* @__PURE__ */ new Map([[1, 0]]);
  for (const { length } of rows) if (length > 1) counts.set(length, (counts.get(length) ?? 0) + 1);
  const [[width, count]] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0]);
  return { width, count };
}
function findSeparator(text) {
  const sample = text.slice(0, sampleLength);
  const scores = separators.map((separator) => {
    const rows = new RowParser(separator).push(sample, true);
    const { count } = usualWidth(rows);
    return { separator, score: count / (rows.length || 1) };
  });
  const [best] = scores.sort((a, b) => b.score - a.score);
  return best.score > 0.3 ? best.separator : "	";
}
function startTable(text, last) {
  const [hint = "", named] = /^"?sep=(.)"?[\r\n]/i.exec(text) ?? [];
  const parser = new RowParser(named ?? findSeparator(text));
  const rows = parser.push(text.slice(hint.length), last);
  const { width } = usualWidth(rows.slice(0, 100));
  const headerAt = rows.slice(0, 10).findIndex((row) => width === 1 || row.slice(1).some((cell) => cell.trim()));
  const titles = rows.splice(0, Math.max(0, headerAt)).map(([first]) => first);
  return { titles, header: rows.shift() ?? [], rows, parser };
}

// reader/encoding.js
var chunkSize = 1 << 20;
var sampleSize = 1 << 16;
var olderEncodings = [
  { label: "windows-1252", name: "Western" },
  { label: "windows-1250", name: "Central European" },
  { label: "windows-1251", name: "Cyrillic", words: /(?<!\p{L})(?:[А-ЯЁ]?[а-яёіїє]+|[А-ЯЁ]{2,})(?!\p{L})/gu },
  { label: "windows-1253", name: "Greek" },
  { label: "windows-1254", name: "Turkish" },
  { label: "windows-1255", name: "Hebrew" },
  { label: "windows-1256", name: "Arabic" },
  { label: "shift_jis", name: "Japanese", words: /[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]{2,}/g },
  { label: "euc-kr", name: "Korean", words: /[\uac00-\ud7a3]{2,}/g },
  { label: "gb18030", name: "Simplified Chinese", words: /[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]{2,}/g },
  { label: "big5", name: "Traditional Chinese", words: /[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]{2,}/g },
  { label: "macintosh", name: "Western (old Mac)" }
];
function decodeStrictly(bytes, label2) {
  try {
    return new TextDecoder(label2, { fatal: true }).decode(bytes, { stream: true });
  } catch {
    return null;
  }
}
function markedEncoding([a, b, c, d]) {
  if (a === 239 && b === 187 && c === 191) return "utf-8";
  if (a === 255 && b === 254 || a && b === 0 && c && d === 0) return "utf-16le";
  if (a === 254 && b === 255 || a === 0 && b && c === 0 && d) return "utf-16be";
  return "";
}
function guessOlderEncoding(bytes) {
  const start = bytes.findIndex((byte) => byte > 127);
  const sample = bytes.subarray(Math.max(0, start - 1), start + sampleSize);
  const fits = olderEncodings.find(({ label: label2, words: words2 }) => {
    const text = words2 && decodeStrictly(sample, label2);
    if (!text) return false;
    const found = text.match(words2) ?? [];
    const foreign = text.replace(/[ -~\t\r\n]/g, "").length;
    return found.some((word) => word.length > 1) && found.join("").length >= 0.8 * foreign;
  });
  return (fits ?? olderEncodings[0]).label;
}
function encodingOf(bytes, declared = "", fallback = "") {
  const marked = markedEncoding(bytes);
  if (marked) return marked;
  if (!/^utf-?16/i.test(declared) && decodeStrictly(new Uint8Array(), declared) !== null) return declared;
  return decodeStrictly(bytes, "utf-8") === null ? fallback || guessOlderEncoding(bytes) : "utf-8";
}
var TextReader = class {
  #content;
  #offset = 0;
  /** @type {TextDecoder | undefined} */
  #decoder;
  /** @param {Content} content @param {string} [encoding] is found if it is not given */
  constructor(content, encoding) {
    this.#content = content;
    if (encoding) this.#decoder = new TextDecoder(encoding);
  }
  get done() {
    return this.#offset >= this.#content.size;
  }
  get encoding() {
    return this.#decoder?.encoding ?? "utf-8";
  }
  async next() {
    const bytes = await this.#content.read(this.#offset, chunkSize);
    this.#offset += chunkSize;
    if (bytes.some((byte) => byte === 0 || byte > 127)) this.#decoder ??= new TextDecoder(encodingOf(bytes));
    return (this.#decoder ?? new TextDecoder()).decode(bytes, { stream: !this.done });
  }
};

// reader/markdown-inline.js
var label = String.raw`(?:[^\[\]\\]|\\.|\[[^\[\]]{0,300}\]){0,500}`;
var target = String.raw`<[^<>\n]{0,2000}>|(?:[^\s()]|\([^\s()]{0,200}\)){0,2000}`;
var marks = new RegExp(
  [
    String.raw`\\(?<escaped>[!-/:-@\[-\x60{-~])`,
    String.raw`(?<lineBreak>(?: {2}|\\)\n|<br ?/?>)`,
    String.raw`\x3C!--[^]{0,2000}?-->`,
    String.raw`(?<ticks>\x60{1,5})(?<code>[^\x60][^]{0,2000}?)\k<ticks>(?!\x60)`,
    String.raw`(?<bang>!?)\[(?<text>${label})\]` + String.raw`(?:\((?<target>${target})(?: +["'][^\n]{0,300}?["'])?\)|\[(?<name>[^\[\]]{0,300})\])?`,
    String.raw`<(?<angled>(?:https?://|mailto:)[^\s<>]{1,2000})>`,
    String.raw`(?<bare>\bhttps?://[^\s<>]{0,2000}[\w/=#-])`,
    // One star does not close on a pair, as in *a **b** c*.
    String.raw`\*(?![\s*])(?<starred>(?:[^*]|\*\*[^*]{1,200}\*\*){1,1000})(?<![\s\\])\*`,
    String.raw`(?<mark>\*{2,3}|(?<![\p{L}\d_])_{1,3}|~~)(?![\s*_])` + String.raw`(?<marked>[^]{1,1000}?)(?<![\s\\])\k<mark>(?![*_])(?!(?<=_)[\p{L}\d])`,
    String.raw`&(?<entity>#\d{1,6}|#x[\da-fA-F]{1,5}|[a-z]{2,6});`
  ].join("|"),
  "gu"
);
var entities = new Map(
  Object.entries({
    amp: "&",
    lt: "<",
    gt: ">",
    quot: '"',
    apos: "'",
    nbsp: "\xA0",
    copy: "\xA9",
    mdash: "\u2014",
    ndash: "\u2013",
    hellip: "\u2026"
  })
);
function nodesOf(whole, found, context) {
  const { escaped, lineBreak, code, bang, text, angled, bare, starred, mark, marked = "", entity } = found;
  if (escaped) return [new Text(escaped)];
  if (lineBreak) return [h("br")];
  if (code) return [h("code", {}, new Text(code.replace(/^ (.+) $/s, "$1")))];
  if (text !== void 0) {
    const to = found.target?.replace(/^<(.*)>$/, "$1") ?? context.definitions.get((found.name || text).toLowerCase());
    const children = renderInline(text, context);
    if (to !== void 0) return [bang ? context.image(to, text) : context.link(to, children)];
    return [new Text(`${bang}[`), ...children, new Text(whole.slice(`${bang}[${text}`.length))];
  }
  const address = angled ?? bare;
  if (address) return [context.link(address, [new Text(address)])];
  if (starred) return [h("em", {}, renderInline(starred, context))];
  if (mark) {
    const children = renderInline(marked, context);
    if (mark === "~~") return [h("del", {}, children)];
    return [mark.length === 1 ? h("em", {}, children) : h("strong", {}, mark[2] ? h("em", {}, children) : children)];
  }
  if (entity?.startsWith("#")) return [new Text(String.fromCodePoint(Number(entity.replace("#", "0"))))];
  return entity ? [new Text(entities.get(entity) ?? whole)] : [];
}
function renderInline(text, context) {
  const nodes = [];
  let end = 0;
  for (const match of text.matchAll(marks)) {
    nodes.push(new Text(text.slice(end, match.index)), ...nodesOf(match[0], match.groups ?? {}, context));
    end = match.index + match[0].length;
  }
  return [...nodes, new Text(text.slice(end))];
}

// reader/markdown.js
var deepest = 20;
var listItem = /^( {0,3})([-*+]|\d{1,9}[.)])( {1,4}|$)/;
var fenceStart = /^ {0,3}(`{3,}(?=[^`]*$)|~{3,})/;
var headingStart = /^ {0,3}(#{1,6})(?: |$)/;
var quoteStart = /^ {0,3}> ?/;
var ruleLine = /^ {0,3}([-*_])(?: *\1){2,} *$/;
var underline = /^ {0,3}(=+|-+) *$/;
var definition = /^ {0,3}\[([^\]^]+)\]: *<?([^\s>]+)>?(?: +["'(].*)?$/;
function skip(lines, at, test) {
  while (at < lines.length && test(lines[at], at)) at++;
  return at;
}
var continuesParagraph = (line) => line.trim() && ![fenceStart, headingStart, quoteStart, ruleLine, listItem].some((start) => start.test(line));
var codeBlock = (lines) => h("pre", { tabindex: 0 }, h("code", {}, new Text(lines.join("\n").trimEnd())));
function headingOf(level, text, context) {
  const element = h(
    /** @type {'h1'} */
    `h${level}`,
    {},
    renderInline(text.trim(), context)
  );
  element.dataset.anchor = element.textContent.toLowerCase().replace(/[^\p{L}\p{N} _-]/gu, "").replaceAll(" ", "-");
  return element;
}
function fenced(lines, at) {
  const [, fence] = fenceStart.exec(lines[at]) ?? [];
  if (!fence) return null;
  const end = skip(lines, at + 1, (line) => !line.trim().startsWith(fence));
  return [codeBlock(lines.slice(at + 1, end)), end + 1];
}
function indented(lines, at) {
  const end = skip(lines, at, (line) => line.startsWith("    ") || !line.trim());
  return end > at ? [codeBlock(lines.slice(at, end).map((line) => line.slice(4))), end] : null;
}
function heading(lines, at, context) {
  const [start, hashes] = headingStart.exec(lines[at]) ?? [];
  if (!start) return null;
  return [headingOf(hashes.length, lines[at].slice(start.length).replace(/ #+ *$/, ""), context), at + 1];
}
var rule = (lines, at) => ruleLine.test(lines[at]) ? [h("hr"), at + 1] : null;
function quote2(lines, at, context, depth) {
  if (!quoteStart.test(lines[at])) return null;
  const end = skip(lines, at, (line) => quoteStart.test(line) || continuesParagraph(line));
  const inner = lines.slice(at, end).map((line) => line.replace(quoteStart, ""));
  return [h("blockquote", {}, renderBlocks(inner, context, depth + 1)), end];
}
function list(lines, at, context, depth) {
  const [, , first] = listItem.exec(lines[at]) ?? [];
  if (!first) return null;
  const element = first.length > 1 ? h("ol", { start: parseInt(first) }) : h("ul");
  for (let item; (item = listItem.exec(lines[at] ?? "")) && item[2].at(-1) === first.at(-1); ) {
    const inside = new RegExp(`^ {${item[1].length + 2},${Math.max(item[0].length, item[1].length + 2)}}`);
    const end = skip(
      lines,
      at + 1,
      (line, i) => !line.trim() || inside.test(line) || lines[i - 1].trim() && continuesParagraph(line)
    );
    const opening = lines[at].slice(item[0].length).replace(/^\[([ xX])\] /, (_, tick) => tick.trim() ? "\u2611 " : "\u2610 ");
    const inner = [opening, ...lines.slice(at + 1, end).map((line) => line.replace(inside, ""))];
    element.append(h("li", {}, renderBlocks(inner, context, depth + 1)));
    at = end;
  }
  return [element, at];
}
var cellsOf = (line) => line.trim().replace(/^\||(?<!\\)\|$/g, "").split(/(?<!\\)\|/).map((cell) => cell.trim().replaceAll("\\|", "|"));
function table(lines, at, context) {
  const rules = lines[at + 1]?.includes("|") ? cellsOf(lines[at + 1]) : [""];
  if (!rules.every((cell) => /^:?-+:?$/.test(cell))) return null;
  const classes = rules.map((cell) => cell.endsWith(":") && (cell.startsWith(":") ? "centred" : "number"));
  const row = (tag, line) => h(
    "tr",
    {},
    cellsOf(line).map((cell, i) => h(tag, { class: classes[i] }, renderInline(cell, context)))
  );
  const end = skip(lines, at + 2, (line) => line.includes("|"));
  const body = lines.slice(at + 2, end).map((line) => row("td", line));
  const element = h("table", {}, h("thead", {}, row("th", lines[at])), h("tbody", {}, body));
  return [h("div", { class: "wide", tabindex: 0 }, element), end];
}
function paragraph(lines, at, context) {
  const end = skip(lines, at + 1, (line) => continuesParagraph(line) && !underline.test(line));
  const text = lines.slice(at, end).join("\n");
  const [, under] = underline.exec(lines[end] ?? "") ?? [];
  if (under) return [headingOf(under[0] === "=" ? 1 : 2, text, context), end + 1];
  return [h("p", {}, renderInline(text.trim(), context)), end];
}
function renderBlocks(lines, context, depth) {
  const kinds = depth < deepest ? [indented, fenced, heading, rule, quote2, list, table] : [];
  const nodes = new DocumentFragment();
  for (let at = 0; (at = skip(lines, at, (line) => !line.trim() || definition.test(line))) < lines.length; ) {
    let block = null;
    for (const kind of kinds) block ??= kind(lines, at, context, depth);
    block ??= paragraph(lines, at, context);
    nodes.append(block[0]);
    at = block[1];
  }
  return nodes;
}
function renderMarkdown(text, links) {
  const frontMatter = /^---\n(?=\w+:)[^]*?\n---\n/;
  const lines = text.replace(/\r\n?/g, "\n").replace(frontMatter, "").replace(/^\t+/gm, (tabs) => "    ".repeat(tabs.length)).split("\n");
  const definitions = /* @__PURE__ */ new Map();
  for (const line of lines) {
    const [, name, target2] = definition.exec(line) ?? [];
    if (name) definitions.set(name.toLowerCase(), target2);
  }
  return renderBlocks(lines, { ...links, definitions }, 0);
}

// reader/text.js
var cellsAtOnce = 4e3;
var binary = /[\0-\x06\x0e-\x19]/;
var number = /^\s*[-+−(]?[$€£¥]?\s?\d[\d.,'\s]*[%€)]?\s*$/;
function moreButton(addMore) {
  const form = actionForm(null, h("button", {}, "Show more"), async () => form.hidden = !await addMore());
  return form;
}
function plainText(text, reader) {
  const pre = h("pre", {}, new Text(text));
  const addMore = async () => {
    pre.append(await reader.next());
    return !reader.done;
  };
  return h("div", { class: "sheet stack" }, pre, !reader.done && moreButton(addMore));
}
function table2(text, reader) {
  const { titles, header, parser, rows: first } = startTable(text, reader.done);
  let rows = first;
  const sample = rows.slice(0, 50);
  const numeric = header.map((_, i) => sample.every((row2) => !row2[i]?.trim() || number.test(row2[i])));
  const row = (tag, cells) => h(
    "tr",
    {},
    cells.map((cell, i) => h(tag, { class: numeric[i] && "number" }, new Text(cell)))
  );
  const body = h("tbody");
  const count = h("small", { role: "status" });
  const addRows = () => {
    for (const cells of rows.splice(0, Math.ceil(cellsAtOnce / Math.max(4, header.length)))) {
      body.append(row("td", cells));
    }
    const more2 = rows.length > 0 || !reader.done;
    fill(count, more2 && "The first ", plural(body.rows.length, "row"));
    return more2;
  };
  const addMore = async () => {
    if (rows.length === 0) rows = parser.push(await reader.next(), reader.done);
    return addRows();
  };
  const more = addRows() && moreButton(addMore);
  return h(
    "div",
    { class: "table stack" },
    titles.map((title) => h("h2", {}, title)),
    h("table", {}, h("thead", {}, row("th", header)), body),
    h("div", { class: "actions" }, more, count)
  );
}
function encodingChoice(encoding, chosen) {
  const options = olderEncodings.map(
    ({ label: label2, name }) => h("option", { value: label2, selected: label2 === encoding }, name)
  );
  return field("Wrong letters? Read it as", h("select", { onchange: (event) => chosen(event.target.value) }, options));
}
async function textView(content, type, links) {
  const view = h("div", { class: "scroller", tabindex: 0 });
  const draw = async (encoding) => {
    const reader = new TextReader(content, encoding);
    const text = await reader.next();
    if (binary.test(text.slice(0, 4096))) return null;
    let shown;
    if (type === "text/csv") shown = table2(text, reader);
    else if (type === "text/markdown" && reader.done) {
      shown = h("article", { class: "sheet prose" }, renderMarkdown(text, links));
    } else shown = plainText(text, reader);
    fill(view, !reader.encoding.startsWith("utf-") && encodingChoice(reader.encoding, draw), shown);
    return view;
  };
  return draw();
}

// reader/viewer.js
function blank(sentence, actions) {
  return h("div", { class: "blank" }, icon("file"), h("p", {}, sentence), h("div", { class: "actions" }, actions));
}
async function isPDF(content) {
  return String.fromCharCode(...await content.read(0, 1024)).includes("%PDF-");
}
function pdfView(path, src, save) {
  if (navigator.pdfViewerEnabled === false) return blank("This browser shows no PDF. Save it to read it.", save);
  if (matchMedia("(pointer: coarse)").matches) {
    const view = h("a", { class: "button", href: src, target: "_blank", rel: "noreferrer" }, "View the PDF");
    return blank("This device shows a PDF in a tab of its own.", [view, save]);
  }
  return h("iframe", { src: `${src}#navpanes=0`, title: path });
}
async function preview({ path, size }, source, links, onSave) {
  if (size === 0) return blank("This file is empty.");
  const type = mediaType(path);
  const save = button(`Save it (${byteSize(size)})`, onSave, { class: "primary" });
  const unshown = () => blank("This file cannot be shown here.", save);
  const [kind] = type.split("/");
  const onerror = (event) => event.target.replaceWith(unshown());
  if (kind === "image") return h("img", { src: await source.address(path), alt: path, onerror });
  if (kind === "audio" || kind === "video") {
    const src = await source.address(path);
    return h(kind, { src, controls: true, playsinline: true, preload: "metadata", "aria-label": path, onerror });
  }
  const content = await source.content(path);
  if (type !== "application/pdf") return await textView(content, type, links) ?? unshown();
  if (!await isPDF(content)) return blank("This file is named as a PDF, but is not one.", save);
  return pdfView(path, await source.address(path), save);
}

// reader/reader.js
var narrow = matchMedia("(max-width: 760px)");
var indexName = /^index\.html?$/i;
var byName = new Intl.Collator("en", { numeric: true }).compare;
var isPage = (path) => mediaType(path) === "text/html";
function firstFile(files) {
  const paths = files.filter((file) => !file.locked).map((file) => file.path);
  const wanted = [indexName, /^readme(\.md|\.txt)?$/i, /^[^/]+\.(html?|pdf)$/i, /\.html?$/i, /./];
  return wanted.map((name) => paths.find((path) => name.test(path))).find(Boolean) ?? "";
}
var Reader = class {
  #source;
  #files;
  #readable;
  #pages;
  #list;
  #isSite;
  /** @type {Place} */
  #place = { path: "" };
  #problem = h("p", { class: "notice bad", role: "alert" });
  #tools = h("div", { class: "tools" });
  #shown = h("div", { class: "shown" });
  #panel = h("aside", { id: "panel", class: "panel stack" });
  #toggle = h("button", { "aria-controls": "panel", onclick: () => this.#showList(this.#panel.hidden) });
  #viewer = h("main", { class: "viewer", tabindex: -1 });
  /**
   * Fills app, in place of any earlier reader.
   * @param {Element} app @param {Source} source @param {Options} options
   */
  constructor(app2, source, { about, notice, form, listed, start }) {
    const sorted = source.files.toSorted((a, b) => byName(a.path, b.path));
    const first = firstFile(sorted);
    const files = sorted.toSorted((a, b) => Number(b.path === first) - Number(a.path === first));
    this.#source = source;
    this.#files = new Map(files.map((file) => [file.path, file]));
    this.#readable = files.filter((file) => !file.locked).map((file) => file.path);
    this.#pages = source.pages({
      moved: (place) => this.#moved(place),
      follow: (place, replace) => this.#go(place, replace)
    });
    this.#list = fileList(files, {
      choose: (path) => this.#choose(path),
      save: (path) => this.#save(path),
      saveAll: !form && (() => this.#attempt(() => source.saveAll()))
    });
    this.#isSite = indexName.test(first);
    fill(this.#toggle, icon("list"), "Files");
    fill(this.#panel, first && form, this.#list.element);
    fill(this.#viewer, this.#pages.element, this.#shown);
    this.#pages.element.hidden = true;
    this.#shown.addEventListener("error", () => source.check().catch(() => {
    }), true);
    const title = h("div", { class: "title" }, h("h1", {}, source.name), h("small", {}, about));
    fill(
      app2,
      h(
        "div",
        { class: "reader", onkeydown: (event) => this.#pressed(event) },
        h("header", {}, this.#toggle, title, this.#tools),
        h("div", { class: "notices" }, notice, this.#problem),
        h("div", { class: "body" }, this.#panel, this.#viewer)
      )
    );
    const speaksForItself = files.length === 1 || this.#isSite;
    this.#showList(Boolean(first && form) || !narrow.matches && (listed || !speaksForItself));
    narrow.onchange = () => narrow.matches && this.#showList(Boolean(first && form));
    addEventListener("popstate", ({ state }) => {
      if (this.#viewer.isConnected && this.#readable.includes(state?.place?.path)) this.#show(state.place, true);
    });
    if (first) this.#go(start && this.#readable.includes(start.path) ? start : { path: first }, true);
    else fill(this.#shown, form ?? blank("This workbook has no files."));
    (form?.querySelector("input") ?? this.#viewer).focus();
  }
  /** @param {boolean} open */
  #showList(open) {
    this.#panel.hidden = !open;
    this.#toggle.ariaExpanded = String(open);
  }
  /** @param {KeyboardEvent} event */
  #pressed(event) {
    if (event.key !== "Escape" || this.#panel.hidden) return;
    this.#showList(false);
    this.#toggle.focus();
  }
  /** @param {() => Promise<unknown>} act */
  async #attempt(act) {
    fill(this.#problem);
    try {
      await this.#source.check();
      await act();
    } catch (error) {
      fill(this.#problem, explain(error));
    }
  }
  /** @param {string} path */
  #save(path) {
    return this.#attempt(() => this.#source.save(path));
  }
  /** @param {string} path */
  #choose(path) {
    this.#go({ path }, path === this.#place.path);
    if (!narrow.matches) return;
    this.#showList(false);
    this.#viewer.focus();
  }
  /** Goes to a place, as a new step in the tab's history or in place of this one. @param {Place} wanted */
  #go(wanted, replace = false) {
    const file = findFile(this.#files, wanted.path);
    if (!file) return fill(this.#problem, `This workbook has no file ${quote(wanted.path)}.`);
    if (file.locked) return fill(this.#problem, `${file.path} is sealed.`);
    const place = { ...wanted, path: file.path };
    history[replace ? "replaceState" : "pushState"]({ ...history.state, place }, "");
    this.#show(place, false);
  }
  /** @param {Place} place */
  #moved(place) {
    if (!isPage(place.path) || !this.#files.has(place.path)) return;
    history.replaceState({ ...history.state, place }, "");
    this.#label(place);
  }
  /** @param {Place} place @param {boolean} returning */
  async #show(place, returning) {
    const showing = this.#label(place);
    const page = isPage(place.path);
    this.#pages.element.hidden = !page;
    if (!page) this.#pages.stop();
    fill(this.#shown);
    this.#viewer.ariaBusy = "true";
    await this.#attempt(async () => {
      if (!showing()) return;
      if (page) return this.#pages.show(place, returning);
      const file = (
        /** @type {ListedFile} */
        this.#files.get(place.path)
      );
      const links = markdownLinks(place.path, this.#files, this.#source, (to) => this.#go(to));
      const view = await preview(file, this.#source, links, () => this.#save(place.path));
      if (!showing()) return;
      fill(this.#shown, view);
      if (document.activeElement === this.#viewer) view.focus();
      const anchor = CSS.escape(decodePercents(place.hash ?? "").slice(1));
      if (anchor) view.querySelector(`[data-anchor="${anchor}"]`)?.scrollIntoView();
    });
    if (showing()) this.#viewer.ariaBusy = null;
  }
  /** Names the place in the bar and the list, and returns a test that it is still shown. @param {Place} place */
  #label(place) {
    const { path } = this.#place = place;
    const paths = this.#readable;
    const at = paths.indexOf(path);
    const focused = this.#tools.contains(document.activeElement) && document.activeElement?.ariaLabel;
    const turn = (name, symbol, step) => {
      const onclick = () => this.#go({ path: paths[(at + step + paths.length) % paths.length] });
      return h("button", { class: "quiet", "aria-label": name, title: name, onclick }, icon(symbol));
    };
    fill(
      this.#tools,
      h("span", { class: "path", title: path }, path),
      paths.length > 1 && !this.#isSite && [
        turn("Previous file", "previous", -1),
        h("small", {}, `${at + 1} of ${paths.length}`),
        turn("Next file", "next", 1)
      ],
      button("Save", () => this.#save(path))
    );
    [...this.#tools.querySelectorAll("button")].find((tool) => tool.ariaLabel === focused)?.focus();
    this.#list.mark(path);
    this.#viewer.ariaBusy = null;
    document.title = paths.length > 1 ? `${path} \xB7 ${this.#source.name}` : this.#source.name;
    return () => this.#place === place;
  }
};

// reader/save.js
function saveFile(path, parts) {
  const href = URL.createObjectURL(new Blob(parts.map(unshared), { type: "application/octet-stream" }));
  h("a", { href, download: baseName(path) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 6e4);
}
function words(...values) {
  return Uint8Array.from(values.flatMap((value) => [value & 255, value >>> 8]));
}
function halves(value) {
  return [value & 65535, value >>> 16];
}
function zipParts(files, date) {
  const entries = Array.from(files, ([path, content]) => ({
    path,
    content,
    size: content.length,
    crc: crc32(content)
  }));
  return zipAround(entries, date);
}
function zipAround(entries, date) {
  const day = Math.max(1980, date.getFullYear()) - 1980 << 9 | date.getMonth() + 1 << 5 | date.getDate();
  const time = date.getHours() << 11 | date.getMinutes() << 5;
  const utf8Names = 2048;
  const body = [];
  const directory = [];
  let offset = 0;
  let directorySize = 0;
  for (const { path, content, size, crc } of entries) {
    const name = utf8(path);
    const shared = [20, utf8Names, 0, time, day, ...halves(crc), ...halves(size), ...halves(size), name.length, 0];
    body.push(words(19280, 1027, ...shared), name, content);
    directory.push(words(19280, 513, 788, ...shared, 0, 0, 0, 0, 33188, ...halves(offset)), name);
    offset += 30 + name.length + size;
    directorySize += 46 + name.length;
  }
  if (entries.length >= 65535 || offset + directorySize >= 2 ** 32) {
    throw new Error("this is too much for one download: use keyturn open");
  }
  return body.concat(
    directory,
    words(19280, 1541, 0, 0, entries.length, entries.length, ...halves(directorySize), ...halves(offset), 0)
  );
}

// reader/frame.js
var sandbox = "allow-scripts allow-forms allow-modals allow-popups allow-popups-to-escape-sandbox allow-downloads";
function sandboxedFrame(content, title) {
  return h("iframe", { sandbox, allow: "fullscreen *", title, ...content });
}
function frameHolder(told) {
  const element = h("div", { class: "pages" });
  addEventListener("message", ({ source, data }) => {
    if (element.hidden) return;
    if (source && source === element.querySelector("iframe")?.contentWindow && data?.keyturn) told(data);
  });
  return element;
}

// site/sprite-copy.js
var namespace = "http://www.w3.org/2000/svg";
var spritePrefix = (n) => `keyturn-sprite${n}-`;
function copySprite(page, text, prefix) {
  const root2 = new DOMParser().parseFromString(text, "image/svg+xml").documentElement;
  if (!(root2 instanceof SVGSVGElement)) return;
  const inURLs = (css) => css.replace(/url\(\s*["']?#/g, `$&${prefix}`);
  for (const element of [root2, ...root2.querySelectorAll("*")]) {
    if (element.localName === "script") element.remove();
    if (element.localName === "style") {
      element.textContent = inURLs(element.textContent.replace(/#(?=[^{};]*\{)/g, `#${prefix}`));
    }
    for (const attribute of element.attributes) {
      const { localName: name, value } = attribute;
      if (name === "id") attribute.value = prefix + value;
      else attribute.value = name === "href" ? value.replace(/^#/, `#${prefix}`) : inURLs(value);
    }
  }
  const holder = page.createElementNS(namespace, "svg");
  holder.setAttribute("style", "position:absolute;width:0;height:0;overflow:hidden");
  holder.setAttribute("aria-hidden", "true");
  const group = holder.appendChild(page.createElementNS(namespace, "g"));
  group.append(root2);
  (root2.id ? group : root2).id = prefix;
  page.documentElement.append(holder);
}

// reader/mailed/embed.js
var cssReference = /url\(\s*(?:"([^"]*)"|'([^']*)'|([^)\s]*))\s*\)|(?<=@import\s*)(?:"([^"]*)"|'([^']*)')/gi;
var srcsetCandidate = /(?<=^|,)(\s*)(\S*[^\s,])/g;
var styleLinks = "link[rel~=stylesheet i], link[rel~=preload i][as=style i]";
var deepest2 = 4;
async function replaceAll(text, pattern, change) {
  const changed = await Promise.all([...text.matchAll(pattern)].map(change));
  let next = 0;
  return text.replace(pattern, () => changed[next++]);
}
function decode(bytes, declaration, fallback) {
  const declared = declaration.exec(String.fromCharCode(...bytes.subarray(0, 4096)))?.[1];
  const encoding = encodingOf(bytes, declared, fallback);
  return { text: new TextDecoder(encoding).decode(bytes), encoding };
}
var Page = class _Page {
  #read;
  #stored;
  #outer;
  #place;
  #document;
  #encoding;
  #base;
  /** The prefix of each SVG file that has been copied in. @type {Map<string, string>} */
  #sprites = /* @__PURE__ */ new Map();
  /**
   * @param {Place} place @param {Bytes} bytes @param {ReadFile} read @param {object[]} stored
   * @param {string[]} outer the pages that frame this one
   */
  constructor(place, bytes, read, stored, outer) {
    const { text, encoding } = decode(bytes, /<meta\s[^>]*charset\s*=\s*["']?\s*([\w:-]+)/i);
    this.#document = new DOMParser().parseFromString(text.replace(/<base(?=\s)/i, "<meta data-base"), "text/html");
    const base = this.#document.querySelector("meta[data-base]")?.getAttribute("href") ?? "";
    const own = baseOf(place.path);
    this.#base = resolve(base, own) ? new URL(base, own).href : own;
    this.#encoding = encoding.startsWith("utf-") ? "" : encoding;
    this.#place = place;
    this.#read = read;
    this.#stored = stored;
    this.#outer = outer;
  }
  async html() {
    const changes = [
      [":not(iframe, embed)", "src", (value) => this.#address(value)],
      [`${styleLinks}, image, feImage`, "href", (value) => this.#address(value)],
      ["image, feImage", "xlink:href", (value) => this.#address(value)],
      ["video", "poster", (value) => this.#address(value)],
      ["body, table, td, th", "background", (value) => this.#address(value)],
      ["img, source", "srcset", (value) => this.#srcset(value)],
      ["*", "style", (value) => this.#css(value)],
      ["use", "href", (value) => this.#sprite(value)],
      ["use", "xlink:href", (value) => this.#sprite(value)]
    ];
    for (const [selector, attribute, change] of changes) {
      for (const element of this.#all(selector)) {
        const value = element.getAttribute(attribute);
        if (value) element.setAttribute(attribute, await change(value));
      }
    }
    for (const style of this.#all("style")) style.textContent = await this.#css(style.textContent);
    for (const frame of this.#all("iframe[src], embed[src], object[data]")) await this.#frame(frame);
    for (const element of this.#all("[integrity]")) element.removeAttribute("integrity");
    for (const hint of this.#all(`link:not(${styleLinks})`)) hint.remove();
    this.#addScript();
    return `<!doctype html>${this.#document.documentElement.outerHTML}`;
  }
  /** @param {string} selector */
  #all(selector) {
    return this.#document.querySelectorAll(selector);
  }
  #addScript() {
    const refresh = this.#document.querySelector("meta[http-equiv=refresh i]");
    const [, target2] = /url\s*=\s*['"]?([^'"]+)/i.exec(refresh?.getAttribute("content") ?? "") ?? [];
    const inner = this.#outer.length > 0;
    const redirect = target2 && !inner && resolve(target2, this.#base) ? new URL(target2, this.#base).href : void 0;
    for (const meta of this.#all("meta[http-equiv]")) meta.remove();
    const settings = JSON.stringify({ place: this.#place, base: this.#base, inner, redirect, stored: this.#stored });
    const script = Object.assign(this.#document.createElement("script"), { textContent: '// Code generated from web/ by "go generate ./internal/web". DO NOT EDIT.\n"use strict";\n(() => {\n  // site/storage.js\n  function memoryStorage() {\n    const items = /* @__PURE__ */ Object.create(null);\n    const methods = {\n      /** @param {string} key */\n      getItem: (key) => items[key] ?? null,\n      /** @type {(key: string, value: unknown) => void} */\n      setItem: (key, value) => void (items[key] = String(value)),\n      /** @param {string} key */\n      removeItem: (key) => void delete items[key],\n      /** @param {number} index */\n      key: (index) => Object.keys(items)[index] ?? null,\n      clear: () => Object.keys(items).forEach((key) => delete items[key]),\n      get length() {\n        return Object.keys(items).length;\n      }\n    };\n    return new Proxy(items, {\n      get: (_, key) => Reflect.get(key in methods ? methods : items, key),\n      set: (_, key, value) => Reflect.set(items, key, String(value))\n    });\n  }\n  function memoryCookies() {\n    const pairs = /* @__PURE__ */ new Map();\n    return {\n      get: () => [...pairs.values()].join("; "),\n      /** @param {string} line */\n      set(line) {\n        const pair = String(line).split(";")[0].trim();\n        const maxAge = /;\\s*max-age=(-?\\d+)/i.exec(line)?.[1];\n        const expires = /;\\s*expires=([^;]+)/i.exec(line)?.[1] ?? "";\n        const name = pair.split("=")[0];\n        if (maxAge ? Number(maxAge) <= 0 : Date.parse(expires) <= Date.now()) pairs.delete(name);\n        else pairs.set(name, pair);\n      }\n    };\n  }\n  function replaceStorage() {\n    for (const name of ["localStorage", "sessionStorage"]) {\n      Object.defineProperty(window, name, { value: memoryStorage(), configurable: true });\n    }\n    Object.defineProperty(document, "cookie", { ...memoryCookies(), configurable: true });\n    Reflect.deleteProperty(Navigator.prototype, "serviceWorker");\n    Reflect.deleteProperty(window, "caches");\n    Object.defineProperty(window, "indexedDB", { value: void 0, configurable: true, writable: true });\n  }\n\n  // reader/mailed/inside.js\n  var { place, base, inner, redirect, stored } = JSON.parse(document.currentScript?.dataset.settings ?? "");\n  document.currentScript?.remove();\n  replaceStorage();\n  var storages = [window.localStorage, window.sessionStorage];\n  storages.forEach((storage, i) => Object.assign(storage, stored[i]));\n  function follow(href, replace = false) {\n    const items = storages.map((storage) => ({ ...storage }));\n    parent.postMessage({ keyturn: "link", href, replace, scroll: scrollY, items }, "*");\n  }\n  function moveTo({ hash = "", scroll }) {\n    if (hash || location.hash) location.replace(`about:srcdoc${hash || "#"}`);\n    if (scroll !== void 0) scrollTo({ top: scroll, behavior: "instant" });\n  }\n  function arrive() {\n    requestAnimationFrame(() => innerHeight > 0 ? moveTo({ ...place, hash: place.hash || location.hash }) : arrive());\n  }\n  addEventListener("load", () => redirect ? follow(redirect, true) : arrive());\n  addEventListener("message", ({ source, data }) => {\n    if (source === parent && data?.keyturn === "move") moveTo(data);\n    else if (source !== parent && data?.keyturn === "link") follow(data.href);\n  });\n  addEventListener("click", (event) => {\n    const link = event.composedPath().find((node) => node instanceof Element && node.matches("a, area"));\n    if (!(link instanceof Element) || event.defaultPrevented) return;\n    const href = link.getAttribute("href") ?? link.getAttribute("xlink:href");\n    if (href === null || !URL.canParse(href, base)) return;\n    const url = new URL(href, base);\n    if (["javascript:", "data:", "blob:"].includes(url.protocol)) return;\n    event.preventDefault();\n    if (url.origin !== new URL(base).origin) open(url, "_blank", "noreferrer");\n    else if (inner && href.startsWith("#")) moveTo({ hash: href });\n    else follow(url.href);\n  });\n})();\n' });
    script.dataset.settings = settings;
    this.#document.head.prepend(script);
  }
  /** @param {string} reference */
  async #file(reference, base = this.#base) {
    const place = /^\s*(#|$)/.test(reference) ? null : resolve(reference, base);
    const file = place && await this.#read(place.path);
    return file && { ...place, ...file };
  }
  /** Returns a data: URL, or the reference itself if the bundle has no such file. @param {string} reference */
  async #address(reference, base = this.#base, depth = 0) {
    const file = depth <= deepest2 && await this.#file(reference, base);
    if (!file) return reference;
    const type = mediaType(file.path);
    if (type !== "text/css" && type !== "text/javascript") return dataURL(file.path, file.bytes) + file.hash;
    const { text } = decode(file.bytes, /^@charset "([\w:-]+)"/, this.#encoding);
    return dataURL(file.path, utf8(type === "text/css" ? await this.#css(text, baseOf(file.path), depth + 1) : text));
  }
  /** @param {string} css @returns {Promise<string>} */
  #css(css, base = this.#base, depth = 0) {
    return replaceAll(css, cssReference, async ([whole, ...forms]) => {
      const reference = forms.join("");
      const address = await this.#address(reference, base, depth);
      return address === reference ? whole : `url("${address}")`;
    });
  }
  /** @param {string} srcset */
  #srcset(srcset) {
    return replaceAll(srcset, srcsetCandidate, async ([, space, url]) => space + await this.#address(url));
  }
  /** A use element takes no data: URL. @param {string} reference */
  async #sprite(reference) {
    const file = await this.#file(reference);
    if (!file) return reference;
    if (file.path === this.#place.path) return file.hash ?? "";
    const prefix = this.#sprites.get(file.path) ?? spritePrefix(this.#sprites.size);
    if (!this.#sprites.has(file.path)) {
      copySprite(this.#document, decode(file.bytes, /^<\?xml[^>]*encoding=["']([\w:-]+)/).text, prefix);
    }
    this.#sprites.set(file.path, prefix);
    return `#${prefix}${file.hash?.slice(1) ?? ""}`;
  }
  /** @param {Element} element an iframe, embed or object */
  async #frame(element) {
    const reference = element.getAttribute("src") ?? element.getAttribute("data") ?? "";
    const file = await this.#file(reference);
    if (!file) return;
    const { bytes, ...place } = file;
    const type = mediaType(file.path);
    const outer = [...this.#outer, this.#place.path];
    const become = (tag, properties) => {
      const made = this.#document.createElement(tag);
      for (const name of element.getAttributeNames()) {
        if (/^(id|class|style|width|height|title|name|frameborder|scrolling|hidden)$/.test(name)) {
          made.setAttribute(name, element.getAttribute(name) ?? "");
        }
      }
      element.replaceWith(Object.assign(made, properties));
    };
    if (type === "text/html" && outer.length <= deepest2 && !outer.includes(file.path)) {
      become("iframe", { srcdoc: await new _Page(place, bytes, this.#read, this.#stored, outer).html() });
    } else if (type.startsWith("image/")) become("img", { src: dataURL(file.path, bytes) });
    else if (type === "text/plain") become("iframe", { src: dataURL(file.path, bytes) });
    else become("a", { href: reference, textContent: file.path });
  }
};
function standAlone(place, bytes, read, stored) {
  return new Page(place, bytes, read, stored, []).html();
}

// reader/mailed/pages.js
function bundlePages(read, events) {
  let stored = [];
  let wanted = { path: "" };
  let framed = "";
  const element = frameHolder(({ keyturn: kind, items, href, scroll, replace }) => {
    const place = kind === "link" && framed && resolve(String(href), baseOf(framed));
    if (!place) return;
    if (Array.isArray(items)) stored = items;
    events.moved({ ...wanted, scroll: Number(scroll) || 0 });
    events.follow(place, replace === true);
  });
  return {
    element,
    async show(place, returning) {
      wanted = place;
      if (place.path === framed && (returning || place.hash)) {
        return element.querySelector("iframe")?.contentWindow?.postMessage({ keyturn: "move", ...place }, "*");
      }
      const hadFocus = element.contains(document.activeElement);
      framed = "";
      fill(element);
      const file = await read(place.path);
      if (!file) throw new Error("this page is too large to show here, but it can be saved");
      const frame = sandboxedFrame({ srcdoc: await standAlone(place, file.bytes, read, stored) }, place.path);
      if (wanted !== place) return;
      framed = place.path;
      fill(element, frame);
      if (hadFocus) frame.focus();
    },
    stop() {
      wanted = { path: "" };
      framed = "";
      fill(element);
    }
  };
}

// reader/mailed/source.js
var largestEmbedded = 1e8;
function bundleSource(bundle, keys) {
  const held = { keys: async (ids) => ids.map((id) => keys.get(id) ?? toldError({ code: "not_found" })) };
  const files = bundle.entries.map(({ path, size, keyId }) => ({ path, size, locked: !!keyId && !keys.has(keyId) }));
  const readable = new Map(files.filter((file) => !file.locked).map((file) => [file.path, file]));
  const addresses = /* @__PURE__ */ new Map();
  const newAddress = async (path) => {
    const [type, bytes] = [mediaType(path), await bundle.read(path, held)];
    if (type === "image/svg+xml") return dataURL(path, bytes);
    return URL.createObjectURL(new Blob([unshared(bytes)], { type }));
  };
  const readForPage = async (path) => {
    const file = findFile(readable, path);
    return file && file.size <= largestEmbedded ? { path: file.path, bytes: await bundle.read(file.path, held) } : null;
  };
  return {
    name: bundle.id,
    files,
    async check() {
    },
    content: (path) => bundle.file(path, held),
    async address(path) {
      const address = addresses.get(path) ?? await newAddress(path);
      addresses.set(path, address);
      return address;
    },
    pages: (events) => bundlePages(readForPage, events),
    save: async (path) => saveFile(path, [await bundle.read(path, held)]),
    async saveAll() {
      const contents = /* @__PURE__ */ new Map();
      for (const path of readable.keys()) contents.set(path, await bundle.read(path, held));
      saveFile(`${bundle.id}.zip`, zipParts(contents, bundle.created));
    }
  };
}

// client/keywrap.js
var x25519Header = "MC4CAQAwBQYDK2VuBCIEIA";
async function agree(secret, point) {
  const peer = await subtle().importKey("raw", unshared(point), "X25519", false, []);
  return new Uint8Array(await subtle().deriveBits({ name: "X25519", public: peer }, secret, 256));
}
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

// client/identity.js
var ed25519Header = [48, 5, 6, 3, 43, 101, 112, 4, 34, 4, 32];
function badIdentity(why) {
  return new KeyturnError("invalid_identity", `this is no usable identity: ${why}`);
}
function ageIdentity() {
  return badIdentity("it is an age identity, which a browser cannot use. Use keyturn open --identity FILE");
}
function pkcs8Seed(der) {
  const start = der[1] === 129 ? 6 : 5;
  if (!ed25519Header.every((byte, i) => der[start + i] === byte)) throw badIdentity("it is not an Ed25519 key");
  return der.subarray(start + ed25519Header.length).subarray(0, 32);
}
function openSSHSeed(data) {
  if (!hasMagic(data, "openssh-key-v1\0")) throw badIdentity("it is damaged");
  const view = new DataView(data.buffer, data.byteOffset, data.length);
  let at = 15;
  const field2 = () => {
    const start = at + 4;
    at = start + view.getUint32(at);
    return data.subarray(start, at);
  };
  if (strictText(field2()) !== "none") throw badIdentity("it has a passphrase, which only keyturn open can ask for");
  field2();
  field2();
  at += 4;
  field2();
  at += 12;
  if (strictText(field2()) !== "ssh-ed25519") throw badIdentity("it is not an Ed25519 key");
  field2();
  return field2().subarray(0, 32);
}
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
function namedDID(file) {
  return /^\s*#\s*(did:key:\w+)\s*$/m.exec(savedText(file))?.[1] ?? "";
}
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

// reader/secret.js
function secretOf(text) {
  return /#(ktl_[A-Za-z0-9]+)/.exec(text)?.[1] ?? "";
}

// reader/mailed/unlock.js
function tokenOf(pasted, server) {
  if (!pasted.includes("://")) return pasted;
  const link = decodePercents(pasted);
  if (!secretOf(link)) throw new Error("this link has been cut short: copy all of it");
  if (!link.toLowerCase().includes(`${decodePercents(server).toLowerCase().replace(/\/+$/, "")}/s#`)) {
    throw new Error(`this link is not for ${server}, so it was not sent there`);
  }
  return secretOf(link);
}
function unlockForm(server, ids, done) {
  try {
    subtle();
  } catch (error) {
    return h("p", { class: "notice bad", role: "alert" }, explain(error));
  }
  const token = h("input", { id: "token", type: "password", autocomplete: "off", required: true });
  const file = h("input", { id: "identity", type: "file" });
  const did = h("input", { id: "did", placeholder: "did:key:z6Mk\u2026", spellcheck: "false" });
  const didField = field(
    "Its DID",
    did,
    "Needed only if the file names none, or a wrong one. keyturn identity show FILE prints it."
  );
  const details = h(
    "details",
    {},
    h("summary", {}, "Sealed to your identity?"),
    field("Identity file", file, "It is read here, and sent nowhere."),
    didField
  );
  didField.hidden = true;
  file.onchange = () => {
    did.value = "";
    didField.hidden = !file.files?.length;
  };
  const others = h("button", { hidden: true }, "Unlock the other files");
  const fields = [field("Access token", token, `A link works too. It is sent only to ${server}.`), details];
  return actionForm(fields, [h("button", { class: "primary" }, "Unlock"), others], async (submitter) => {
    others.hidden = true;
    const bearer = tokenOf(token.value.trim(), server);
    const client = new Client({ url: server, token: bearer, attempts: 2 });
    const chosen = file.files?.[0];
    const identity = chosen && await readIdentity(new Uint8Array(await chosen.arrayBuffer()), { did: did.value });
    const results = await (identity ? client.as(identity) : client).keys(ids, { all: submitter !== others });
    const keys = /* @__PURE__ */ new Map();
    results.forEach((result, i) => result instanceof KeyturnError || keys.set(ids[i], result));
    const fault = results.find((result) => result instanceof KeyturnError && result.code !== "not_found");
    if (fault) throw fault;
    if (keys.size === 0) {
      details.open = true;
      const hint = identity ? `It was asked for as ${identity.did}: check that this is your DID.` : "If it was sealed to your identity, choose that file too.";
      const { refusedKeyId: id } = (
        /** @type {KeyturnError} */
        results[0]
      );
      others.hidden = !id;
      const stop = id && `Nothing was unlocked, because of ${quote(pathOfKey(id) || id)}. `;
      throw new Error(`${stop}${explain(results[0])} ${hint}`);
    }
    token.value = "";
    await done(keys, secretOf(`#${bearer}`) ? await client.request("GET", "/share/view").catch(() => null) : null);
  });
}

// reader/mailed/main.js
var app = (
  /** @type {HTMLElement} */
  document.getElementById("app")
);
function showBundle(bundle, server) {
  const ids = [...new Set(bundle.entries.flatMap((entry) => entry.keyId ?? []))];
  const sealed = ids.length > 0 ? `${ids.length.toLocaleString("en")} sealed` : "all public";
  const about = `${plural(bundle.entries.length, "file")}, ${sealed}`;
  const unlocked = async (keys, share) => {
    const source = bundleSource(bundle, keys);
    const samples = bundle.entries.filter((entry) => keys.has(entry.keyId ?? "")).sort((a, b) => a.size - b.size).slice(0, 3);
    await Promise.any(samples.map(async ({ path }) => (await source.content(path)).read(0, 1))).catch(({ errors }) => {
      throw errors[0];
    });
    const status = `Unlocked ${plural(keys.size, "file")}.`;
    const withheld = ids.length - keys.size;
    const warning = `${status} The server withheld ${plural(withheld, "key")}: revoked, expired, used up, or not meant for you.`;
    new Reader(app, source, {
      about: [share ? sharedBy(share) : about, !withheld && h("span", { role: "status" }, ` \xB7 ${status}`)],
      notice: withheld > 0 && h("p", { class: "notice warn", role: "status" }, warning),
      // Beside a public page, the list is what shows that anything was unlocked.
      listed: bundle.entries.some((entry) => !entry.keyId)
    });
  };
  const invitation = h("p", {}, "This workbook is sealed. Enter your token to open it.");
  const form = ids.length > 0 ? cover("lock", "", invitation, unlockForm(server, ids, unlocked)) : void 0;
  new Reader(app, bundleSource(bundle, /* @__PURE__ */ new Map()), { about, form });
}
try {
  const payload = document.getElementById("wb-bundle")?.textContent;
  if (!payload) throw badBundle("the page has been cut short");
  showBundle(await readBundle(decodePayload(payload)), document.body.dataset.server ?? "");
} catch (error) {
  fill(
    app,
    h("main", {}, cover("lock", document.title, h("p", { class: "notice bad", role: "alert" }, explain(error))))
  );
}
