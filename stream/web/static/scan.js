// The scanning page. The server holds the document; this only shows it, and sends what the user asks for.

import { allowSound, drawCamera, findOutline, signalPage } from "./camera.js";
import { showLarge, zoomIn } from "./compare.js";
import { askForCorners, isAsking } from "./corners.js";
import { choose, chosen, columns, keyOf, listen, placeOf, selection, showPages, tick } from "./pages.js";
import { byId, pause, save } from "./parts.js";

const KEYS = {
  " ": "take", Enter: "take", PageDown: "take", a: "automatic", r: "retake", Delete: "delete", Backspace: "delete",
  u: "undo", t: "turn", c: "corners", f: "finish", e: "enlarge", z: "zoom", p: "add", m: "move", n: "doubt",
  x: "tick", "Control+a": "all", Escape: "cancel", Home: "first", End: "last",
  ArrowLeft: "previous", ArrowRight: "next", ArrowUp: "above", ArrowDown: "below",
  "Shift+ArrowLeft": "earlier", "Shift+ArrowRight": "later",
};
const FOR_A_PAGE = ["retake", "delete", "turn", "earlier", "later", "corners", "zoom", "enlarge", "finish"];

let state = null;
let refusal = "";
let uploading = "";
let isEnlarged = false;
let lastDeleted = [];
let requests = Promise.resolve();

const ids = (pages) => pages.map((page) => page.id);
const button = (order) => document.querySelector(`[data-do=${order}]`);

function say(text) {
  byId("notice").textContent = text;
  byId("notice").hidden = !text;
}

function notice() {
  if (state.done) {
    const end = state.problems.length ? "is written, but something is missing:" : "is finished. To add pages, run the same command again.";
    return [`${state.name} ${end}`, ...state.problems];
  }
  if (state.finishing) return ["Finishing the PDF…"];
  const retake = state.retaking.length && "Lay the sheet down again. Space takes it now, and Esc calls this off.";
  const trouble = state.trouble && `Waiting for ${state.trouble}.`;
  return [refusal || uploading || retake || trouble || chosen()?.warning, ...state.problems];
}

function showChoice() {
  const page = chosen();
  const isLive = state.camera && !(isEnlarged && page);
  byId("camera").hidden = !isLive;
  byId("compare").hidden = isLive;
  if (!state.done) showLarge(isLive ? null : page);
  button("enlarge").ariaPressed = !isLive;
  for (const name of ["tone", "method"]) if (document.activeElement !== byId(name)) byId(name).value = page?.[name] ?? "";
  say(notice().filter(Boolean).join("\n"));
}

function show(next) {
  const before = state;
  state = { ...state, ...next };
  if (next.pages) showPages(state.pages, state.removed);
  const isTaken = before && state.takes > before.takes;
  const newest = () => state.pages.reduce((one, other) => (other.id[0] > one.id[0] ? other : one), state.pages[0]);
  if (isTaken) choose(newest() === state.pages.at(-1) ? null : newest(), true);
  if (isTaken && state.camera) signalPage();
  if (!before && !state.camera) choose(state.pages.find((page) => page.warning) ?? state.pages[0] ?? null);
  document.body.classList.toggle("has-camera", state.camera);
  byId("source").textContent = state.name;
  byId("empty").hidden = state.pages.length > 0;
  byId("empty").textContent = state.camera
    ? "Lay a page under the camera. It is taken as soon as it lies still."
    : `Drop photos here, of up to ${state.largest_upload >> 20} MB each.`;
  for (const control of document.querySelectorAll("[data-do], aside label > *")) {
    const order = control.dataset.do;
    const needsPage = !order || FOR_A_PAGE.includes(order);
    control.disabled = state.finishing || (needsPage && !state.pages.length) || (order === "undo" && !state.undo);
  }
  button("automatic").ariaPressed = state.automatic;
  button("retake").ariaPressed = state.retaking.length > 0;
  showChoice();
}

/** One at a time, so that an older state never follows a newer one. `options` are worked out when its turn comes. */
function ask(path, options) {
  const answered = requests.then(async () => {
    const response = await fetch(`${path}?revision=${state?.revision}`, options?.());
    if (options) refusal = response.ok ? "" : await response.text();
    show(response.ok ? await response.json() : {});
  });
  requests = answered.catch(() => {});
  return answered;
}

const send = (order) => ask("orders", () => ({ method: "POST", body: JSON.stringify(order()) }));

function edit(fields) {
  const pages = ids(selection());
  choose(chosen());
  return send(() => ({ pages, ...fields }));
}

/** `placeAmong` gives, for the pages that stay, how many of them come first. */
function place(placeAmong) {
  const keys = new Set(selection().map(keyOf));
  choose(chosen());
  return send(() => {
    const [moved, others] = [true, false].map((isMoved) => state.pages.filter((page) => keys.has(keyOf(page)) === isMoved));
    return { do: "place", pages: ids(moved), before: others[Math.max(placeAmong(others, moved), 0)]?.id };
  });
}

async function upload(files, insteadOf) {
  const failures = [];
  const inOrder = [...files].sort((one, other) => one.name.localeCompare(other.name, undefined, { numeric: true }));
  for (const [number, file] of inOrder.entries()) {
    uploading = `Sending photo ${number + 1} of ${inOrder.length}…`;
    showChoice();
    const query = new URLSearchParams({ name: file.name, instead_of: insteadOf ?? "" });
    const isTooLarge = file.size > state.largest_upload;
    const response = isTooLarge ? null : await fetch(`photos?${query}`, { method: "POST", body: file }).catch(() => null);
    if (isTooLarge) failures.push(`${file.name} is larger than ${state.largest_upload >> 20} MB.`);
    else if (!response?.ok) failures.push(response ? await response.text() : `${file.name} could not be sent.`);
  }
  [uploading, refusal] = ["", failures.join("\n")];
  await ask("state");
}

function pickFiles(input, insteadOf) {
  input.dataset.insteadOf = insteadOf ?? "";
  input.click();
}

const step = (places) => choose(state.pages[placeOf(chosen()) + places] ?? chosen(), true);

const ORDERS = {
  take: () => state.camera && send(() => ({ do: "take" })),
  automatic: () => state.camera && send(() => ({ do: "automatic" })),
  finish: () => !uploading && send(() => ({ do: "finish" })),
  add: () => pickFiles(byId("files")),
  shoot: () => pickFiles(byId("shot")),
  retake() {
    const page = chosen();
    if (!state.camera) return pickFiles(byId("shot"), keyOf(page));
    isEnlarged = false;
    send(() => (state.retaking.length ? { do: "cancel" } : { do: "retake", page: page.id, wait: true }));
  },
  cancel() {
    tick(state.pages, false);
    if (state.retaking.length) send(() => ({ do: "cancel" }));
  },
  delete() {
    lastDeleted = ids(selection());
    edit({ do: "delete" });
  },
  undo() {
    const pages = lastDeleted.splice(0);
    send(() => (pages.length ? { do: "restore", pages } : { do: "undo" }));
  },
  turn: () => edit({ do: "turn", by: 1 }),
  earlier: () => place((others, moved) => placeOf(moved[0]) - 1),
  later: () => place((others, moved) => placeOf(moved.at(-1)) - moved.length + 2),
  move: () => byId("place").focus(),
  async corners() {
    const page = chosen();
    choose(page);
    const corners = await askForCorners(page).catch((error) => void (refusal = error.message));
    if (corners) await send(() => ({ do: "reshape", page: page.id, corners }));
  },
  enlarge() {
    isEnlarged = !isEnlarged;
    showChoice();
  },
  zoom() {
    if (byId("compare").hidden) ORDERS.enlarge();
    zoomIn();
  },
  doubt() {
    const doubts = state.pages.filter((page) => page.warning);
    choose(doubts.find((page) => placeOf(page) > placeOf(chosen())) ?? doubts[0] ?? chosen(), true);
  },
  tick: () => tick([chosen()]),
  all: () => tick(state.pages, true),
  first: () => choose(state.pages[0], true),
  last: () => choose(state.pages.at(-1), true),
  previous: () => step(-1),
  next: () => step(1),
  above: () => step(-columns()),
  below: () => step(columns()),
};

function perform(order) {
  if (state.camera) allowSound();
  const control = button(order);
  if (control ? !control.disabled : state.pages.length) ORDERS[order]();
}

async function repeat(work, ms, onFailure = () => {}) {
  while (!state?.done) {
    await work()?.catch(onFailure);
    await pause(ms);
  }
}

listen({
  choice: showChoice,
  drop: (gap) => place((others) => others.filter((page) => placeOf(page) < gap).length),
  restore: (page) => send(() => ({ do: "restore", page: page.id })),
});

document.addEventListener("click", (event) => {
  const pressed = event.target.closest("[data-do]");
  if (!pressed || !state) return;
  if (event.detail) pressed.blur(); // after a click, Space must take a page and not press this again
  perform(pressed.dataset.do);
});

document.addEventListener("keydown", (event) => {
  const held = event.ctrlKey || event.metaKey ? "Control+" : event.altKey ? "Alt+" : "";
  const order = KEYS[`${held}${event.shiftKey ? "Shift+" : ""}${event.key}`] ?? KEYS[held + event.key.toLowerCase()];
  const isForButton = event.target.closest("button, summary") && [" ", "Enter"].includes(event.key);
  if (event.key === "Escape") event.target.blur();
  if (!order || !state || isAsking() || isForButton || event.target.closest("select, #place")) return;
  event.preventDefault();
  const isHeldDown = event.repeat && !event.key.startsWith("Arrow"); // a foot rests on its pedal
  if (!isHeldDown) perform(order);
});

for (const name of ["tone", "method"]) {
  byId(name).onchange = () => edit({ do: "style", style: { [name]: byId(name).value || null } });
}
byId("place").onchange = ({ target }) => {
  const number = Math.round(target.valueAsNumber);
  if (number) place(() => number - 1);
  target.value = "";
  target.blur();
};
for (const input of [byId("files"), byId("shot")]) {
  input.onchange = () => {
    upload(input.files, input.dataset.insteadOf);
    input.value = "";
  };
}
document.ondragover = document.ondragleave = document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.toggle("dropping", event.type === "dragover");
  if (event.type === "drop" && state) upload(event.dataTransfer.files);
};

fetch("methods").then(async (names) => byId("method").append(...(await names.json()).map((name) => new Option(name))), () => {});
repeat(() => (state?.camera && !byId("camera").hidden ? drawCamera() : null), 100);
repeat(() => (state?.camera ? findOutline() : null), 1000);
await repeat(() => ask("state"), 250, () => say("The program has stopped. Run the same command again to carry on."));
save(await (await fetch("download")).blob(), state.name);
