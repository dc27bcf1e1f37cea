// Code generated from web/ by "go generate ./internal/web". DO NOT EDIT.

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
function isRefusal(error) {
  if (!(error instanceof KeyturnError)) return false;
  return error.status === 402 || ["unauthorized", "forbidden", "not_found"].includes(error.code);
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
  async send(method, url, body, timeout2 = attemptTimeout) {
    const [type, content] = body instanceof Blob ? [body.type, body] : ["application/json", JSON.stringify(body)];
    const request = { method, headers: { "Content-Type": type, ...await this.#authorization() }, body: content };
    for (let tries = 1; ; tries++) {
      let pause = 100 * 2 ** tries;
      try {
        const { response, text } = await this.#fetch(url, request, timeout2);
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
  async #fetch(url, request, timeout2) {
    const signal = AbortSignal.timeout(timeout2);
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

// ui/address.js
var serverAddress = new URL(".", location.href).href.replace(/\/$/, "");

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

// client/bytes.js
function utf8(text) {
  return new TextEncoder().encode(text);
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

// ui/provider.js
var storage = () => sessionStorage;
var pendingKey = "keyturn-sign-in";
var redirectURL = location.origin + location.pathname;
var timeout = 3e4;
var random = () => toBase64url(crypto.getRandomValues(new Uint8Array(32)));
var scopeOf = (provider) => provider.scopes.filter((scope) => scope !== "offline_access").join(" ");
async function findProvider() {
  return (await new Transport(serverAddress, { attempts: 1 }).send("GET", `${serverAddress}/login`)).provider;
}
function providerForm(provider) {
  const label2 = `Sign in with ${new URL(provider.authorization_endpoint).hostname}`;
  return actionForm(null, h("button", { class: "primary" }, label2), () => goToProvider(provider));
}
async function goToProvider(provider) {
  const [state, verifier] = [random(), random()];
  const url = new URL(provider.authorization_endpoint);
  for (const [name, value] of Object.entries({
    ...provider.parameters,
    response_type: "code",
    client_id: provider.client_id,
    redirect_uri: redirectURL,
    scope: scopeOf(provider),
    state,
    code_challenge: toBase64url(new Uint8Array(await crypto.subtle.digest("SHA-256", utf8(verifier)))),
    code_challenge_method: "S256"
  })) {
    if (value) url.searchParams.set(name, value);
  }
  storage().setItem(pendingKey, JSON.stringify({ provider, state, verifier, view: location.search + location.hash }));
  location.assign(url);
}
function isReturning() {
  return new URLSearchParams(location.search).has("state");
}
async function finishSignIn() {
  const answer = new URLSearchParams(location.search);
  const { provider, state, verifier, view = "" } = JSON.parse(storage().getItem(pendingKey) ?? "{}");
  storage().removeItem(pendingKey);
  history.replaceState(null, "", redirectURL + view);
  if (answer.get("state") !== state) throw new Error("this sign-in was not started in this tab: sign in again");
  if (!answer.get("iss") && provider.authorization_response_iss_parameter_supported) {
    throw new Error("the answer does not name its identity provider: sign in again");
  }
  const issuer = answer.get("iss") ?? provider.issuer;
  if (issuer !== provider.issuer && !provider.issuer.includes("{tenantid}")) {
    throw new Error("the answer came from another identity provider");
  }
  const code = answer.get("code");
  if (!code) throw refusal(Object.fromEntries(answer));
  const grant = { grant_type: "authorization_code", code, redirect_uri: redirectURL, code_verifier: verifier };
  return renewing(provider, await redeem(provider, grant));
}
function refusal({ error, error_description: description }) {
  return new Error(`the identity provider refused: ${String(description ?? error ?? "no reason given").slice(0, 300)}`);
}
function renewing(provider, first) {
  let current = first;
  let renewal;
  const renew = async () => {
    try {
      current = await redeem(provider, { grant_type: "refresh_token", refresh_token: current.refreshToken });
    } catch (error) {
      if (error instanceof KeyturnError) throw error;
      current.refreshToken = "";
    } finally {
      renewal = void 0;
    }
  };
  return async () => {
    if (current.refreshToken && Date.now() > current.renewAt) await (renewal ??= renew());
    return current.token;
  };
}
async function redeem(provider, grant) {
  const body = new URLSearchParams({ ...grant, client_id: provider.client_id });
  if (provider.public_secret) body.set("client_secret", provider.public_secret);
  if (provider.parameters?.resource) body.set("resource", provider.parameters.resource);
  if (grant.refresh_token && scopeOf(provider).includes("api://")) body.set("scope", scopeOf(provider));
  const response = await fetch(provider.token_endpoint, {
    method: "POST",
    body,
    credentials: "omit",
    redirect: "error",
    signal: AbortSignal.timeout(timeout)
  }).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (!response || !answer || response.status === 429 || response.status >= 500) {
    throw new KeyturnError(
      "unavailable",
      `the identity provider cannot be reached, or does not allow the web origin ${location.origin}`
    );
  }
  if (!response.ok) throw refusal(answer);
  for (const token of [answer.access_token, answer.id_token]) {
    const claims = peek(token);
    if (![claims.aud ?? claims[provider.audience_claim ?? ""]].flat().includes(provider.audience)) continue;
    const life = 1e3 * Math.min(claims.exp - (claims.iat ?? Date.now() / 1e3), answer.expires_in ?? Infinity);
    return {
      token: String(token),
      refreshToken: String(answer.refresh_token ?? grant.refresh_token ?? ""),
      renewAt: Date.now() + life - Math.min(6e4, life / 4)
    };
  }
  throw new Error(`the identity provider gave no token for this server's audience, ${provider.audience}`);
}
function peek(token) {
  try {
    return JSON.parse(strictText(fromBase64(String(token).split(".")[1]))) ?? {};
  } catch {
    return {};
  }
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
function shareFacts({ shared_by: sender, reader, expires_at: end, opens_left: opens }) {
  const facts = Object.entries({
    "Shared by": sender,
    With: reader,
    "Available until": end && localTime(end),
    "Opens left": opens?.toString()
  });
  return h(
    "dl",
    {},
    facts.map(([name, value]) => value ? [h("dt", {}, name), h("dd", {}, value)] : [])
  );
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
  const fits = olderEncodings.find(({ label: label2, words }) => {
    const text = words && decodeStrictly(sample, label2);
    if (!text) return false;
    const found = text.match(words) ?? [];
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
    String.raw`<!--[^]{0,2000}?-->`,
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

// reader/secret.js
function secretOf(text) {
  return /#(ktl_[A-Za-z0-9]+)/.exec(text)?.[1] ?? "";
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

// reader/link/source.js
var restoreTime = 2e3;
function servedPages(addressOf, events, check) {
  let framed = "";
  let fallback;
  const element = frameHolder(({ keyturn: kind, path }) => {
    if (typeof path !== "string") return;
    if (kind === "file") events.follow({ path });
    if (kind === "page" && path) events.moved({ path: framed = path });
  });
  element.addEventListener("load", () => check().catch(() => {
  }), true);
  return {
    element,
    async show({ path, hash = "" }, returning) {
      clearTimeout(fallback);
      if (returning && path === framed) return;
      const src = addressOf(path.replace(/(^|\/)index\.html$/, "$1")) + hash;
      const frame = element.querySelector("iframe");
      const load = () => {
        framed = path;
        if (frame) frame.contentWindow?.location.replace(src);
        else fill(element, sandboxedFrame({ src }, "The shared pages"));
      };
      if (returning && frame && !framed) fallback = setTimeout(() => framed || load(), restoreTime);
      else load();
    },
    stop() {
      clearTimeout(fallback);
      element.querySelector("iframe")?.contentWindow?.location.replace("about:blank");
      framed = "";
    }
  };
}
function servedSource({ workbook: workbook2, files, root: root2, root_expires_at: rootEnd }, confirm) {
  const addressOf = (path) => `${serverAddress}/${root2}${encodePath(path)}`;
  const exactly = (path) => `${addressOf(path)}?keyturn=save`;
  const sizes = new Map(files.map((file) => [file.path, file.size]));
  const end = Date.parse(rootEnd) > Date.now() ? Date.parse(rootEnd) : Infinity;
  const read = async (path, offset, length) => {
    const headers = { Range: `bytes=${offset}-${offset + length - 1}` };
    const response = await fetch(exactly(path), { headers, credentials: "omit" }).catch(() => null);
    if (response?.status === 401) await confirm(true);
    if (response?.status === 404) throw new Error("this file is not available to you");
    const body = response?.ok && await response.arrayBuffer().catch(() => null);
    if (!body) throw new KeyturnError("unavailable", "the server did not send this file");
    return new Uint8Array(body).subarray(response.status === 206 ? 0 : offset).subarray(0, length);
  };
  const check = () => confirm(Date.now() > end);
  return {
    name: workbook2,
    files,
    check,
    content: async (path) => ({ size: sizes.get(path) ?? 0, read: (offset, length) => read(path, offset, length) }),
    address: async (path) => addressOf(path),
    pages: (events) => servedPages(addressOf, events, check),
    save: async (path) => h("a", { href: exactly(path), download: baseName(path) }).click(),
    saveAll: async () => h("a", { href: exactly(""), download: `${workbook2}.zip` }).click()
  };
}

// reader/link/main.js
var app = (
  /** @type {HTMLElement} */
  document.getElementById("app")
);
var deadLink = "This link is not available, so ask its sender if you need it.";
var serverDown = "The server cannot be reached just now, so try again in a moment.";
if (location.hash) history.replaceState({ secret: secretOf(location.hash) }, "", location.pathname + location.search);
var secret = history.state?.secret ?? "";
addEventListener("popstate", () => (location.hash || (history.state?.secret ?? "") !== secret) && location.reload());
var workbook = () => new URLSearchParams(location.search).get("workbook") ?? "";
function showCover(symbol, title, ...children) {
  document.title = title || "Shared with you";
  fill(app, h("main", {}, cover(symbol, title, ...children)));
  app.querySelector("button, input")?.focus();
}
function showProblem(sentence, action) {
  showCover("lock", "", h("p", { role: "alert" }, sentence), action);
}
var primaryAction = (label2, act) => actionForm(null, h("button", { class: "primary" }, label2), act);
var Visit = class {
  #token;
  /** @param {string | (() => Promise<string>)} token */
  constructor(token) {
    this.#token = token;
  }
  /** Uses nothing up, unless this tab has opened before and opens are not counted against the reader. */
  async begin() {
    try {
      const share = await this.#ask("GET", "view");
      if (share.hosted && history.state?.place && share.opens_left === void 0) await this.#open();
      else this.#offer(share);
    } catch (error) {
      this.#failed(error);
    }
  }
  /** @param {string} method @param {string} action */
  #ask(method, action) {
    const query = secret ? "" : `?${new URLSearchParams({ workbook: workbook() })}`;
    const transport = new Transport(serverAddress, { token: this.#token, attempts: 2 });
    return transport.send(method, `${serverAddress}/share/${action}${query}`);
  }
  /** @param {unknown} error */
  #failed(error) {
    if (isRefusal(error)) {
      return secret ? showProblem(deadLink) : showSignIn("This is not available to you, or you are no longer signed in.");
    }
    const down = error instanceof KeyturnError && ["unavailable", "internal"].includes(error.code);
    showProblem(
      down ? serverDown : explain(error),
      primaryAction("Try again", () => this.begin())
    );
  }
  /** @param {Share} share */
  #offer(share, notice = "") {
    const next = share.hosted ? primaryAction("Open", () => this.#open().catch((error) => this.#failed(error))) : notHosted();
    showCover(
      "file",
      share.workbook,
      notice && h("p", { class: "notice", role: "status" }, notice),
      shareFacts(share),
      next
    );
  }
  async #open() {
    const share = await this.#ask("POST", "open");
    const source = servedSource(share, (ticketEnded) => this.#confirm(share.edition, ticketEnded));
    new Reader(app, source, { about: sharedBy(share), start: history.state?.place });
  }
  /**
   * Takes the files off the screen once they can no longer be had.
   * @param {string | undefined} edition the one that is being read @param {boolean} ticketEnded
   */
  async #confirm(edition, ticketEnded) {
    const share = await this.#ask("GET", "view").catch((error) => {
      if (isRefusal(error)) this.#failed(error);
      throw new Error(serverDown);
    });
    const replaced = share.hosted && share.edition !== edition;
    if (share.hosted && !replaced && !ticketEnded) return;
    this.#offer(share, replaced ? "A new edition has replaced the one that you were reading." : "");
    throw new Error("open it again");
  }
};
function notHosted() {
  const copy = h("button", { class: "primary" }, "Copy the link");
  const sentence = "The files were sent to you separately. Open the page that you were sent, and unlock it there.";
  const copyLink = async () => {
    await navigator.clipboard.writeText(`${serverAddress}/s#${secret}`);
    fill(copy, "Copied: paste it as the access token");
  };
  return [h("p", {}, sentence), secret && actionForm(null, copy, copyLink)];
}
async function showSignIn(notice = "") {
  const provider = await findProvider().catch(() => null);
  const token = h("input", { id: "token", type: "password", autocomplete: "off", required: true });
  const submit = h("button", { class: !provider && "primary" }, "Sign in");
  const form = actionForm(field("Access token", token), submit, () => new Visit(token.value).begin());
  showCover(
    "user",
    "Sign in to read this",
    notice && h("p", { class: "notice warn", role: "alert" }, notice),
    provider ? [providerForm(provider), h("details", {}, h("summary", {}, "Use a token"), form)] : form
  );
}
if (secret) new Visit(secret).begin();
else if (isReturning()) {
  finishSignIn().then(
    (token) => new Visit(token).begin(),
    (error) => workbook() ? showSignIn(explain(error)) : showProblem(explain(error))
  );
} else if (workbook()) showSignIn();
else showProblem("This address is not a whole link, so open the one that you were sent.");
