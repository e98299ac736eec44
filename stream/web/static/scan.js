// The scanning page. The server holds the document; this only shows it, and sends what the user asks for.

import { allowSound, drawCamera, findOutline, signalPage } from "./camera.js";
import { showLarge, zoomIn } from "./compare.js";
import { askForCorners } from "./corners.js";
import { button, takeOrders } from "./keys.js";
import { notify } from "./notices.js";
import { choose, chosen, columns, keyOf, listen, placeOf, selection, showPages, tick } from "./pages.js";
import { byId, linkTo, pause, save } from "./parts.js";

const KEYS = {
  " ": "take", Enter: "take", PageDown: "take", a: "automatic", r: "retake", Delete: "delete", Backspace: "delete",
  u: "undo", "Control+z": "undo", o: "revert", t: "turn", c: "corners", f: "finish", e: "enlarge", z: "zoom", p: "add", m: "move", n: "doubt",
  x: "tick", "Control+a": "all", Escape: "cancel", Home: "first", End: "last",
  ArrowLeft: "previous", ArrowRight: "next", ArrowUp: "above", ArrowDown: "below",
  "Shift+ArrowLeft": "earlier", "Shift+ArrowRight": "later",
};
const FOR_A_PAGE = ["retake", "delete", "turn", "earlier", "later", "corners", "zoom", "enlarge", "finish"];
const UNDONE = { place: "move", reshape: "corners", restore: "return of a page", revert: "As found" };
const GLANCE_MS = 700; // a page that has only just come into view isn't the one that the user means
const TAB = Math.random().toString(36).slice(2);

let state = null;
let isEnlarged = false;
let hasFinished = false;
let hasAskedForPage = false;
let isFollowing = true; // whether a camera's new page becomes the chosen one
let left = { page: null, at: -Infinity };
let requests = Promise.resolve();
let uploads = Promise.resolve();

const ids = (pages) => pages.map((page) => page.id);
const newest = () => state.pages.reduce((one, other) => (other.id[0] > one.id[0] ? other : one), state.pages[0]);

function showNotices() {
  const end = state.problems.length ? "is written, but something is missing:" : "is finished. To add pages, run the same command again.";
  const notices = {
    camera: state.trouble && `Waiting for ${state.trouble}.`,
    retake: state.retaking.length && "Lay the sheet down again. Space takes it now, and Esc calls this off.",
    repeat: state.is_repeat && "This sheet is just like the last page, so it wasn't taken. Space takes it.",
    page: chosen()?.warning,
  };
  notify("end", state.done ? `${state.name} ${end}` : state.finishing && "Finishing the PDF…");
  for (const [cause, text] of Object.entries(notices)) notify(cause, !state.finishing && text);
  notify("problems", state.problems.join("\n"));
  byId("camera").classList.toggle("stale", Boolean(state.trouble) || state.finishing);
}

function showChoice() {
  const page = chosen();
  const isLive = state.camera && !(isEnlarged && page);
  byId("camera").hidden = !isLive;
  byId("compare").hidden = isLive;
  if (!state.done) showLarge(isLive ? null : page);
  button("enlarge").ariaPressed = !isLive;
  button("revert").disabled = state.finishing || !selection().some((each) => each.is_edited);
  for (const name of ["tone", "method"]) if (byId(name).value !== (page?.[name] ?? "")) byId(name).value = page?.[name] ?? "";
  showNotices();
}

function show(next) {
  const before = state;
  state = { ...state, ...next };
  if (next.pages) showPages(state.pages, state.removed);
  const isTaken = before && state.camera && state.takes > before.takes;
  if (isTaken) signalPage();
  if (isTaken && isFollowing && newest() !== chosen()) {
    left = { page: hasAskedForPage ? null : chosen(), at: performance.now() };
    choose(newest(), true);
  }
  if (isTaken) hasAskedForPage = false;
  if (!before && !state.camera) choose(state.pages.find((page) => page.warning) ?? state.pages[0]);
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
  button("undo").firstChild.textContent = state.undoes === "delete" ? "Undo delete" : "Undo";
  button("undo").title = state.undoes && `Take back the last ${UNDONE[state.undoes] ?? state.undoes}`;
  button("automatic").ariaPressed = state.automatic;
  button("retake").ariaPressed = state.retaking.length > 0;
  showChoice();
}

/** One at a time, so that an older state never follows a newer one. `options` are worked out when its turn comes. */
function ask(path, options, control) {
  const answered = requests.then(async () => {
    const response = await fetch(`${path}?revision=${state?.revision}&tab=${TAB}`, options?.());
    notify("stopped", "");
    if (options) notify("refusal", response.ok ? "" : await response.text(), control);
    show(response.ok ? await response.json() : {});
  });
  requests = answered.catch(() => {});
  return answered;
}

function send(order, control = byId("edits")) {
  return ask("orders", () => ({ method: "POST", body: JSON.stringify(order()) }), control).catch(showStopped);
}

function showStopped() {
  notify("stopped", "The program has stopped. Run the same command again to carry on.");
  byId("camera").classList.add("stale");
}

/** The pages that the user means by an edit. */
function meant() {
  const earlier = left.page && state.pages[placeOf(left.page)];
  if (earlier && performance.now() - left.at < GLANCE_MS) choose(earlier);
  return selection();
}

function edit(fields) {
  const pages = ids(meant());
  return send(() => ({ pages, ...fields }));
}

function pick(page) {
  choose(page, true);
  notePick();
}

function notePick() {
  left.page = null;
  isFollowing = chosen() === state.pages.at(-1) && selection().length < 2;
}

/** `placeAmong` gives, for the pages that stay, how many of them come first. */
function place(placeAmong) {
  const keys = new Set(meant().map(keyOf));
  return send(() => {
    const [moved, others] = [true, false].map((isMoved) => state.pages.filter((page) => keys.has(keyOf(page)) === isMoved));
    return { do: "place", pages: ids(moved), before: others[Math.max(placeAmong(others, moved), 0)]?.id };
  });
}

async function sendPhotos(files, insteadOf) {
  const [failures, chosenBefore] = [[], chosen() && keyOf(chosen())];
  notify("upload", "");
  for (const [number, file] of files.entries()) {
    notify("sending", `Sending photo ${number + 1} of ${files.length}…`);
    const query = new URLSearchParams({ name: file.name, instead_of: insteadOf ?? "", ...(files[number + 1] && { more: 1 }) });
    const isTooLarge = file.size > state.largest_upload;
    const response = isTooLarge ? null : await fetch(`photos?${query}`, { method: "POST", body: file }).catch(() => null);
    if (isTooLarge) failures.push(`${file.name} is larger than ${state.largest_upload >> 20} MB.`);
    else if (!response?.ok) failures.push(response ? await response.text() : `${file.name} could not be sent.`);
  }
  notify("sending", "");
  notify("upload", failures.join("\n"), byId("adding"));
  await ask("state").catch(showStopped);
  const hasLookedAway = chosenBefore && chosen() && chosenBefore !== keyOf(chosen());
  if (failures.length < files.length && !hasLookedAway) choose(newest(), true);
}

function upload(files, insteadOf) {
  const inOrder = [...files].sort((one, other) => one.name.localeCompare(other.name, undefined, { numeric: true }));
  uploads = uploads.then(() => sendPhotos(inOrder, insteadOf));
}

function pickFiles(input, insteadOf) {
  input.dataset.insteadOf = insteadOf ?? "";
  input.click();
}

const step = (places) => pick(state.pages[placeOf(chosen()) + places] ?? chosen());

const ORDERS = {
  take() {
    hasAskedForPage = isFollowing = state.camera;
    if (state.camera) send(() => ({ do: "take" }), byId("adding"));
  },
  automatic: () => state.camera && send(() => ({ do: "automatic" })),
  async finish() {
    hasFinished = true;
    notify("finish", "The PDF is finished as soon as all photos have arrived.");
    await uploads;
    await send(() => ({ do: "finish" }), byId("adding"));
    notify("finish", "");
  },
  add: () => pickFiles(byId("files")),
  shoot: () => pickFiles(byId("shot")),
  retake() {
    meant();
    const page = chosen();
    if (!state.camera) return pickFiles(byId("shot"), keyOf(page));
    isEnlarged = false;
    send(() => (state.retaking.length ? { do: "cancel" } : { do: "retake", page: page.id, wait: true }));
  },
  cancel() {
    tick(state.pages, false);
    if (state.retaking.length) send(() => ({ do: "cancel" }));
  },
  delete: () => edit({ do: "delete" }),
  undo: () => send(() => ({ do: "undo" })),
  revert: () => edit({ do: "revert" }),
  turn: () => edit({ do: "turn", by: 1 }),
  earlier: () => place((others, moved) => placeOf(moved[0]) - 1),
  later: () => place((others, moved) => placeOf(moved.at(-1)) - moved.length + 2),
  move: () => byId("place").focus(),
  async corners() {
    meant();
    const page = chosen();
    const corners = await askForCorners(page).catch((error) => notify("refusal", error.message, byId("edits")));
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
    pick(doubts.find((page) => placeOf(page) > placeOf(chosen())) ?? doubts[0] ?? chosen());
  },
  tick: () => tick([chosen()]),
  all: () => tick(state.pages, true),
  first: () => pick(state.pages[0]),
  last: () => pick(state.pages.at(-1)),
  previous: () => step(-1),
  next: () => step(1),
  above: () => step(-columns()),
  below: () => step(columns()),
};

function perform(order) {
  if (!state) return;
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
  pick: notePick,
  restore: (page, place) => send(() => ({ do: "restore", page: page.id, ...place })),
});

takeOrders(KEYS, perform);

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
document.ondragstart = () => false; // or a picture of the page could be dropped as a photo
document.ondragover = document.ondragleave = document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.toggle("dropping", event.type === "dragover");
  if (event.type === "drop" && state) upload(event.dataTransfer.files);
};

fetch("methods").then(async (names) => byId("method").append(...(await names.json()).map((name) => new Option(name))), () => {});
repeat(() => (state?.camera && !byId("camera").hidden ? drawCamera() : null), 100);
repeat(() => (state?.camera ? findOutline() : null), 1000);
await repeat(() => ask("state"), 250, showStopped);
const pdf = await (await fetch(`download?tab=${TAB}`)).blob();
button("finish").replaceWith(linkTo(pdf, state.name));
if (hasFinished) save(pdf, state.name);
