// Code generated from web/ by "go generate ./internal/web". DO NOT EDIT.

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
function field(label, control, hint) {
  return h("label", { class: "field" }, h("span", {}, label), control, hint && h("small", {}, hint));
}
function button(label, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, label);
}
function plural(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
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

// console/dialog.js
var toasts = h("div", { class: "toasts", role: "status" });
function toast(sentence) {
  const note = h("p", {}, sentence);
  fill(toasts, note);
  setTimeout(() => note.hidden = true, 6e3);
}
function ask({ title, body, verb, danger = false, act }) {
  const cancel = act && button("Cancel", () => dialog.close(), { autofocus: danger });
  const form = actionForm(
    body,
    [cancel, h("button", { class: danger ? "primary danger" : "primary" }, verb)],
    async () => {
      await act?.();
      dialog.close();
    }
  );
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, h("h2", {}, title), form);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

// console/widgets.js
function heading(title, about, actions) {
  return h(
    "header",
    { class: "heading" },
    h("div", {}, h("h1", {}, title), about && h("p", { class: "muted" }, about)),
    actions && h("div", { class: "actions" }, actions)
  );
}
function panel(title, aside, body) {
  return h("section", { class: "card stack" }, h("div", { class: "heading" }, h("h2", {}, title), aside), body);
}
function badge(label, tone = "") {
  return h("span", { class: `badge ${tone}` }, label);
}
function twoLines(main, note) {
  return h("div", { class: "lines" }, h("span", {}, main), note && h("small", {}, note));
}
function commands(...lines) {
  return h("pre", { class: "commands" }, lines.join("\n"));
}
function nothing(symbol, title, about, more) {
  return h(
    "div",
    { class: "nothing" },
    icon(symbol),
    h("strong", {}, title),
    about && h("p", { class: "muted" }, about),
    more
  );
}
function table(rows, columns) {
  const shown = Object.entries(columns).flatMap(([label, cell]) => cell ? [{ label, cell }] : []);
  return h(
    "table",
    {},
    h(
      "thead",
      {},
      h(
        "tr",
        {},
        shown.map(({ label }) => h("th", { scope: "col", "aria-label": label ? void 0 : "Actions" }, label))
      )
    ),
    h(
      "tbody",
      {},
      rows.map(
        (row) => h(
          "tr",
          {},
          shown.map(({ label, cell }) => h("td", { "data-label": label }, h("div", {}, cell(row))))
        )
      )
    )
  );
}
function searchBox(label, search) {
  let timer = 0;
  const oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(search, 200);
  };
  return h("input", { type: "search", placeholder: label, "aria-label": label, spellcheck: "false", oninput });
}
function choice(name, options) {
  return h(
    "select",
    { name },
    Object.entries(options).map(([value, label]) => h("option", { value }, label))
  );
}
function copyButton(element, { label = "Copy", text = element.textContent, ...attributes } = {}) {
  const write = async () => {
    getSelection()?.selectAllChildren(element);
    copy.textContent = await navigator.clipboard.writeText(text).then(
      () => "Copied",
      () => "Selected: copy it by keyboard"
    );
  };
  const copy = button(label, write, attributes);
  return copy;
}
function figure(value) {
  return value.toLocaleString("en");
}
function fullDate(time) {
  return new Date(time).toLocaleString("en", { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });
}
var timeUnits = [
  ["year", 31536e3],
  ["month", 2592e3],
  ["day", 86400],
  ["hour", 3600],
  ["minute", 60]
];
function when(time) {
  const seconds = (Date.parse(time) - Date.now()) / 1e3;
  const unit = timeUnits.find(([, length]) => Math.abs(seconds) >= length);
  const near = seconds > 5 ? "within a minute" : "just now";
  return h(
    "time",
    { datetime: time, title: new Date(time).toString() },
    unit ? new Intl.RelativeTimeFormat("en").format(Math.round(seconds / unit[1]), unit[0]) : near
  );
}
function shortDID(did) {
  return h("code", { title: did }, `${did.slice(8, 16)}\u2026${did.slice(-6)}`);
}

// console/policy.js
var fieldLabels = {
  users: "Users",
  scopes: "Scopes",
  tenants: "Tenants",
  not_before: "Not before",
  expires_at: "Expires",
  max_opens: "Most opens by each reader",
  max_releases: "Most releases of each key",
  track_readers: "Track readers",
  wrapped_only: "Only wrapped to an identity"
};
function shortList(names) {
  return names.length > 4 ? `${names.slice(0, 3).join(", ")} and ${figure(names.length - 3)} more` : names.join(", ");
}
function userLine(user) {
  if (typeof user === "string") return user;
  return user.tenant_id ? `${user.tenant_id}/${user.user_id}` : user.user_id;
}
function describeGrants({ policy: { tenants = [], users = [], scopes = [] }, tenant_id: owner }) {
  const grants = [
    ...tenants.map((tenant) => tenant === "*" ? "anyone signed in" : `tenant ${tenant}`),
    ...scopes.map((scope) => `scope ${scope}`),
    ...users.map(userLine)
  ];
  return shortList(grants) || `tenant ${owner}`;
}
function describeConditions({ policy, releases }) {
  return [
    policy.not_before && `from ${fullDate(policy.not_before)}`,
    policy.max_releases !== void 0 && `${figure(releases)} of ${plural(policy.max_releases, "release")} used`,
    policy.max_opens !== void 0 && `${plural(policy.max_opens, "open")} for each reader`,
    policy.track_readers && policy.max_opens === void 0 && "readers tracked",
    policy.wrapped_only && "wrapped only"
  ].filter(Boolean).join(" \xB7 ");
}
function comparable(value) {
  return JSON.stringify(Array.isArray(value) ? value.map((item) => JSON.stringify(item)).sort() : value ?? null);
}
function differingFields(policies) {
  const names = (
    /** @type {Array<keyof Policy>} */
    Object.keys(fieldLabels)
  );
  return names.filter((name) => new Set(policies.map((policy) => comparable(policy[name]))).size > 1);
}

// console/policy-form.js
var valuesShown = 4;
var grantFields = (
  /** @type {const} */
  ["users", "scopes", "tenants"]
);
function groupBy(items, keyOf) {
  const groups = /* @__PURE__ */ new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)?.push(item);
  }
  return groups;
}
function isForeign(user) {
  return typeof user !== "string" && Boolean(user.tenant_id);
}
function foreignUser(line) {
  const [, tenant, user] = /^([^/]+)\/(.+)$/.exec(line) ?? [];
  if (!user) throw new Error(`write ${quote(line)} as tenant/user`);
  return { tenant_id: tenant.trim(), user_id: user.trim() };
}
function linesInput(name, label, values, parse, hint) {
  const area = h("textarea", { name, rows: 2, spellcheck: "false" });
  const known = groupBy(values, (value) => userLine(value).replace(/\r/g, "\\r").replace(/\n/g, "\\n"));
  area.value = [...known.keys()].join("\n");
  const read = () => area.value.split("\n").flatMap((line) => known.get(line) ?? (line.trim() ? parse(line.trim()) : []));
  return { element: field(label, area, hint), read };
}
function usersInput(users) {
  const own = linesInput(
    "users",
    fieldLabels.users,
    users.filter((user) => !isForeign(user)),
    String
  );
  const guests = linesInput(
    "guests",
    "Users of other tenants",
    users.filter(isForeign),
    foreignUser,
    "As tenant/user."
  );
  return {
    element: h("div", { class: "pair" }, own.element, guests.element),
    read: () => [...own.read(), ...guests.read()]
  };
}
function timeInput(name, time) {
  const input = h("input", { name, type: "datetime-local" });
  if (time) {
    input.value = new Date(Date.parse(time) - 6e4 * new Date(time).getTimezoneOffset()).toISOString().slice(0, 16);
  }
  const initial = input.value;
  return {
    element: field(fieldLabels[name], input),
    read: () => (input.value === initial ? time : input.value && new Date(input.value).toISOString()) || void 0
  };
}
function limitInput(name, value, differs) {
  const input = h("input", { name, type: "number", min: 0, placeholder: differs ? "Differs" : "No limit", value });
  return {
    element: field(fieldLabels[name], input, name === "max_opens" && "Of each edition. It also tracks readers."),
    read: () => input.value === "" ? void 0 : input.valueAsNumber
  };
}
function flagInput(name, checked, differs) {
  const input = h("input", { name, type: "checkbox", checked });
  input.indeterminate = differs;
  return { element: h("label", { class: "check" }, input, fieldLabels[name]), read: () => input.checked || void 0 };
}
function describeValue(value) {
  if (Array.isArray(value)) return shortList(value.map(userLine));
  if (typeof value === "string") return fullDate(value);
  if (typeof value === "number") return figure(value);
  return value ? "yes" : "not set";
}
function differences(name, sources) {
  const groups = [...groupBy(sources, ({ policy }) => comparable(policy[name])).values()];
  return [
    ...groups.slice(0, valuesShown).map((group) => {
      const whose = shortList([...new Set(group.map(({ label }) => label))]);
      return h("p", {}, h("strong", {}, whose), ": ", describeValue(group[0].policy[name]));
    }),
    groups.length > valuesShown && h("p", {}, `and ${plural(groups.length - valuesShown, "more value")}`)
  ];
}
function byMeaning(grants, owner) {
  const meaning = (grant) => typeof grant === "string" ? [owner, grant] : [grant.tenant_id || owner, grant.user_id];
  return new Map(grants.map((grant) => [JSON.stringify(meaning(grant)), grant]));
}
function without(grants, others) {
  return [...grants].flatMap(([meaning, grant]) => others.has(meaning) ? [] : [grant]);
}
function policyFields(sources, owner) {
  const policies = sources.map(({ policy }) => policy);
  const differing = differingFields(policies);
  const differs = (name) => differing.includes(name);
  const shared = (name) => differs(name) ? void 0 : policies[0][name];
  const granted = (name) => [
    ...byMeaning(
      policies.flatMap((policy) => policy[name] ?? []),
      owner
    ).values()
  ];
  const hadGrants = grantFields.some((name) => granted(name).length > 0);
  const writers = [];
  const part = (name, { element, read }) => {
    const before = read();
    const isList = Array.isArray(before);
    const forAll = h("input", { name: `${name}-for-all`, type: "checkbox" });
    writers.push((edit) => {
      const value = read();
      const put = (how, what) => edit[how] = { ...edit[how], [name]: what };
      if (isList && hadGrants && !forAll.checked) {
        const [old, now] = [byMeaning(before, owner), byMeaning(value, owner)];
        const [added, removed] = [without(now, old), without(old, now)];
        if (added.length > 0) put("add", added);
        if (removed.length > 0) put("remove", removed);
      } else if (differs(name) ? forAll.checked : comparable(value) !== comparable(before)) {
        if (value === void 0 || value.length === 0) edit.clear = [...edit.clear ?? [], name];
        else put("set", value);
      }
    });
    const oninput = () => forAll.checked = differs(name) && read() !== void 0;
    return h(
      "div",
      { class: name === "users" ? "part wide" : "part" },
      h("div", { oninput: isList ? void 0 : oninput }, element),
      differs(name) && h(
        "div",
        { class: "notice warn differences" },
        differences(name, sources),
        h("label", { class: "check" }, forAll, isList ? "Give all exactly this list" : "Give all the value above")
      )
    );
  };
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  const fieldsets = [
    h(
      "fieldset",
      {},
      h("legend", {}, "Grants ", h("small", {}, "One a line; any match grants. With none, the whole tenant.")),
      part("users", usersInput(granted("users"))),
      part("scopes", linesInput("scopes", fieldLabels.scopes, granted("scopes"), String)),
      part("tenants", linesInput("tenants", fieldLabels.tenants, granted("tenants"), String, "* is anyone signed in."))
    ),
    h(
      "fieldset",
      {},
      h("legend", {}, "Conditions ", h("small", {}, `All must hold. Times are in ${timeZone}.`)),
      /** @type {const} */
      ["not_before", "expires_at"].map((name) => part(name, timeInput(name, shared(name)))),
      /** @type {const} */
      ["max_opens", "max_releases"].map(
        (name) => part(name, limitInput(name, shared(name), differs(name)))
      ),
      /** @type {const} */
      ["track_readers", "wrapped_only"].map(
        (name) => part(name, flagInput(name, shared(name), differs(name)))
      )
    )
  ];
  const readEdit = () => {
    const edit = {};
    for (const write of writers) write(edit);
    return edit;
  };
  const listsDiffer = grantFields.some(differs);
  return { fieldsets, readEdit, listsDiffer };
}
function editPolicy(session, { target, title, owner, sources, note, changed }) {
  const { fieldsets, readEdit, listsDiffer } = policyFields(sources, owner);
  const lists = listsDiffer && " The lists show every grant that any key has. A line that you add or remove is added to or removed from each.";
  ask({
    title,
    body: [note && h("p", { class: "notice info" }, note, lists), ...fieldsets],
    verb: "Save policy",
    async act() {
      const edit = readEdit();
      if (Object.keys(edit).length === 0) return toast("Nothing was changed.");
      const { updated } = await session.send("POST", "/rcp/keys/policy", target, edit);
      toast(`Changed the policy of ${plural(updated, "key")}.`);
      changed();
    }
  });
}

// console/keys.js
var pageSize = 25;
async function listKeys(session, query) {
  const { keys, next, policies } = await session.get("/rcp/keys", { ...query, shared_policies: true });
  for (const key of keys) key.policy = policies[key.policy_id];
  return { keys, next };
}
function prefixOf(id) {
  return id.includes(":") ? id.slice(0, id.lastIndexOf(":")) : id;
}
var kinds = { raw: "", wrapped: "", epoch: "Media file", keyset: "Event" };
function keyName(key) {
  return key.path || key.key_id;
}
function expiryOf({ policy: { expires_at: expiry } }) {
  if (!expiry) return h("span", { class: "muted" }, "Never");
  return Date.parse(expiry) <= Date.now() ? twoLines(badge("Expired", "bad"), when(expiry)) : when(expiry);
}
function stateOf(key) {
  const { recipients = [] } = key;
  const list = () => ask({
    title: `Recipients of ${keyName(key)}`,
    body: h("pre", { class: "commands" }, recipients.join("\n")),
    verb: "Close"
  });
  return [
    key.suspended ? badge("suspended", "warn") : badge("held"),
    recipients.length > 0 && button(plural(recipients.length, "recipient"), list, { class: "quiet" })
  ];
}
function confirmRevokeKey(session, key, changed) {
  ask({
    title: "Revoke this key?",
    body: [
      h(
        "p",
        {},
        h("strong", {}, h("bdi", {}, keyName(key)), " will go dark"),
        " in every copy that has been shipped, for every reader. No other key is touched."
      ),
      h("pre", { class: "commands" }, key.key_id),
      h("p", { class: "muted" }, "This cannot be undone. What a reader has already opened and kept stays readable.")
    ],
    verb: "Revoke key",
    danger: true,
    async act() {
      const { deleted } = await session.send("DELETE", `/rcp/key/${encodeURIComponent(key.key_id)}`);
      toast(deleted ? `Revoked ${keyName(key)}.` : "That key had been revoked already.");
      changed();
    }
  });
}
function keyTable(session, keys, changed) {
  const sorted = keys.toSorted(
    (a, b) => prefixOf(a.key_id).localeCompare(prefixOf(b.key_id), "en", { numeric: true }) || keyName(a).localeCompare(keyName(b))
  );
  return table(sorted, {
    Path: (key) => twoLines(
      h("strong", { title: key.key_id }, keyName(key)),
      (kinds[key.lane] ?? key.lane) || key.path && prefixOf(key.key_id)
    ),
    State: stateOf,
    "Released to": (key) => twoLines(describeGrants(key), describeConditions(key)),
    Expires: expiryOf,
    "": (key) => [
      button(
        "Policy",
        () => editPolicy(session, {
          target: { key_id: key.key_id },
          title: `Policy of ${keyName(key)}`,
          owner: key.tenant_id,
          sources: [{ label: keyName(key), policy: key.policy }],
          changed
        }),
        { class: "quiet", "aria-label": `Edit the policy of ${keyName(key)}` }
      ),
      button("Revoke", () => confirmRevokeKey(session, key, changed), {
        class: "quiet danger",
        "aria-label": `Revoke ${keyName(key)}`
      })
    ]
  });
}

// console/loading.js
var refreshEvery = 5e3;
var Region = class {
  element = h("div", { class: "stack" }, h("p", { class: "muted loading" }, "Loading\u2026"));
  #render;
  #loads = 0;
  /** @param {(wanted: () => boolean) => Promise<Child>} render */
  constructor(render) {
    this.#render = render;
    this.reload();
  }
  reload = async () => {
    const load = ++this.#loads;
    this.element.ariaBusy = "true";
    const content = await this.#render(() => load === this.#loads && this.element.isConnected).catch(
      (error) => h(
        "div",
        { class: "notice bad heading", role: "alert" },
        h("span", {}, explain(error)),
        button("Try again", this.reload)
      )
    );
    if (load !== this.#loads) return;
    const focused = this.element.contains(document.activeElement) ? document.activeElement : null;
    fill(this.element, content);
    this.element.ariaBusy = null;
    if (focused) this.#refocus(focused);
  };
  /** Keeps the keyboard focus. @param {Element} old */
  #refocus(old) {
    const name = (control) => control.ariaLabel ?? control.textContent;
    const controls = (
      /** @type {NodeListOf<HTMLElement>} */
      this.element.querySelectorAll("a, button:enabled")
    );
    this.element.tabIndex = -1;
    ([...controls].find((control) => name(control) === name(old)) ?? this.element).focus({ preventScroll: true });
  }
  /** Reloads for as long as the region is on the page, except while the user is working in it. */
  live() {
    const timer = setInterval(() => {
      const busy = this.element.ariaBusy || document.querySelector("dialog") || !getSelection()?.isCollapsed;
      if (!this.element.isConnected) clearInterval(timer);
      else if (!document.hidden && !busy) this.reload();
    }, refreshEvery);
    return this;
  }
};
var Pages = class {
  #cursors = [""];
  /** @type {Region} */
  #region;
  /** @param {(after: string, wanted: () => boolean) => Promise<{content: Child, next: string}>} load */
  constructor(load) {
    this.#region = new Region(async (wanted) => {
      const cursors = this.#cursors;
      const { content, next } = await load(cursors[cursors.length - 1], wanted);
      const pager = (next || cursors.length > 1) && h(
        "nav",
        { class: "actions pager", "aria-label": "Pages" },
        h("small", {}, `Page ${cursors.length}`),
        button("Previous", () => this.#turn(cursors.slice(0, -1)), { disabled: cursors.length === 1 }),
        button("Next", () => this.#turn([...cursors, next]), { disabled: !next })
      );
      return h("div", { class: "stack" }, content, pager);
    });
    this.element = this.#region.element;
    this.reload = this.#region.reload;
  }
  restart = () => this.#turn([""]);
  /** @param {string[]} cursors */
  #turn(cursors) {
    this.#cursors = cursors;
    return this.#region.reload();
  }
};

// console/access.js
function userFields(session) {
  const user = h("input", { name: "user", required: true, spellcheck: "false" });
  const tenant = h("input", {
    name: "tenant",
    value: session.caller.tenant_id,
    required: true,
    disabled: !session.isOperator
  });
  return {
    fields: [field("User", user), field("Tenant", tenant)],
    read: () => ({ user_id: user.value.trim(), tenant_id: tenant.value.trim() })
  };
}
function showIssued(user, token) {
  const text = h("pre", { class: "commands secret" }, token);
  ask({
    title: `Token for ${user}`,
    body: [h("p", {}, "Copy it now. It is not shown again."), text, h("div", {}, copyButton(text))],
    verb: "Done"
  });
}
function issueToken(session, changed) {
  const who = userFields(session);
  const role = choice("role", {
    client: "client: asks for keys",
    engine: "engine: also seals",
    admin: "admin: also manages"
  });
  const ttl = choice("ttl", {
    "720h": "In 30 days",
    "1h": "In an hour",
    "24h": "In a day",
    "8760h": "In a year",
    "": "Never"
  });
  const scopes = h("input", { name: "scopes", spellcheck: "false" });
  ask({
    title: "New token",
    body: [
      h("div", { class: "pair" }, who.fields, field("Role", role), field("Expires", ttl)),
      field("Scopes", scopes, "Optional, with spaces between them.")
    ],
    verb: "Create token",
    async act() {
      const request = {
        ...who.read(),
        role: role.value,
        ttl: ttl.value || void 0,
        scopes: scopes.value.match(/\S+/g) ?? void 0
      };
      const { token } = await session.send("POST", "/admin/tokens", {}, request);
      changed();
      showIssued(request.user_id, token);
    }
  });
}
function confirmRevokeToken(session, token, changed) {
  ask({
    title: `Revoke this token of ${token.user_id}?`,
    body: h(
      "p",
      {},
      "It stops working at once, and for good. The same user may hold others: to stop them all, block the user."
    ),
    verb: "Revoke token",
    danger: true,
    async act() {
      await session.send("DELETE", `/admin/tokens/${encodeURIComponent(token.id)}`);
      toast(`Revoked a token of ${token.user_id}.`);
      changed();
    }
  });
}
function blockUser(session, changed) {
  const who = userFields(session);
  ask({
    title: "Block a user",
    body: [
      h("p", {}, "Every token of this user is refused, JWTs too, until you lift the block."),
      h("div", { class: "pair" }, who.fields)
    ],
    verb: "Block user",
    danger: true,
    async act() {
      const { user_id: user, tenant_id } = who.read();
      await session.send("PUT", `/admin/blocks/${encodeURIComponent(user)}`, { tenant_id });
      toast(`Blocked ${user}.`);
      changed();
    }
  });
}
function confirmUnblock(session, { user_id: user, tenant_id }, changed) {
  ask({
    title: `Unblock ${user}?`,
    body: h("p", {}, "Their tokens work again, unless those have expired or been revoked."),
    verb: "Unblock user",
    async act() {
      await session.send("DELETE", `/admin/blocks/${encodeURIComponent(user)}`, { tenant_id });
      toast(`Unblocked ${user}.`);
      changed();
    }
  });
}
function tokenTable(session, tokens, changed) {
  if (tokens.length === 0) {
    return nothing("key", "No tokens have been issued", "The operator's token and JWTs are not listed here.");
  }
  return table(tokens, {
    User: (token) => twoLines(h("strong", {}, token.user_id), h("code", {}, token.id)),
    Tenant: session.isOperator && ((token) => token.tenant_id),
    Role: (token) => badge(token.role, token.role === "client" ? "" : "info"),
    Scopes: (token) => token.scopes?.join(" ") || h("span", { class: "muted" }, "None"),
    Issued: (token) => when(token.created_at),
    Expires: ({ expires_at: expiry }) => {
      if (!expiry) return h("span", { class: "muted" }, "Never");
      return Date.parse(expiry) <= Date.now() ? badge("Expired", "bad") : when(expiry);
    },
    "": (token) => button("Revoke", () => confirmRevokeToken(session, token, changed), {
      class: "quiet danger",
      "aria-label": `Revoke a token of ${token.user_id}`
    })
  });
}
function blockTable(session, blocks, changed) {
  if (blocks.length === 0) return nothing("user", "Nobody is blocked");
  return table(blocks, {
    User: (block) => h("strong", {}, block.user_id),
    Tenant: session.isOperator && ((block) => block.tenant_id),
    Blocked: (block) => when(block.blocked_at),
    "": (block) => button("Unblock", () => confirmUnblock(session, block, changed), {
      class: "quiet",
      "aria-label": `Unblock ${block.user_id}`
    })
  });
}
function accessView(session) {
  const tokens = new Pages(async (after) => {
    const page = await session.get("/admin/tokens", { after, limit: pageSize });
    return { content: tokenTable(session, page.tokens, () => tokens.reload()), next: page.next };
  });
  const blocks = new Pages(async (after) => {
    const page = await session.get("/admin/blocks", { after, limit: pageSize });
    return { content: blockTable(session, page.blocks, () => blocks.reload()), next: page.next };
  });
  return [
    heading("Access", "Who can ask this server for keys."),
    panel(
      "Tokens",
      button("New token", () => issueToken(session, tokens.reload), { class: "primary" }),
      tokens.element
    ),
    panel(
      "Blocked users",
      button("Block a user", () => blockUser(session, blocks.reload)),
      blocks.element
    )
  ];
}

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

// client/zip.js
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

// console/audit.js
var eventsFetched = 1e3;
var eventsShown = 100;
var detailShown = 120;
var refusalReasons = {
  anonymous: "No token was given",
  token_invalid: "The token is not valid",
  token_expired: "The token has expired",
  token_revoked: "The token was revoked",
  blocked: "The user is blocked",
  role_too_low: "The role is too low",
  unknown_key: "There is no such key",
  revoked: "The key was revoked",
  wrong_lane: "This kind of key is not given out this way",
  not_recipient: "Not a recipient of the key",
  other_tenant: "It is another tenant's",
  not_granted: "Not granted by policy",
  too_early: "Too early, by policy",
  expired: "The key has expired",
  used_up: "No releases are left",
  wrapped_only: "An identity file is needed",
  suspended: "The edition is suspended",
  no_opens_left: "This reader has no opens left",
  outside_limit: "The link or ticket is for something else",
  over_quota: "Over the tenant's quota"
};
var actionWords = {
  release: "Open",
  put: "Store keys",
  mint: "Make keys",
  edition: "Reserve an edition",
  "replace.begin": "Prepare new keys",
  replace: "Switch to the new keys",
  policy: "Change a policy",
  explain: "Ask about a policy",
  grant: "Add a recipient",
  ungrant: "Remove a recipient",
  suspend: "Suspend",
  "suspend.confirmed": "Suspend",
  resume: "Resume",
  revoke: "Revoke",
  "revoke.confirmed": "Revoke",
  sweep: "Erase revoked keys",
  restore: "Undo a revocation",
  list: "List keys",
  whoami: "Check a token",
  status: "Read the server's status",
  metrics: "Read the metrics",
  "token.create": "Issue a token",
  "token.revoke": "Revoke a token",
  "token.list": "List tokens",
  block: "Block a user",
  unblock: "Unblock a user",
  "block.list": "List blocked users",
  share: "Make a link",
  unshare: "Cut a reader off",
  "content.upload": "Upload shared files",
  "content.publish": "Publish shared files",
  "content.drop": "Stop serving shared files",
  "content.delete": "Delete shared files",
  "ticket.create": "Issue a ticket",
  "ticket.key": "Make the day's ticket key",
  backup: "Take a backup",
  "rotate-root": "Change the root key",
  "event.register": "Register an event",
  "keyset.add": "Add a keyset",
  "keyset.remove": "Remove a keyset",
  "keyset.list": "List keysets",
  "lease.request": "Ask to play offline",
  "lease.check_in": "Renew offline play",
  "stream.open": "Open a stream",
  "stream.close": "Close a stream",
  "stream.list": "List streams",
  "device.list": "List devices",
  "device.free": "Free a device",
  "epoch.node_key.create": "Set up streams",
  "epoch.root.replace": "Change the streams' secret",
  "audit.start": "Start the server",
  "audit.outage": "The log could not be written",
  "audit.lost": "The log has a gap",
  "audit.list": "Read the log",
  "audit.activity": "Read the activity"
};
function actionOf({ action }) {
  return actionWords[action] ?? action;
}
function reasonOf({ reason = "" }) {
  return refusalReasons[reason] ?? reason.replaceAll("_", " ");
}
function detailOf({ action, lane, detail = "" }) {
  if (lane !== "keyset" && !action.startsWith("keyset.")) return detail;
  return detail.replace(/\b(created_at|from) (\d{1,12})$/, (_, word, seconds) => {
    const time = new Date(1e3 * seconds).toLocaleString("en", { dateStyle: "medium", timeStyle: "short" });
    return `${word === "from" ? word : "dated"} ${time}`;
  });
}
function subjectOf(event) {
  const { action, key_id: id = "", covers = "", lines, at_least: atLeast } = event;
  const whole = detailOf(event);
  const detail = whole.length > detailShown ? `${whole.slice(0, detailShown)}\u2026` : whole;
  const [, kind, prefix] = /^(workbook|edition)\/(.*)$/s.exec(covers) ?? [];
  const unit = action !== "release" ? "key" : event.lane === "share" ? "request" : "file";
  const count = lines > 1 && `${atLeast ? "at least " : ""}${plural(lines, unit)}`;
  if (kind || count) {
    const extent = kind && (kind === "edition" ? "this edition alone" : "all editions");
    return twoLines(prefix ?? id, [extent, count, detail].filter(Boolean).join(" \xB7 "));
  }
  const path = pathOfKey(id);
  return path ? twoLines(path, [id.slice(0, id.lastIndexOf(":")), detail].filter(Boolean).join(" \xB7 ")) : twoLines(id || detail, id && detail);
}
function outcomeOf(event) {
  if (event.outcome === "done") {
    return badge(event.action === "release" ? "Released" : "Done", event.action === "release" ? "good" : "");
  }
  return [
    event.outcome === "refused" ? badge("Refused", "warn") : badge("Failed", "bad"),
    " ",
    h("small", { class: "reason", title: event.reason }, reasonOf(event))
  ];
}
function callerName({ user_id: user, tenant_id: tenant, role }) {
  return role !== "operator" && (user === "operator" || user === "keyturn") ? `${tenant}/${user}` : user;
}
function auditTable(events) {
  return table(events, {
    Action: (event) => h("strong", { title: event.action }, actionOf(event)),
    Subject: (event) => h("div", { title: event.detail && visible(event.detail) }, subjectOf(event)),
    Caller: (event) => event.action === "sweep" ? h("em", {}, "the server") : twoLines(
      callerName(event) || h("em", {}, event.address ? "anonymous" : "the server"),
      [event.tenant_id, event.address].filter(Boolean).join(" \xB7 ")
    ),
    Outcome: outcomeOf,
    Time: ({ time }) => {
      const date = new Date(time);
      const day2 = date.toDateString() !== (/* @__PURE__ */ new Date()).toDateString() && date.toLocaleDateString("en", { dateStyle: "medium" });
      return twoLines(
        h("time", { datetime: time, title: time }, date.toLocaleTimeString("en", { hourCycle: "h23" })),
        day2
      );
    }
  });
}
function auditView(session) {
  const search = searchBox("Filter by user, key or reason", () => region.reload());
  const outcome = h(
    "select",
    { "aria-label": "Outcome", onchange: () => region.reload() },
    h("option", { value: "" }, "Every outcome"),
    ["Refused", "Failed", "Done"].map((name) => h("option", { value: name.toLowerCase() }, name))
  );
  const region = new Region(async () => {
    const { rows: events } = await session.get("/admin/recent", { limit: eventsFetched });
    const wanted = search.value.trim().toLowerCase();
    const matching = events.filter(
      (event) => (!outcome.value || event.outcome === outcome.value) && [...Object.values(event), pathOfKey(event.key_id ?? ""), reasonOf(event), actionOf(event)].some(
        (value) => String(value).toLowerCase().includes(wanted)
      )
    );
    if (matching.length === 0) {
      return nothing("list", events.length > 0 ? "No recent line matches" : "Nothing has happened yet");
    }
    return [
      auditTable(matching.slice(0, eventsShown)),
      h(
        "small",
        {},
        `Showing ${figure(Math.min(eventsShown, matching.length))} of the latest ${plural(events.length, "row")}. `,
        h("code", {}, "keyturn audit show"),
        " reads the whole log."
      )
    ];
  });
  return [
    heading(
      "Audit",
      "What this server did lately, and the true reason for each refusal.",
      button("Refresh", region.reload)
    ),
    h("section", { class: "card stack" }, h("div", { class: "toolbar" }, search, outcome), region.element)
  ];
}

// console/keysets.js
function timelineStop(keyset, next) {
  const now = Date.now() / 1e3;
  let state = "current";
  if (keyset.active_from > now) state = "scheduled";
  else if (next && next.active_from <= now) state = "past";
  const from = keyset.active_from > 0 ? fullDate(1e3 * keyset.active_from) : "the beginning";
  const label = { current: badge("Active now", "good"), scheduled: badge("Scheduled", "info"), past: badge("Earlier") }[state];
  const material = keyset.key_binding ? `Bound to ${keyset.key_binding} and ${keyset.salt_binding}` : "Material made and kept by the server";
  return h(
    "li",
    { class: state },
    twoLines(
      [h("strong", {}, keyset.keyset_id), " ", label],
      `Events from ${from}${next ? ` until ${fullDate(1e3 * next.active_from)}` : " onward"}`
    ),
    twoLines(keyset.in_use ? "Has sealed events" : "Not used yet", material),
    keyset.problem && h("p", { class: "notice bad" }, `No key can be derived: ${keyset.problem}`)
  );
}
async function keysetTimeline(session) {
  if (!session.isOperator) return nothing("lock", "Only the operator sees the schedule", "All tenants share it.");
  const { keysets } = await session.get("/admin/keysets");
  if (keysets.length === 0) {
    return nothing("clock", "No keysets yet", "Add one to start the schedule.", commands("keyturn keyset add first"));
  }
  keysets.sort((a, b) => a.active_from - b.active_from);
  return h("ol", { class: "timeline" }, keysets.map((keyset, i) => timelineStop(keyset, keysets[i + 1])).reverse());
}
function keysetsView(session) {
  return [
    heading(
      "Keysets",
      "An event's key comes from the keyset that was active when it was created, so rotating shuts nothing."
    ),
    h("section", { class: "card" }, new Region(() => keysetTimeline(session)).element)
  ];
}

// ui/address.js
var serverAddress = new URL(".", location.href).href.replace(/\/$/, "");

// console/chart.js
var fewestMinutes = 13;
function axisTop(peak) {
  const step = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  return [2, 4, 6, 8, 10].map((factor) => factor * step).find((top) => top >= peak) ?? peak;
}
function clockTime(minute) {
  return new Date(minute.time).toLocaleTimeString("en", { timeStyle: "short", hourCycle: "h23" });
}
function activityChart(hour, summary) {
  const first = hour.findIndex((minute) => minute.releases + minute.refusals > 0);
  const minutes = hour.slice(Math.max(0, Math.min(first, hour.length - fewestMinutes)));
  const peak = Math.max(...minutes.map((minute) => minute.releases + minute.refusals));
  const top = axisTop(peak);
  const bar = (series, count) => {
    const element = h("i", { class: series });
    element.style.height = `${100 * count / top}%`;
    return count > 0 && element;
  };
  const columns = minutes.map(
    (minute) => h(
      "div",
      { title: `${clockTime(minute)}: ${plural(minute.releases, "release")}, ${plural(minute.refusals, "refusal")}` },
      bar("refusals", minute.refusals),
      bar("releases", minute.releases)
    )
  );
  const ticks = [0, 1, 2, 3, 4].map((quarter) => minutes[Math.round(quarter * (minutes.length - 1) / 4)]);
  return h(
    "div",
    { class: "chart", role: "img", "aria-label": summary },
    h(
      "div",
      { class: "y-axis" },
      [top, top / 2, 0].map((value) => h("span", {}, figure(value)))
    ),
    h(
      "div",
      { class: "plot" },
      columns,
      peak === 0 && h("p", { class: "muted" }, "No key has been asked for in the last hour.")
    ),
    h(
      "div",
      { class: "x-axis" },
      ticks.map((minute) => h("span", {}, clockTime(minute)))
    )
  );
}
function chartLegend() {
  return h(
    "div",
    { class: "legend" },
    h("i", { class: "releases" }),
    "Released",
    h("i", { class: "refusals" }),
    "Refused"
  );
}

// console/recovery.js
function fact(label, value) {
  return h("div", {}, h("dt", {}, label), h("dd", {}, value));
}
function health({ stalled, problem, lag_seconds: lag }) {
  if (stalled) return badge("Stalled", "bad");
  if (problem) return badge("Retrying", "warn");
  return lag < 1 ? badge("Up to date", "good") : badge("Catching up", "info");
}
function lagText(seconds) {
  if (seconds === 0) return "None";
  return seconds < 120 ? `${seconds.toFixed(1)} s` : `${figure(Math.round(seconds / 60))} min`;
}
function recoveryPanel({ journal, last_backup: backedUp }) {
  if (!journal && !backedUp) return false;
  const backup = fact("Last backup", backedUp ? when(backedUp) : "None");
  if (!journal) return panel("Recovery", null, h("dl", { class: "facts" }, fact("Journal", "None"), backup));
  return panel("Recovery", health(journal), [
    h(
      "dl",
      { class: "facts" },
      fact("Journal", h("code", {}, journal.location)),
      fact("Lag", lagText(journal.lag_seconds)),
      fact("Writes", journal.sync ? "Wait for it" : "Do not wait for it"),
      fact("Last snapshot", journal.snapshot ? when(journal.snapshot) : "None seen yet"),
      backup
    ),
    !journal.stalled && journal.problem && h("p", { class: "muted" }, `The last attempt failed: ${journal.problem}.`)
  ]);
}

// console/overview.js
function tile(label, value, note) {
  return h("div", { class: "card tile" }, h("span", {}, label), h("strong", {}, value), h("small", {}, note));
}
function storeTile({ store, ready, cluster }) {
  const health2 = ready ? badge("Ready", "good") : badge("Not ready", "bad");
  if (cluster) {
    return tile(
      "Store",
      ["etcd", health2],
      cluster.quorum ? `The cluster answers in ${cluster.read_ms.toFixed(1)} ms` : "The cluster does not answer"
    );
  }
  return store === "memory" ? tile("Store", ["Memory", health2], "Keys die with the process") : tile("Store", ["Disk", health2], "Encrypted, one node");
}
function firstSteps() {
  const steps = [
    [
      "Seal a folder",
      "Each file gets a key of its own, which this server keeps.",
      "keyturn seal ./shop --id shop -o shop.wbundle"
    ],
    ["Give a reader a token", "It is printed once.", "keyturn token create --user alice > alice.token"],
    [
      "Open it as that reader",
      "This works until you revoke the workbook.",
      "keyturn open shop.wbundle -o out --token-file alice.token"
    ]
  ];
  const elsewhere = serverAddress !== "http://127.0.0.1:7411";
  if (elsewhere) {
    steps.unshift([
      "Point the command here",
      "Set KEYTURN_TOKEN to your token as well.",
      `export KEYTURN_URL=${serverAddress}`
    ]);
  }
  return h(
    "ol",
    { class: "steps" },
    steps.map(([title, note, command]) => h("li", {}, twoLines(title, note), commands(command)))
  );
}
async function overviewContent(session) {
  const status = await session.get("/admin/status");
  const held = tile(
    "Keys held",
    figure(status.keys),
    session.isOperator ? "In all tenants" : `In ${status.caller.tenant_id}`
  );
  const problems = [
    !status.ready && h("p", { class: "notice bad", role: "alert" }, `No key is being released: ${status.problem}.`),
    ...(status.warnings ?? []).map(
      ({ cause, remedy }) => h("p", { class: "notice warn", role: "status" }, h("strong", {}, cause), h("br"), remedy)
    )
  ];
  const recovery = session.isOperator && recoveryPanel(status);
  if (status.cluster?.quorum === false) {
    return [...problems, h("div", { class: "tiles" }, held, storeTile(status)), recovery];
  }
  const [{ minutes }, { rows: events }] = await Promise.all([
    session.get("/admin/activity"),
    session.get("/admin/recent", { limit: 5 })
  ]);
  const releases = minutes.reduce((sum, minute) => sum + minute.releases, 0);
  const refusals = minutes.reduce((sum, minute) => sum + minute.refusals, 0);
  const incomplete = minutes.some((minute) => minute.incomplete);
  const span = `In the last hour${status.cluster ? ", on this node" : ""}${incomplete ? ", at least" : ""}`;
  const chart = activityChart(
    minutes,
    `${plural(releases, "release")} and ${plural(refusals, "refusal")} in the last hour`
  );
  return [
    ...problems,
    h(
      "div",
      { class: "tiles" },
      held,
      tile("Releases", figure(releases), span),
      tile("Refusals", figure(refusals), span),
      storeTile(status)
    ),
    recovery,
    status.keys === 0 && panel("No keys yet. Start here", null, firstSteps()),
    (status.keys > 0 || releases + refusals > 0) && panel("Releases and refusals, by minute", chartLegend(), chart),
    events.length > 0 && panel("Latest activity", h("a", { href: "#audit" }, "All activity"), auditTable(events))
  ];
}
function overviewView(session) {
  return [
    heading("Overview", `${serverAddress} \xB7 keyturn ${session.version}`),
    new Region(() => overviewContent(session)).live().element
  ];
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
function byteSize(size) {
  const power = Math.min(3, Math.floor(Math.log10(size || 1) / 3));
  return `${(size / 1e3 ** power).toFixed(power && 1)} ${["B", "kB", "MB", "GB"][power]}`;
}

// console/editions.js
var editionsListed = 8;
var keysCompared = 2e4;
function keysIn(editions) {
  return editions.reduce((sum, edition) => sum + edition.keys, 0);
}
async function listEditions(session, scope) {
  const editions = [];
  let after = "";
  do {
    const page = await session.get("/rcp/workbook", { ...scope, after, limit: 1e3 });
    editions.push(...page.editions);
    after = page.next;
  } while (after);
  return editions;
}
function keysByEdition(editions) {
  const live = editions.filter((edition) => edition.keys > 0);
  return live.length > 0 && h(
    "ul",
    { class: "notice dark-list" },
    live.slice(0, editionsListed).map(
      ({ prefix, keys }) => h("li", {}, h("code", {}, prefix), h("span", { class: "unbroken" }, plural(keys, "key")))
    ),
    live.length > editionsListed && h("li", {}, `and ${plural(live.length - editionsListed, "more edition")}`)
  );
}
function confirmRevoke({ session, scope, title, editions, changed }) {
  ask({
    title: `Revoke ${title}?`,
    body: [
      h(
        "p",
        {},
        h("strong", {}, `${plural(keysIn(editions), "file")} will go dark`),
        " in every copy that has been shipped, for every reader.",
        scope.exact && " No other edition is touched.",
        editions.some(({ state }) => state === "reserved") && " A seal that is under way will fail."
      ),
      keysByEdition(editions),
      h(
        "p",
        { class: "muted" },
        "This cannot be undone; a suspension can. What a reader has already opened and kept stays readable."
      )
    ],
    verb: `Revoke ${plural(keysIn(editions), "key")}`,
    danger: true,
    async act() {
      const { deleted } = await session.send("DELETE", "/rcp/keys", scope);
      toast(`Revoked ${plural(deleted, "key")} of ${title}.`);
      changed();
    }
  });
}
function confirmSuspend({ session, scope, title, editions, changed }) {
  ask({
    title: `Suspend ${title}?`,
    body: [
      h(
        "p",
        {},
        h("strong", {}, "No reader gets a key until you resume."),
        scope.exact ? " No other edition is touched." : " That also holds for editions that are sealed meanwhile."
      ),
      keysByEdition(editions),
      h("p", { class: "muted" }, "Keys and policies are kept. What a reader has already opened stays readable.")
    ],
    verb: "Suspend",
    async act() {
      await session.send("POST", "/rcp/keys/suspend", scope);
      toast(`Suspended ${title}.`);
      changed();
    }
  });
}
function confirmResume({ session, scope, title, editions, changed }) {
  ask({
    title: `Resume ${title}?`,
    body: [
      h("p", {}, "Suspended keys are released again, as their policies allow. Revoked keys stay revoked."),
      keysByEdition(editions.filter((edition) => edition.suspended))
    ],
    verb: "Resume",
    async act() {
      await session.send("POST", "/rcp/keys/resume", scope);
      toast(`Resumed ${title}.`);
      changed();
    }
  });
}
async function editPolicies({ session, scope, title, editions, changed }) {
  const sources = [];
  let [compared, skipped] = [0, false];
  for (const { prefix, edition, policy } of editions.filter(({ keys }) => keys > 0)) {
    if (policy) {
      sources.push({ label: `Edition ${edition}`, policy });
      continue;
    }
    const found = /* @__PURE__ */ new Map();
    let after = "";
    do {
      const { keys, next } = await listKeys(session, { prefix, exact: true, after, limit: 1e3 });
      for (const key of keys) {
        const entry = found.get(key.policy_id) ?? { policy: key.policy, first: key.path || key.key_id, count: 0 };
        found.set(key.policy_id, { ...entry, count: entry.count + 1 });
      }
      [after, compared] = [next, compared + keys.length];
    } while (after && compared < keysCompared);
    skipped ||= Boolean(after);
    for (const { policy: policy2, first, count } of found.values()) {
      sources.push({ label: `${count > 1 ? plural(count, "key") : first} of edition ${edition}`, policy: policy2 });
    }
  }
  if (sources.length === 0) throw new Error(`There is no live key in ${title}.`);
  const unseen = skipped ? ` Only ${figure(compared)} of the keys that differ were compared.` : "";
  const note = `Only what you change here changes, for ${plural(keysIn(editions), "key")}.${unseen}`;
  editPolicy(session, {
    target: scope,
    title: `Policy of ${title}`,
    owner: editions[0].tenant_id,
    sources,
    note,
    changed
  });
}
function actionButtons(target) {
  const { session, scope, editions } = target;
  const noun = scope.exact ? `edition ${editions[0].edition}` : "workbook";
  const standing = editions.filter(({ state }) => state !== "revoked");
  const action = (label, open, style) => button(
    label,
    () => listEditions(session, scope).then((current) => open({ ...target, editions: current })).catch((error) => toast(error.message)),
    { class: style }
  );
  return [
    keysIn(editions) > 0 && action(`Edit ${noun} policy`, editPolicies),
    standing.some(({ suspended }) => !suspended) && action(`Suspend ${noun}`, confirmSuspend),
    editions.some(({ suspended }) => suspended) && action(`Resume ${noun}`, confirmResume),
    standing.length > 0 && action(`Revoke ${noun}`, confirmRevoke, "danger")
  ];
}

// console/share/files.js
var maxFiles = 65e3;
var maxSize = 4e9;
function pickedFiles(list) {
  return Array.from(list, (file) => [file.webkitRelativePath || file.name, file]);
}
async function walk(entry, found) {
  if (found.length > maxFiles) return;
  if (entry.isFile) {
    const file = await new Promise((...settle) => (
      /** @type {FileSystemFileEntry} */
      entry.file(...settle)
    ));
    found.push([entry.fullPath.slice(1), file]);
    return;
  }
  const reader = (
    /** @type {FileSystemDirectoryEntry} */
    entry.createReader()
  );
  for (let some; (some = await new Promise((...settle) => reader.readEntries(...settle))).length > 0; ) {
    for (const child of some) await walk(child, found);
  }
}
async function droppedFiles(transfer) {
  const entries = [...transfer.items].flatMap((item) => item.webkitGetAsEntry() ?? []);
  if (entries.length === 0) return pickedFiles(transfer.files);
  const found = [];
  for (const entry of entries) await walk(entry, found);
  return found;
}
function choose(found) {
  if (found.length > maxFiles) throw new Error("these are too many files for a browser: use keyturn share");
  if (found.some(([, file]) => file.name === ".keyturnignore")) {
    throw new Error("this folder has a .keyturnignore, which only keyturn share follows: use that");
  }
  const top = found[0]?.[0].split("/")[0] ?? "";
  const root = found.every(([path]) => path.startsWith(`${top}/`)) ? `${top}/` : "";
  const leftOut = /* @__PURE__ */ new Set();
  const kept = found.filter(([path]) => {
    const hidden = /^.*?\/\.[^/]*/.exec(path);
    if (hidden) leftOut.add(hidden[0].slice(root.length));
    return !hidden;
  });
  if (kept.length === 0) throw new Error("there is no file to share");
  const paths = kept.map(([path]) => path.slice(root.length));
  checkPaths(paths);
  const size = kept.reduce((sum, [, file]) => sum + file.size, 0);
  if (size > maxSize) throw new Error("more than 4 GB is too much for a browser: use keyturn share");
  const name = root ? top : paths.length === 1 ? top.replace(/(?<=.)\.[^.]*$/, "") : "";
  return { name, files: new Map(paths.map((path, i) => [path, kept[i][1]])), size, leftOut: [...leftOut] };
}

// console/share/inherit.js
function mayBeWider(policy, old) {
  const grants = ({ tenants = [], users = [], scopes = [] }) => [tenants, users, scopes].flatMap((list, kind) => list.map((grant) => kind + JSON.stringify(grant)));
  const [given, had] = [grants(policy), new Set(grants(old))];
  const beyondTenant = policy.tenants?.length || policy.users?.some((user) => typeof user !== "string");
  const admitsMore = had.size > 0 ? given.length === 0 || given.some((grant) => !had.has(grant)) : beyondTenant;
  const limits = (of) => [
    of.max_opens ?? Infinity,
    of.max_releases ?? Infinity,
    of.expires_at ? Date.parse(of.expires_at) : Infinity,
    of.not_before ? Math.min(Date.now() - Date.parse(of.not_before), 0) : 0
  ];
  const before = limits(old);
  return Boolean(admitsMore) || limits(policy).some((limit, i) => limit > before[i]);
}
function lastEdition(editions) {
  const last = editions.findLast(({ state }) => state !== "reserved");
  const live = editions.findLast(({ state }) => state === "live");
  if (!last || !live || last === live) return last;
  return last.policy && live.policy && !mayBeWider(last.policy, live.policy) && !live.wrapped ? last : live;
}
function nextPolicy(last, changes) {
  if (last?.wrapped || last?.policy?.wrapped_only) {
    throw new Error(
      `the edition ${last.prefix} is for named recipients, and sharing would hand the server the new keys. Use another name, or mail it as a page with keyturn seal --html`
    );
  }
  if (last && !last.policy) {
    throw new Error(`the keys of ${last.prefix} differ in policy, so there is none to keep: use another name`);
  }
  const policy = { ...last?.policy, ...changes, track_readers: true };
  if (policy.expires_at && Date.parse(policy.expires_at) <= Date.now()) {
    throw new Error("nobody could open it, since its expiry has passed: choose another");
  }
  return policy;
}

// console/share/links.js
var linksAtOnce = 40;
var maxNameBytes = 256;
function checkName(name) {
  if (utf8(name).length > maxNameBytes || /\p{Cc}/u.test(name)) {
    throw new Error(`the name "${name.slice(0, 40)}" is too long, or holds a control character`);
  }
  return name;
}
function readersField(required) {
  const box = h("textarea", { name: "readers", rows: 3, required, spellcheck: "false", autocapitalize: "none" });
  return {
    element: field("Readers", box, "A name or a mail address on each line. No mail is sent: you pass the links on."),
    read() {
      const names = box.value.split("\n").flatMap((line) => /@.*@/.test(line) ? line.split(/(?<=@[^\s,;]+)[\s,;]+/) : line).map((name) => checkName(name.replace(/[\s,;]+$/, "").trim()));
      return [...new Set(names.filter(Boolean))];
    }
  };
}
function showLinks(workbook, links, address, problem) {
  const rows = links.map(({ reader, token, again }) => {
    const text = h("pre", { class: "commands secret" }, `${address}/s#${token}`);
    const note = again && "Earlier links of this reader still work.";
    const name = twoLines(h("strong", {}, reader), note);
    return h("li", {}, name, copyButton(text, { "aria-label": `Copy the link of ${reader}` }), text);
  });
  const all = links.map(({ reader, token }) => `${reader}	${address}/s#${token}
`).join("");
  const list = h("ul", { class: "links" }, rows);
  const isLocal = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(address).hostname);
  const unreachable = `Readers on other machines cannot reach ${address}. Start the server with --public-url.`;
  ask({
    title: `Links to ${workbook}`,
    body: [
      h("p", {}, "Copy them now: they are not shown again. A link opens the workbook for whoever holds it."),
      problem && h("p", { class: "notice bad" }, `Not every link was made. ${problem}`),
      isLocal && h("p", { class: "notice warn" }, unreachable),
      list,
      links.length > 1 && h("div", {}, copyButton(list, { label: "Copy all", text: all }))
    ],
    verb: "Done"
  });
}
async function makeLinks(session, workbook, readers) {
  const address = await session.publicAddress();
  const links = [];
  let problem = "";
  try {
    for (let start2 = 0; start2 < readers.length; start2 += linksAtOnce) {
      const request = { workbook, readers: readers.slice(start2, start2 + linksAtOnce) };
      links.push(...(await session.send("POST", "/share/links", {}, request)).links);
    }
  } catch (error) {
    if (links.length === 0) throw error;
    problem = explain(error);
  }
  return () => showLinks(workbook, links, address, problem);
}
function addReaders(session, workbook, changed) {
  const readers = readersField(true);
  ask({
    title: `Add readers to ${workbook}`,
    body: readers.element,
    verb: "Make links",
    async act() {
      if (readers.read().length === 0) throw new Error("name a reader");
      (await makeLinks(session, workbook, readers.read()))();
      changed();
    }
  });
}
function confirmCutOff(session, workbook, reader, changed) {
  ask({
    title: `Cut ${reader} off?`,
    body: [
      h("p", {}, `Every link of this reader to ${workbook} ends for good, at the reader's next request.`),
      h("p", { class: "muted" }, "No other reader is touched. What this one has saved stays readable.")
    ],
    verb: "Cut off",
    danger: true,
    async act() {
      await session.send("DELETE", "/share/links", { workbook, reader });
      toast(`Cut ${reader} off from ${workbook}.`);
      changed();
    }
  });
}
async function opensByName(session, prefix) {
  const opens = /* @__PURE__ */ new Map();
  let after = "";
  do {
    const page = await session.get("/rcp/readers", { prefix, after, limit: 1e3 });
    for (const reader of page.readers) if (!reader.tenant_id) opens.set(reader.user_id, reader);
    after = page.next;
  } while (after);
  return opens;
}
function linkTable(links, opens, cutOff) {
  const rows = links.filter(({ reader }, i) => reader !== links[i - 1]?.reader);
  return table(rows, {
    Reader: ({ reader }) => h("strong", {}, reader),
    Opens: ({ reader }) => opens.has(reader) ? figure(opens.get(reader)?.opens ?? 0) : badge("not opened"),
    "Last open": ({ reader }) => {
      const last = opens.get(reader)?.last_open;
      return last ? twoLines(when(last), fullDate(last)) : "\u2013";
    },
    Shared: (link) => twoLines(when(link.created_at), `by ${link.shared_by}`),
    "": ({ reader }) => button("Cut off", () => cutOff(reader), { class: "quiet danger", "aria-label": `Cut ${reader} off` })
  });
}
async function linksPanel(session, workbook) {
  const first = await session.get("/share/links", { workbook, limit: 1 }).catch((error) => ["bad_request", "not_found"].includes(error.code) ? { links: [] } : Promise.reject(error));
  if (!first.edition && first.links.length === 0) return null;
  const pages = new Pages(async (after) => {
    const [{ links, next }, opens] = await Promise.all([
      session.get("/share/links", { workbook, after, limit: pageSize }),
      opensByName(session, workbook)
    ]);
    const cutOff = (reader) => confirmCutOff(session, workbook, reader, pages.reload);
    return { content: links.length > 0 ? linkTable(links, opens, cutOff) : nothing("user", "Nobody has a link"), next };
  });
  const actions = h(
    "div",
    { class: "actions" },
    button("Refresh", pages.reload, { class: "quiet" }),
    button("Add readers", () => addReaders(session, workbook, pages.reload)),
    button("Share new files", () => location.hash = `share?${new URLSearchParams({ name: workbook })}`)
  );
  return panel("Links", actions, pages.element);
}

// client/stream.js
var streamAlgorithm = "aes-256-gcm-hkdf-1mb";
var magic = "ktstream1";
var tinkHeader = 40;
var tagSize = 16;
var segmentSize = 2 ** 20;
var segmentContent = segmentSize - tagSize;
var contentStart = (n) => Math.max(n * segmentContent - tinkHeader, 0);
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
async function* sealStream(content, key, keyId) {
  const header = concat(utf8(magic), Uint8Array.of(tinkHeader), crypto.getRandomValues(new Uint8Array(tinkHeader - 1)));
  const segmentKey = await deriveKey(header, key, keyId, "encrypt");
  yield header;
  for (let n = 0, isLast = false; !isLast; n++) {
    isLast = contentStart(n + 1) >= content.size;
    const plain = await content.slice(contentStart(n), contentStart(n + 1)).arrayBuffer();
    yield new Uint8Array(
      await subtle().encrypt({ name: "AES-GCM", iv: nonceOf(header, n, isLast) }, segmentKey, plain)
    );
  }
}

// reader/save.js
function words(...values) {
  return Uint8Array.from(values.flatMap((value) => [value & 255, value >>> 8]));
}
function halves(value) {
  return [value & 65535, value >>> 16];
}
function zipAround(entries, date) {
  const day2 = Math.max(1980, date.getFullYear()) - 1980 << 9 | date.getMonth() + 1 << 5 | date.getDate();
  const time = date.getHours() << 11 | date.getMinutes() << 5;
  const utf8Names = 2048;
  const body = [];
  const directory = [];
  let offset = 0;
  let directorySize = 0;
  for (const { path, content, size, crc } of entries) {
    const name = utf8(path);
    const shared = [20, utf8Names, 0, time, day2, ...halves(crc), ...halves(size), ...halves(size), name.length, 0];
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

// console/share/seal.js
var manifestName = "manifest.json";
function userManifestName(paths) {
  const taken = new Set(Array.from(paths, (path) => path.split("/")[0]));
  if (!taken.has(manifestName)) return void 0;
  let name = "manifest.user.json";
  for (let n = 2; taken.has(name); n++) name = `manifest.user-${n}.json`;
  return name;
}
async function entryOf(path, pieces, advanced) {
  const blobs = [];
  let crc = 0;
  for await (const piece of pieces) {
    blobs.push(new Blob([unshared(piece)]));
    crc = crc32(piece, crc);
    advanced?.(piece.length);
  }
  const content = new Blob(blobs);
  return { path, content, size: content.size, crc };
}
async function sealFiles(workbook, edition, files, advanced) {
  const userManifest = userManifestName(files.keys());
  const keys = [];
  const refs = [];
  const entries = [];
  for (const [path, file] of files) {
    const id = `${edition}:${toBase64url(utf8(path))}`;
    const key = crypto.getRandomValues(new Uint8Array(32));
    const name = path.replace(/^manifest\.json(?=\/|$)/, userManifest ?? "");
    const entry = await entryOf(name, sealStream(file, key, id), advanced).catch((cause) => {
      throw new Error(`the file ${path} cannot be read. If it has changed, choose the files again`, { cause });
    });
    entries.push(entry);
    keys.push({ key_id: id, key: toBase64(key) });
    refs.push([name, { key_id: id, algo: streamAlgorithm }]);
  }
  const now = /* @__PURE__ */ new Date();
  const manifest = {
    id: workbook,
    format: "wbundle/1",
    created: Math.floor(now.getTime() / 1e3),
    posture: "gated_route",
    user_manifest: userManifest,
    key_refs: Object.fromEntries(refs)
  };
  entries.push(await entryOf(manifestName, [utf8(JSON.stringify(manifest))]));
  return { keys, bundle: new Blob(zipAround(entries, now), { type: "application/zip" }) };
}

// console/share/publish.js
var keysAtOnce = 100;
async function escrow(session, keys, policy) {
  for (let start2 = 0; start2 < keys.length; start2 += keysAtOnce) {
    const terms = start2 === 0 ? { policy, reserved: true } : { follows: keys[0].key_id };
    await session.send("POST", "/rcp/keys", {}, { keys: keys.slice(start2, start2 + keysAtOnce), ...terms });
  }
}
async function withdraw(session, workbook, edition, cause) {
  const scope = { prefix: edition, exact: true };
  try {
    if ((await session.get("/share/links", { workbook, limit: 1 })).edition === edition) return;
    const [left] = await listEditions(session, scope);
    if (left?.keys > 0) await session.send("DELETE", "/rcp/keys", scope);
  } catch {
    throw new Error(`${explain(cause)} It is not known whether ${edition} was published: share it again`, { cause });
  }
  throw cause;
}
async function publish(session, workbook, { files, size }, { policy, from }, report) {
  subtle();
  const { prefix: edition } = await session.send("POST", "/rcp/editions", {}, { prefix: workbook });
  let sealed = 0;
  const { keys, bundle } = await sealFiles(
    workbook,
    edition,
    files,
    (bytes) => report("Sealing\u2026", (sealed += bytes) / Math.max(size, sealed))
  );
  try {
    report("Escrowing the keys\u2026");
    await escrow(session, keys, policy);
    report("Uploading\u2026");
    await session.send("PUT", "/share/content", { edition, from }, bundle);
  } catch (error) {
    await withdraw(session, workbook, edition, error);
  }
}

// console/share/view.js
var day = 864e5;
function dropZone(changed) {
  const status = h("div", { class: "lines", role: "status" }, h("strong", {}, "Drop files or a folder here"));
  let takes = 0;
  const take = async (found) => {
    const own = ++takes;
    changed(null);
    try {
      const files = await found;
      if (own !== takes) return;
      const chosen = choose(files);
      fill(
        status,
        h("strong", {}, `${plural(chosen.files.size, "file")} \xB7 ${byteSize(chosen.size)}`),
        h("small", {}, shortList([...chosen.files.keys()].sort())),
        chosen.leftOut.length > 0 && h("small", {}, `Hidden, and left out: ${shortList(chosen.leftOut)}`)
      );
      changed(chosen);
    } catch (error) {
      fill(status, h("p", { class: "notice bad" }, explain(error)));
    }
  };
  const picker = (label, webkitdirectory) => {
    const input = h("input", { type: "file", multiple: true, hidden: true, webkitdirectory });
    input.onchange = () => {
      if (input.files?.length) take(pickedFiles(input.files));
      input.value = "";
    };
    return [button(label, () => input.click()), input];
  };
  const pickers = h("div", { class: "actions" }, picker("Choose files", false), picker("Choose a folder", true));
  const zone = h("div", { class: "drop" }, icon("file"), status, pickers);
  zone.ondragover = (event) => {
    event.preventDefault();
    zone.classList.add("over");
  };
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    if (event.dataTransfer) take(droppedFiles(event.dataTransfer));
  };
  return zone;
}
function expiryField(again) {
  const span = choice("expires", {
    ...again && { kept: "As before" },
    "1d": "In a day",
    "7d": "In 7 days",
    "14d": "In 14 days",
    "30d": "In 30 days",
    "90d": "In 90 days",
    date: "After a day that I choose",
    never: "Never"
  });
  span.value = again ? "kept" : "14d";
  const date = h("input", { type: "date", name: "last-day", "aria-label": "The last day", hidden: true });
  span.oninput = () => date.hidden = !(date.required = span.value === "date");
  return {
    element: h("div", { class: "part" }, field("Expires", span), date),
    /** @returns {Policy} */
    read() {
      if (span.value === "kept") return {};
      if (span.value === "never") return { expires_at: void 0 };
      const end = span.value === "date" ? `${date.value}T23:59:59` : Date.now() + day * parseInt(span.value);
      return { expires_at: new Date(end).toISOString().replace(/\.\d+/, "") };
    }
  };
}
async function confirmEdition(session, workbook, last, policy) {
  const { links, next } = await session.get("/share/links", { workbook, limit: 1e3 });
  const readers = shortList([...new Set(links.map(({ reader }) => reader))]) + (next ? ", and others" : "");
  const ends = policy.expires_at ? `expires on ${fullDate(policy.expires_at)}` : "never expires";
  const who = readers ? `The links of ${readers} will open these files instead.` : "Nobody has a link to it yet.";
  return new Promise(
    (answer) => ask({
      title: `Publish a new edition of ${workbook}?`,
      body: [
        h("p", {}, h("strong", {}, `${workbook} exists already. `), who),
        h("p", { class: "muted" }, `The new edition ${ends}. The rest of its policy is edition ${last.edition}'s.`),
        last.suspended && h("p", { class: "notice warn" }, `Edition ${last.edition} is suspended.`)
      ],
      verb: "Publish",
      act: async () => answer(true)
    }).addEventListener("close", () => answer(false))
  );
}
function progressBar() {
  const label = h("span", { role: "status" });
  const bar = h("progress", { "aria-label": "Progress" });
  const element = h("div", { class: "progress", hidden: true }, label, bar);
  const warn = (event) => event.preventDefault();
  return {
    element,
    /** @param {string} step @param {number} [fraction] */
    report(step, fraction) {
      addEventListener("beforeunload", warn);
      element.hidden = false;
      if (label.textContent !== step) fill(label, step);
      if (fraction === void 0) bar.removeAttribute("value");
      else bar.value = fraction;
    },
    end() {
      removeEventListener("beforeunload", warn);
      element.hidden = true;
    }
  };
}
function goToWorkbook(name) {
  const hash = `#workbooks?${new URLSearchParams({ name })}`;
  if (location.hash === hash) return void 0;
  location.hash = hash;
  return new Promise((changed) => addEventListener("hashchange", changed, { once: true }));
}
function shareView(session, given) {
  let chosen = null;
  let suggested = "";
  const name = h("input", {
    name: "name",
    value: given,
    required: true,
    readonly: Boolean(given),
    autocomplete: "off"
  });
  const from = h("input", { name: "from", placeholder: session.caller.user_id });
  const zone = dropZone((files) => {
    chosen = files;
    if (files && name.value === suggested) name.value = suggested = files.name;
  });
  const [readers, expiry, progress] = [readersField(false), expiryField(Boolean(given)), progressBar()];
  const share = async () => {
    const [files, workbook, names] = [chosen, name.value.trim(), readers.read()];
    const sender = checkName(from.value.trim());
    if (!files) throw new Error("choose the files to share");
    if (/~\d+$/.test(workbook)) throw new Error("a name that ends in ~ and a number means an edition: use another");
    const last = lastEdition(await listEditions(session, { prefix: workbook, exact: false }));
    const policy = nextPolicy(last, expiry.read());
    if (last && !await confirmEdition(session, workbook, last, policy)) return;
    await publish(session, workbook, files, { policy, from: sender }, progress.report).finally(progress.end);
    let tell = () => toast(`Shared ${plural(files.files.size, "file")} as ${workbook}.`);
    if (names.length > 0) {
      tell = await makeLinks(session, workbook, names).catch((error) => () => {
        ask({ title: `${workbook} is published, but no link was made`, body: h("p", {}, explain(error)), verb: "OK" });
      });
    }
    await goToWorkbook(workbook);
    tell();
  };
  const form = actionForm(
    [
      zone,
      h("div", { class: "pair" }, field("Name", name, "Readers see it."), expiry.element),
      readers.element,
      field("From", from, "Optional. Readers are told who shared it."),
      progress.element
    ],
    h("button", { class: "primary" }, "Seal and share"),
    // The sender may have gone to another view, where the form cannot show why it failed.
    () => share().catch((error) => form.isConnected ? Promise.reject(error) : toast(explain(error)))
  );
  return [
    heading(
      given ? `Share new files as ${given}` : "Share",
      "Files are sealed in this browser, and only ciphertext is uploaded. Each reader gets a link of their own."
    ),
    h("section", { class: "card share" }, form)
  ];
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
  const label = `Sign in with ${new URL(provider.authorization_endpoint).hostname}`;
  return actionForm(null, h("button", { class: "primary" }, label), () => goToProvider(provider));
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

// client/client.js
var batchCount = 1e3;
var batchBytes = 16e5;
var maxKeysOpened = 1e6;
function* batches(items) {
  for (let start2 = 0, end = 0; start2 < items.length; start2 = end) {
    for (let bytes = 0; end < items.length && end - start2 < batchCount && bytes < batchBytes; end++) {
      bytes += utf8(JSON.stringify(items[end])).length;
    }
    yield items.slice(start2, end);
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
    const timeout2 = attemptTimeout + distinct.length;
    const body = { key_ids: distinct, did: identity?.did };
    const { keys, refused } = await this.request("POST", "/rcp/keys/open", body, { timeout: timeout2 }) ?? {};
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

// console/session.js
var longTimeout = 30 * 6e4;
var uploadTimeout = 24 * 60 * 6e4;
var Session = class _Session {
  #client;
  #expired;
  /** @param {Client} client @param {Status} status @param {() => void} expired */
  constructor(client, status, expired) {
    this.#client = client;
    this.#expired = expired;
    this.caller = status.caller;
    this.version = status.version;
    this.isOperator = status.caller.role === "operator";
  }
  /**
   * @param {string | (() => Promise<string>)} token
   * @param {() => void} expired called once the token stops working
   */
  static async signIn(token, expired) {
    const client = new Client({ url: serverAddress, token, attempts: 1 });
    const status = await client.request("GET", "/admin/status").catch((error) => {
      throw error.code === "forbidden" ? new Error("this token is valid, but the console needs an admin's") : error;
    });
    return new _Session(client, status, expired);
  }
  /** Returns the address to put in links. @returns {Promise<string>} */
  async publicAddress() {
    const handshake = await this.get("/.well-known/workbooks-runtime").catch(
      (error) => error.code === "unavailable" ? Promise.reject(error) : {}
    );
    return handshake.public_url ?? this.#client.url;
  }
  /** @param {string} path @param {Query} [query] */
  get(path, query) {
    return this.send("GET", path, query);
  }
  /**
   * @param {string} method
   * @param {string} path
   * @param {Query} [query]
   * @param {unknown} [body]
   */
  async send(method, path, query = {}, body) {
    const search = String(
      new URLSearchParams(
        Object.entries(query).flatMap(
          ([name, value]) => value === "" || value === false ? [] : [[name, String(value)]]
        )
      )
    );
    const timeout2 = body instanceof Blob ? uploadTimeout : longTimeout;
    try {
      return await this.#client.request(
        method,
        search ? `${path}?${search}` : path,
        body,
        method === "GET" && path !== "/admin/readers" ? {} : { timeout: timeout2 }
      );
    } catch (error) {
      if (error instanceof KeyturnError && error.code === "unauthorized") this.#expired();
      throw error;
    }
  }
};

// console/sign-in.js
function brand() {
  return h("div", { class: "brand" }, h("span", { class: "mark" }, icon("key")), "keyturn");
}
async function signIn(signedIn) {
  if (!isReturning()) return showChoices(signedIn);
  showCard(h("p", { role: "status" }, "Signing in\u2026"));
  try {
    await start(await finishSignIn(), signedIn);
  } catch (error) {
    showChoices(signedIn, explain(error));
  }
}
async function start(token, signedIn) {
  let active = true;
  const expired = () => {
    if (active) showChoices(signedIn, "Your token is no longer accepted. Sign in again.");
    active = false;
  };
  signedIn(await Session.signIn(token, expired));
}
function showChoices(signedIn, notice = "") {
  const token = h("input", { id: "token", type: "password", autocomplete: "off", required: true });
  const submit = h("button", { class: "primary" }, "Sign in");
  const form = actionForm(
    field("Admin token", token, "Kept in memory only: a reload signs you out."),
    submit,
    async () => {
      await start(token.value, signedIn);
      token.value = "";
    }
  );
  showCard(notice && h("p", { class: "notice warn", role: "alert" }, notice), form);
  token.focus();
  findProvider().then(
    (provider) => {
      if (!provider) return;
      form.before(providerForm(provider));
      submit.className = "";
    },
    (error) => error.status && form.before(h("p", { class: "notice warn" }, explain(error)))
  );
}
function showCard(...children) {
  window.onhashchange = null;
  document.title = "Sign in \xB7 keyturn";
  fill(
    document.body,
    h(
      "main",
      { class: "sign-in stack" },
      brand(),
      h(
        "div",
        { class: "card stack" },
        h("div", {}, h("h1", {}, "Sign in"), h("p", { class: "muted" }, serverAddress)),
        children
      ),
      h(
        "small",
        {},
        "No token? On the server, run",
        h("br"),
        h("code", {}, "keyturn token create --user you --role admin")
      )
    )
  );
}

// console/streams.js
function confirmCloseStream(session, stream, changed) {
  ask({
    title: `Close this stream of ${stream.user_id}?`,
    body: h("p", {}, "The device gets no further keys on it. It can connect again: to keep it out, block the user."),
    verb: "Close stream",
    danger: true,
    async act() {
      const { closed } = await session.send("DELETE", `/admin/streams/${encodeURIComponent(stream.id)}`);
      toast(closed ? `Closed a stream of ${stream.user_id}.` : "That stream had ended already.");
      changed();
    }
  });
}
function streamsView(session) {
  const region = new Region(async () => {
    const { listening, total, streams } = await session.get("/admin/streams", { limit: 100 });
    if (!listening) {
      return nothing(
        "pulse",
        "Streams are off",
        "Give the server an address for them.",
        commands("keyturn serve --quic-listen 127.0.0.1:7412")
      );
    }
    if (total === 0) {
      return nothing("pulse", "No device is connected", "A stream shows here while a device plays a blob.");
    }
    return [
      h(
        "div",
        { class: "heading" },
        h("h2", {}, plural(total, "open stream"), total > streams.length && `, the first ${streams.length} shown`),
        badge("Live", "good")
      ),
      table(streams, {
        User: (stream) => twoLines(h("strong", {}, stream.user_id), stream.tenant_id),
        Device: (stream) => twoLines(shortDID(stream.node_id), stream.address),
        Opened: (stream) => when(stream.opened_at),
        Epoch: (stream) => stream.epoch_id,
        Envelopes: (stream) => figure(stream.envelopes),
        "": (stream) => button("Close", () => confirmCloseStream(session, stream, region.reload), {
          class: "quiet danger",
          "aria-label": `Close a stream of ${stream.user_id}`
        })
      })
    ];
  }).live();
  return [
    heading("Streams", "The devices that are receiving keys for media from this server."),
    h("section", { class: "card" }, region.element)
  ];
}

// console/readers.js
function coverage({ editions, untracked, audit_since: since }) {
  if (untracked === 0) {
    return editions > 0 && h("small", {}, "These counts are exact, from when tracking was turned on.");
  }
  const which = untracked < editions ? `Readers are not tracked in ${figure(untracked)} of ${plural(editions, "edition")}. Those` : "Readers are not tracked here. They";
  const reach = since ? `reaches back to ${fullDate(since)}` : "is empty";
  return h(
    "p",
    { class: "notice info" },
    `${which} come from this node's audit log, which ${reach}. For exact counts, turn on Track readers in the policy.`
  );
}
function moment(time) {
  return twoLines(when(time), fullDate(time));
}
function readerTable(readers) {
  return table(readers, {
    Reader: (reader) => twoLines(h("strong", {}, reader.user_id), reader.tenant_id),
    Opens: (reader) => figure(reader.opens),
    "First open": (reader) => moment(reader.first_open),
    "Last open": (reader) => moment(reader.last_open)
  });
}
function readerPages(session) {
  let kept;
  return async (scope, cursor) => {
    const { after, start: start2 } = cursor ? JSON.parse(cursor) : { after: "", start: 0 };
    if (!cursor || !kept || kept.after !== after) {
      kept = { after, report: session.get("/admin/readers", { ...scope, after }) };
      kept.report.catch(() => kept = void 0);
    }
    const report = await kept.report;
    const end = start2 + pageSize;
    const readers = report.readers.slice(start2, end);
    const following = end < report.readers.length ? { after, start: end } : report.next && { after: report.next, start: 0 };
    const empty = nothing("user", cursor ? "No more readers" : "No open is on record");
    return {
      content: [coverage(report), readers.length > 0 ? readerTable(readers) : empty],
      next: following && JSON.stringify(following)
    };
  };
}

// console/workbook.js
async function findKeys(session, scope, search, after, wanted) {
  if (!search) return listKeys(session, { ...scope, after, limit: pageSize });
  const ids = [];
  let next = after;
  do {
    const page = await session.get("/admin/paths", { ...scope, search, after: next, limit: pageSize - ids.length });
    ids.push(...page.key_ids);
    next = page.next;
  } while (next && ids.length < pageSize && wanted());
  const described = await Promise.all(ids.map((id) => listKeys(session, { key_id: id })));
  return { keys: described.flatMap((page) => page.keys), next };
}
function editionLabel({ edition, keys, state, suspended }) {
  const holds = state === "live" ? plural(keys, "key") : state;
  return `Edition ${edition} \xB7 ${holds}${suspended && state !== "revoked" ? " \xB7 suspended" : ""}`;
}
function notices(editions, noun) {
  const standing = editions.filter(({ state }) => state !== "revoked");
  if (standing.length === 0) return [h("p", { class: "notice bad" }, `This ${noun} is revoked.`)];
  const named = (some) => `edition${some.length > 1 ? "s" : ""} ${shortList(some.map(({ edition }) => String(edition)))}`;
  const suspended = standing.filter((edition) => edition.suspended);
  const live = editions.filter(({ keys }) => keys > 0);
  const differing = differingFields(live.flatMap(({ policy }) => policy ?? []));
  const mixed = live.filter(({ policy }) => !policy);
  const suspension = suspended.length === standing.length ? `This ${noun} is suspended: no key is released until it is resumed.` : `Suspended: ${named(suspended)}. The others are released as their policies allow.`;
  const differences2 = [
    differing.length > 0 && `The editions' policies differ in: ${differing.map((name) => fieldLabels[name]).join(", ")}.`,
    mixed.length > 0 && `Not all keys of ${named(mixed)} have the same policy.`
  ].filter(Boolean);
  return [
    suspended.length > 0 && h("p", { class: "notice warn" }, suspension),
    differences2.length > 0 && h("p", { class: "notice info" }, differences2.join(" "))
  ];
}
function workbookView(session, name) {
  const whole = { prefix: name, exact: false };
  let scope = whole;
  let shown = "Keys";
  const readersPage = readerPages(session);
  const changed = () => Promise.all([top.reload(), pages.reload()]);
  const box = searchBox("Search by path", () => pages.restart());
  const top = new Region(async () => {
    const [editions, links] = await Promise.all([listEditions(session, whole), linksPanel(session, name)]);
    if (editions.length === 0) return heading(name, "There is no such workbook.");
    const live = editions.filter(({ keys }) => keys > 0).length;
    const [{ tenant_id: tenant }] = editions;
    const about = `${plural(keysIn(editions), "live key")} in ${plural(live, "edition")} \xB7 tenant ${tenant}`;
    const chosen = editions.filter(({ prefix }) => !scope.exact || prefix === scope.prefix);
    const title = scope.exact ? `edition ${chosen[0].edition} of ${name}` : name;
    const tab = (label, own, style) => button(
      label,
      () => {
        scope = own;
        return Promise.all([top.reload(), pages.restart()]);
      },
      { class: style, "aria-pressed": String(own.prefix === scope.prefix && own.exact === scope.exact) }
    );
    return [
      heading(name, about, actionButtons({ session, scope, title, editions: chosen, changed })),
      h(
        "div",
        { class: "actions tabs", role: "group", "aria-label": "Editions" },
        tab("All editions", whole),
        editions.map((edition) => {
          const style = edition.suspended && edition.state !== "revoked" ? "suspended" : edition.state;
          return tab(editionLabel(edition), { prefix: edition.prefix, exact: true }, style);
        })
      ),
      ...notices(chosen, scope.exact ? "edition" : "workbook"),
      !scope.exact && links
    ];
  });
  const pages = new Pages(async (after, wanted) => {
    if (shown === "Readers") return readersPage(scope, after);
    const search = box.value.trim();
    const { keys, next } = await findKeys(session, scope, search, after, wanted);
    let empty = nothing(
      "lock",
      "No live keys",
      `Nothing sealed ${scope.exact ? "in this edition" : "under this name"} opens any more.`
    );
    if (search || after) empty = nothing("file", after ? "No more keys" : "No path matches");
    return { content: keys.length > 0 ? keyTable(session, keys, changed) : empty, next };
  });
  const listTabs = ["Keys", "Readers"].map(
    (label) => button(
      label,
      () => {
        shown = label;
        box.hidden = shown !== "Keys";
        for (const tab of listTabs) tab.ariaPressed = String(tab.textContent === shown);
        return pages.restart();
      },
      { "aria-pressed": String(label === shown) }
    )
  );
  const lists = h("div", { class: "actions tabs", role: "group", "aria-label": "List" }, listTabs);
  return [
    h("a", { class: "back", href: "#workbooks" }, "\u2190 Workbooks"),
    top.element,
    h("section", { class: "card stack" }, h("div", { class: "toolbar" }, lists, box), pages.element)
  ];
}

// console/workbooks.js
function workbookTable(session, workbooks) {
  return table(workbooks, {
    Workbook: ({ name }) => h("a", { class: "name", href: `#workbooks?${new URLSearchParams({ name })}` }, name),
    Tenant: session.isOperator && ((workbook) => workbook.tenant_id),
    State: ({ keys, wrapped, suspended }) => [
      keys === 0 && badge("revoked", "bad"),
      keys > 0 && suspended === 0 && badge("held"),
      suspended > 0 && badge(suspended < keys ? "partly suspended" : "suspended", "warn"),
      " ",
      wrapped > 0 && badge(wrapped < keys ? "partly for named recipients" : "for named recipients", "info")
    ],
    Editions: (workbook) => figure(workbook.editions),
    Keys: ({ keys, revoked }) => [figure(keys), revoked > 0 && h("small", {}, ` \xB7 ${figure(revoked)} revoked`)],
    Changed: (workbook) => when(workbook.updated_at)
  });
}
function keysWithID(session, id) {
  return listKeys(session, { key_id: id }).then(
    ({ keys }) => keys,
    (error) => error.code === "forbidden" ? [] : Promise.reject(error)
  );
}
function workbooksView(session) {
  const box = searchBox("Search by name or key id", () => pages.restart());
  const pages = new Pages(async (after) => {
    const search = box.value.trim();
    const [{ workbooks, next }, keys] = await Promise.all([
      session.get("/admin/workbooks", { search, after, limit: pageSize }),
      search && !after ? keysWithID(session, search) : []
    ]);
    const content = [
      keys.length > 0 && keyTable(session, keys, () => pages.reload()),
      workbooks.length > 0 && workbookTable(session, workbooks)
    ];
    if (content.some(Boolean)) return { content, next };
    return {
      content: search || after ? nothing("box", "No workbook or key matches") : [h("h2", {}, "No workbooks yet. Start here"), firstSteps()],
      next
    };
  });
  return [
    heading("Workbooks", "Everything sealed with keys from this server. The keys themselves are never shown."),
    h("section", { class: "card stack" }, h("div", { class: "toolbar" }, box), pages.element)
  ];
}

// console/main.js
var sections = [
  { path: "overview", label: "Overview", symbol: "chart", view: overviewView },
  { path: "share", label: "Share", symbol: "file", view: shareView },
  {
    path: "workbooks",
    label: "Workbooks",
    symbol: "box",
    view: (session, name) => name ? workbookView(session, name) : workbooksView(session)
  },
  { path: "access", label: "Access", symbol: "user", view: accessView },
  { path: "audit", label: "Audit", symbol: "list", view: auditView },
  { path: "keysets", label: "Keysets", symbol: "clock", view: keysetsView },
  { path: "streams", label: "Streams", symbol: "pulse", view: streamsView }
];
function showConsole(session) {
  const { user_id: user, tenant_id: tenant } = session.caller;
  const links = sections.map(({ path, label, symbol }) => h("a", { href: `#${path}` }, icon(symbol), label));
  const main = h("main", { class: "stack", tabindex: -1 });
  fill(
    document.body,
    h(
      "div",
      { class: "console" },
      h(
        "aside",
        {},
        brand(),
        h("nav", { "aria-label": "Sections" }, links),
        h(
          "div",
          { class: "caller" },
          twoLines(user, session.isOperator ? "All tenants" : `Admin of ${tenant}`),
          button("Sign out", () => location.reload(), { class: "quiet" })
        )
      ),
      main
    ),
    toasts
  );
  const route = () => {
    const [path, query] = location.hash.slice(1).split("?");
    const section = sections.find((candidate) => candidate.path === path) ?? sections[0];
    links.forEach((link, i) => link.ariaCurrent = sections[i] === section ? "page" : null);
    document.title = `${section.label} \xB7 keyturn`;
    document.querySelector("dialog")?.close();
    fill(main, section.view(session, new URLSearchParams(query).get("name") ?? ""));
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  };
  window.onhashchange = route;
  route();
}
signIn(showConsole);
