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
  const binary = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) bytes[i] = binary.charCodeAt(i);
  return bytes;
}
function toBase64(bytes) {
  let binary = "";
  for (let i = 0; i < bytes.length; i += 8192) binary += String.fromCharCode(...bytes.subarray(i, i + 8192));
  return btoa(binary);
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
    const request = { method, headers: await this.#headers(), body: JSON.stringify(body) };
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
  async #headers() {
    const given = this.#options.token;
    const token = ((typeof given === "function" ? await given() : given) ?? "").trim();
    if (/[^\x20-\x7e]/.test(token)) {
      throw new KeyturnError("unauthorized", "the token holds a character that no token has");
    }
    return { "Content-Type": "application/json", ...token && { Authorization: `Bearer ${token}` } };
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
function crc32(bytes) {
  let crc = -1;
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
async function openStream(entry, key, keyId) {
  const header = await entry.read(0, segmentStart(0));
  if (!hasMagic(header, magic)) throw new KeyturnError("not_sealed", "the data is not a ktstream1 entry");
  if (entry.size < segmentStart(0) + tagSize) throw new KeyturnError("malformed", "the ktstream1 entry is cut short");
  if (header[magic.length] !== tinkHeader) throw altered();
  const [salt, prefix] = [unshared(header.subarray(-39, -7)), header.subarray(-7)];
  const segmentKey = await subtle().deriveKey(
    { name: "HKDF", hash: "SHA-256", salt, info: utf8(keyId) },
    await subtle().importKey("raw", unshared(key), "HKDF", false, ["deriveKey"]),
    { name: "AES-GCM", length: 256 },
    false,
    ["decrypt"]
  );
  const [size, last] = [streamSize(entry.size), lastSegment(entry.size)];
  const segmentOf = (offset) => offset >= size ? last : Math.floor((offset + tinkHeader) / segmentContent);
  return {
    size,
    // A read that reaches the end checks the last segment, since a cut shows nowhere else.
    async *pieces(start, end) {
      const final = end >= size ? last : segmentOf(end - 1);
      for (let n = segmentOf(start); n <= final; n++) {
        const nonce = concat(prefix, Uint8Array.of(n >>> 24, n >>> 16, n >>> 8, n, n === last ? 1 : 0));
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
  element.replaceChildren(...nodes.map((child) => child instanceof Node ? child : visible(String(child))));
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
  pulse: "M3 12h4l3-7l4 14l3-7h4"
};
function icon(name) {
  return svg(
    "svg",
    { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" },
    svg("path", { d: iconPaths[name] })
  );
}
function field(label, control, hint) {
  return h("label", { class: "field" }, h("span", {}, label), control, hint && h("small", {}, hint));
}
function button(label, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, label);
}
function plural(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

// reader/media.js
var mediaTypes = new Map(
  Object.entries({
    html: "text/html",
    htm: "text/html",
    css: "text/css",
    js: "text/javascript",
    mjs: "text/javascript",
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
    mp4: "video/mp4",
    webm: "video/webm",
    woff: "font/woff",
    woff2: "font/woff2"
  })
);
function mediaType(path) {
  return mediaTypes.get(path.slice(path.lastIndexOf(".") + 1).toLowerCase()) ?? "application/octet-stream";
}
function dataURL(path, content) {
  return `data:${mediaType(path)};charset=utf-8;base64,${toBase64(content)}`;
}
function byteSize(size) {
  const power = Math.min(3, Math.floor(Math.log10(size || 1) / 3));
  return `${(size / 1e3 ** power).toFixed(power && 1)} ${["B", "kB", "MB", "GB"][power]}`;
}

// reader/frame.js
var cssReference = /url\(\s*(?:"([^"]*)"|'([^']*)'|([^)\s]*))\s*\)|(?<=@import\s*)(?:"([^"]*)"|'([^']*)')/g;
var deepestImport = 4;
var linkScript = `addEventListener('click', (event) => {
  const href = event.target.closest?.('a[href]')?.getAttribute('href');
  if (href === undefined || event.defaultPrevented) return;
  event.preventDefault();
  if (href.startsWith('#')) document.getElementById(decodeURIComponent(href.slice(1)))?.scrollIntoView();
  else parent.postMessage(href, '*');
});`;
function resolvePath(reference, from) {
  if (!reference || /^(#|\/\/|[a-z][a-z0-9+.-]*:)/i.test(reference)) return "";
  try {
    const url = new URL(reference, `https://bundle.invalid/${from.split("/").map(encodeURIComponent).join("/")}`);
    return decodeURIComponent(url.pathname).replace(/\/$/, "/index.html").slice(1);
  } catch {
    return "";
  }
}
async function embed(reference, from, read, depth = 0) {
  const path = resolvePath(reference, from);
  let content = path && depth <= deepestImport ? await read(path) : null;
  if (content && mediaType(path) === "text/css") {
    content = utf8(await embedInCSS(savedText(content), path, read, depth + 1));
  }
  return content ? dataURL(path, content) : "";
}
async function embedInCSS(css, from, read, depth = 0) {
  const urls = await Promise.all(
    [...css.matchAll(cssReference)].map((match) => embed(match.slice(1).join(""), from, read, depth))
  );
  return css.replace(cssReference, (original) => {
    const url = urls.shift();
    return url ? `url("${url}")` : original;
  });
}
async function sandboxedFrame(path, content, read) {
  const parsed = new DOMParser().parseFromString(savedText(content), "text/html");
  for (const [selector, attribute] of [
    [":not(iframe)[src]", "src"],
    ["link[href]", "href"],
    ["[poster]", "poster"]
  ]) {
    for (const element of parsed.querySelectorAll(selector)) {
      const url = await embed(element.getAttribute(attribute) ?? "", path, read);
      if (!url) continue;
      element.setAttribute(attribute, url);
      element.removeAttribute("srcset");
    }
  }
  for (const style of parsed.querySelectorAll("style")) {
    style.textContent = await embedInCSS(style.textContent ?? "", path, read);
  }
  parsed.head.append(Object.assign(parsed.createElement("script"), { textContent: linkScript }));
  return h("iframe", {
    sandbox: "allow-scripts",
    title: path,
    // eslint-disable-next-line no-restricted-properties -- read, to hand to the sandbox
    srcdoc: `<!doctype html>${parsed.documentElement.outerHTML}`
  });
}

// reader/save.js
function saveFile(path, parts) {
  const href = URL.createObjectURL(new Blob(parts.map(unshared), { type: "application/octet-stream" }));
  h("a", { href, download: path.slice(path.lastIndexOf("/") + 1) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 6e4);
}
function words(...values) {
  return Uint8Array.from(values.flatMap((value) => [value & 255, value >>> 8]));
}
function halves(value) {
  return [value & 65535, value >>> 16];
}
function zipParts(files, date) {
  const day = Math.max(1980, date.getFullYear()) - 1980 << 9 | date.getMonth() + 1 << 5 | date.getDate();
  const time = date.getHours() << 11 | date.getMinutes() << 5;
  const utf8Names = 2048;
  const body = [];
  const directory = [];
  let offset = 0;
  let directorySize = 0;
  for (const [path, content] of files) {
    const name = utf8(path);
    const shared = [
      20,
      utf8Names,
      0,
      time,
      day,
      ...halves(crc32(content)),
      ...halves(content.length),
      ...halves(content.length),
      name.length,
      0
    ];
    body.push(words(19280, 1027, ...shared), name, content);
    directory.push(words(19280, 513, 788, ...shared, 0, 0, 0, 0, 33188, ...halves(offset)), name);
    offset += 30 + name.length + content.length;
    directorySize += 46 + name.length;
  }
  if (files.size >= 65535 || offset + directorySize >= 2 ** 32) {
    throw new Error("this is too much for one download: use keyturn open");
  }
  return body.concat(
    directory,
    words(19280, 1541, 0, 0, files.size, files.size, ...halves(directorySize), ...halves(offset), 0)
  );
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

// reader/unlock.js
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
  const fields = [field("Access token", token, `It is sent only to ${server}.`), details];
  return actionForm(fields, [h("button", { class: "primary" }, "Unlock"), others], async (submitter) => {
    others.hidden = true;
    const client = new Client({ url: server, token: token.value, attempts: 2 });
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
    await done(keys);
  });
}

// reader/viewer.js
var largestText = 2e6;
var largestMedia = 1e8;
function blank(symbol, sentence, action) {
  return h("div", { class: "blank" }, icon(symbol), h("p", {}, sentence), action);
}
async function preview(path, content, read) {
  const type = mediaType(path);
  if (content.length === 0) return blank("file", "This file is empty.");
  if (content.length <= largestMedia) {
    if (type === "text/html") return sandboxedFrame(path, content, read);
    if (type.startsWith("image/")) return h("img", { src: dataURL(path, content), alt: path });
    if (/^(audio|video)/.test(type)) {
      return h(type.startsWith("audio") ? "audio" : "video", { src: dataURL(path, content), controls: true });
    }
  }
  const text = content.length <= largestText ? savedText(content) : "";
  if (text && !/[\0\ufffd]/.test(text)) return h("pre", { tabindex: 0 }, new Text(text));
  return blank(
    "file",
    "This file cannot be shown here.",
    button(`Save it (${byteSize(content.length)})`, () => saveFile(path, [content]))
  );
}

// reader/reader.js
var filesListed = 200;
var Reader = class {
  /** @type {Map<string, Bytes>} */
  #keys = /* @__PURE__ */ new Map();
  #bundle;
  #entries;
  #current = "";
  #access = h("div");
  #problem = h("p", { class: "notice bad", role: "alert" });
  #filter = h("input", {
    type: "search",
    placeholder: "Filter by name",
    "aria-label": "Filter by name",
    oninput: () => this.#list()
  });
  #files = h("ul");
  #saveAll = button("Save all", () => this.#attempt(() => this.#saveZip()), { class: "quiet" });
  #viewer = h("main", { class: "viewer" });
  /** @param {Bundle} bundle @param {string} server */
  constructor(bundle, server) {
    this.#bundle = bundle;
    this.#entries = new Map(bundle.entries.map((entry) => [entry.path, entry]));
    const ids = [...new Set(bundle.entries.flatMap((entry) => entry.keyId ?? []))];
    if (ids.length > 0) {
      fill(
        this.#access,
        unlockForm(server, ids, (keys) => this.#unlocked(keys, ids.length))
      );
    }
    const sealed = ids.length > 0 ? `${ids.length.toLocaleString("en")} sealed` : "all public";
    const summary = `${plural(bundle.entries.length, "file")}, ${sealed}`;
    this.element = h(
      "div",
      { class: "reader" },
      h(
        "aside",
        { class: "panel stack" },
        h(
          "header",
          {},
          h("span", { class: "mark" }, icon("key")),
          h("div", {}, h("h1", {}, bundle.id), h("small", {}, summary))
        ),
        ids.length > 0 && this.#access,
        this.#problem,
        h(
          "section",
          { class: "files stack" },
          h("div", { class: "actions" }, h("h2", {}, "Files"), this.#saveAll),
          bundle.entries.length > 12 && this.#filter,
          this.#files
        )
      ),
      this.#viewer
    );
    addEventListener("message", (event) => this.#follow(event));
    this.#show(this.#firstPage());
  }
  /** @param {Entry | undefined} entry */
  #readable(entry) {
    return entry !== void 0 && (!entry.keyId || this.#keys.has(entry.keyId));
  }
  #firstPage() {
    const open = this.#bundle.entries.filter((entry) => this.#readable(entry)).map((entry) => entry.path);
    return open.find((path) => path === "index.html") ?? open.find((path) => mediaType(path) === "text/html") ?? open[0] ?? "";
  }
  /** @param {string} path */
  #read(path) {
    return this.#bundle.read(path, {
      keys: async (ids) => ids.map((id) => this.#keys.get(id) ?? toldError({ code: "not_found" }))
    });
  }
  /** @param {() => Promise<unknown>} act */
  async #attempt(act) {
    fill(this.#problem);
    await act().catch((error) => fill(this.#problem, explain(error)));
  }
  /** @param {Map<string, Bytes>} keys @param {number} wanted */
  async #unlocked(keys, wanted) {
    this.#keys = keys;
    const samples = this.#bundle.entries.filter((entry) => keys.has(entry.keyId ?? "")).sort((a, b) => a.size - b.size).slice(0, 3);
    await Promise.any(samples.map((entry) => this.#read(entry.path))).catch(({ errors }) => {
      this.#keys = /* @__PURE__ */ new Map();
      throw errors[0];
    });
    const withheld = wanted - keys.size;
    const status = h(
      "p",
      { class: withheld ? "notice warn" : "notice good", role: "status", tabindex: -1 },
      `Unlocked ${plural(keys.size, "file")}.`,
      withheld > 0 && ` The server withheld ${plural(withheld, "key")}: revoked, expired, used up, or not meant for you.`
    );
    fill(this.#access, status);
    status.focus();
    await this.#show(this.#firstPage());
  }
  /** Follows a link that was clicked in the frame, if it names an entry. @param {MessageEvent} event */
  #follow(event) {
    if (event.source !== this.#viewer.querySelector("iframe")?.contentWindow || typeof event.data !== "string") return;
    const path = resolvePath(event.data, this.#current);
    if (this.#readable(this.#entries.get(path))) this.#show(path);
    else {
      fill(
        this.#problem,
        this.#entries.has(path) ? `${path} is sealed.` : "That link leads out of this workbook, and is not followed."
      );
    }
  }
  /** @param {string} path */
  async #show(path) {
    this.#current = path;
    this.#list();
    if (!path) return fill(this.#viewer, blank("lock", "This workbook is sealed. Enter your token to open it."));
    await this.#attempt(async () => {
      const shown = await preview(
        path,
        await this.#read(path),
        async (other) => this.#readable(this.#entries.get(other)) ? this.#read(other) : null
      );
      if (this.#current === path) fill(this.#viewer, h("header", {}, path), shown);
    });
  }
  #list() {
    const wanted = this.#filter.value.toLowerCase();
    const matching = this.#bundle.entries.filter((entry) => entry.path.toLowerCase().includes(wanted));
    const hadFocus = this.#files.contains(document.activeElement);
    this.#saveAll.hidden = !this.#bundle.entries.some((entry) => this.#readable(entry)) || this.#keys.size === 0 && this.#bundle.entries.some((entry) => entry.keyId);
    fill(
      this.#files,
      matching.slice(0, filesListed).map((entry) => this.#row(entry)),
      matching.length > filesListed && h("li", {}, `${plural(matching.length - filesListed, "more file")}: filter to find them.`)
    );
    if (hadFocus) this.#files.querySelector("[aria-current]")?.focus();
  }
  /** @param {Entry} entry */
  #row(entry) {
    const { path } = entry;
    const size = h("small", {}, byteSize(entry.size));
    if (!this.#readable(entry)) {
      return h(
        "li",
        {},
        icon("lock"),
        h("span", { class: "name" }, path),
        size,
        h("span", { class: "badge" }, "sealed")
      );
    }
    return h(
      "li",
      {},
      icon(entry.keyId ? "unlocked" : "file"),
      button(path, () => this.#show(path), { class: "name", "aria-current": path === this.#current && "true" }),
      size,
      button("Save", () => this.#attempt(async () => saveFile(path, [await this.#read(path)])), {
        class: "quiet",
        "aria-label": `Save ${path}`
      })
    );
  }
  async #saveZip() {
    const files = /* @__PURE__ */ new Map();
    for (const entry of this.#bundle.entries) {
      if (this.#readable(entry)) files.set(entry.path, await this.#read(entry.path));
    }
    saveFile(`${this.#bundle.id}.zip`, zipParts(files, this.#bundle.created));
  }
};

// reader/main.js
var app = (
  /** @type {HTMLElement} */
  document.getElementById("app")
);
try {
  const payload = document.getElementById("wb-bundle")?.textContent;
  if (!payload) throw badBundle("the page has been cut short");
  fill(app, new Reader(await readBundle(decodePayload(payload)), document.body.dataset.server ?? "").element);
} catch (error) {
  fill(
    app,
    h(
      "main",
      { class: "card fallback stack" },
      h("h1", {}, document.title),
      h("p", { class: "notice bad", role: "alert" }, explain(error))
    )
  );
}
