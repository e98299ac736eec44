// The scanning page. The server holds the document; this only shows it, and sends what the user asks for.

import { askForCorners, isAsking } from "./corners.js";
import { byId, draw, pause, save } from "./parts.js";

const KEYS = {
  " ": "take", Enter: "take", PageDown: "take", a: "automatic", r: "retake", Delete: "delete", Backspace: "delete",
  u: "undo", t: "turn", c: "corners", f: "finish", ArrowLeft: "previous", ArrowRight: "next",
  "Shift+ArrowLeft": "earlier", "Shift+ArrowRight": "later",
};
const FOR_A_PAGE = ["retake", "delete", "turn", "earlier", "later", "corners"];
const keyOf = (page) => page.id.join("/");

let state = null;
let chosenKey = null;
let outline = [];
let refusal = "";
let sound = null;
let requests = Promise.resolve();

const chosen = () => state.pages.find((page) => keyOf(page) === chosenKey) ?? state.pages.at(-1);

function say(text) {
  byId("notice").textContent = text;
  byId("notice").hidden = !text;
}

function signalPage() {
  byId("camera").animate({ opacity: [0.2, 1] }, 400);
  if (!sound) return; // a browser stays silent until the user has done something
  const tone = new OscillatorNode(sound, { frequency: 880 });
  tone.connect(new GainNode(sound, { gain: 0.1 })).connect(sound.destination);
  tone.start();
  tone.stop(sound.currentTime + 0.08);
}

function showPages() {
  const list = byId("pages");
  while (list.children.length > state.pages.length) list.lastChild.remove();
  while (list.children.length < state.pages.length) list.append(byId("page").content.cloneNode(true));
  state.pages.forEach((page, place) => {
    const item = list.children[place];
    const [picture, caption] = item.children;
    const address = page.made && `pages/${keyOf(page)}/thumbnail?${page.made}`;
    if (!address) picture.removeAttribute("src");
    else if (picture.getAttribute("src") !== address) picture.src = address;
    caption.textContent = `${place + 1}${page.warning ? " ⚠" : page.made ? "" : " …"}`;
    item.classList.toggle("warned", Boolean(page.warning));
    item.ariaSelected = page === chosen();
    item.onclick = () => choose(page);
  });
}

function show(next) {
  const isTaken = state && next.takes > state.takes;
  if (isTaken) chosenKey = null;
  state = next;
  showPages();
  if (isTaken) signalPage();
  if (isTaken && innerWidth > 760) byId("pages").lastChild?.scrollIntoView({ block: "nearest" });
  byId("source").textContent = state.name;
  byId("empty").hidden = state.pages.length > 0;
  for (const button of document.querySelectorAll("[data-do]")) {
    const order = button.dataset.do;
    const needsPage = FOR_A_PAGE.includes(order) || order === "finish";
    button.disabled = state.finishing || (needsPage && !state.pages.length) || (order === "undo" && !state.undo);
    if (order === "automatic") button.ariaPressed = state.automatic;
  }
  const trouble = state.trouble && `Waiting for ${state.trouble}.`;
  say(state.finishing ? "Finishing the PDF…" : refusal || trouble || chosen()?.warning || "");
}

function choose(page) {
  if (page) chosenKey = keyOf(page);
  show(state);
}

/** One at a time, so that an older state never follows a newer one. */
function ask(path, options) {
  const answered = requests.then(async () => {
    const response = await fetch(path, options);
    if (options) refusal = response.ok ? "" : await response.text();
    show(response.ok ? await response.json() : state);
  });
  requests = answered.catch(() => {});
  return answered;
}

async function perform(order) {
  sound ??= new AudioContext();
  const page = chosen();
  const send = (fields) => ask("orders", { method: "POST", body: JSON.stringify({ page: page?.id, ...fields }) });
  const step = { previous: -1, next: 1, earlier: -1, later: 1 }[order];
  if (order === "previous" || order === "next") return choose(state.pages[state.pages.indexOf(page) + step]);
  if (page && FOR_A_PAGE.includes(order)) chosenKey = keyOf(page);
  if (step) return send({ do: "move", by: step });
  if (order !== "corners") return send({ do: order, by: 1 });
  const corners = await askForCorners(page);
  if (corners) await send({ do: "reshape", corners });
}

async function drawCamera() {
  const response = await fetch("camera");
  if (!response.ok) return;
  const canvas = byId("camera").firstChild;
  const pen = draw(canvas, await createImageBitmap(await response.blob()));
  Object.assign(pen, { strokeStyle: "#50dc00", lineWidth: 4, lineJoin: "round" }).beginPath();
  for (const [x, y] of outline) pen.lineTo(x * canvas.width, y * canvas.height);
  pen.closePath();
  pen.stroke();
}

async function download() {
  save(await (await fetch("download")).blob(), state.name);
  say(`${state.name} is finished. To add pages, run the same command again.`);
}

async function repeat(step, ms, onFailure = () => {}) {
  while (!state?.done) {
    await step().catch(onFailure);
    await pause(ms);
  }
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("[data-do]");
  if (!button || !state) return;
  if (event.detail) button.blur(); // after a click, Space must take a page and not press this again
  perform(button.dataset.do);
});

document.addEventListener("keydown", (event) => {
  const order = KEYS[`${event.shiftKey ? "Shift+" : ""}${event.key}`] ?? KEYS[event.key.toLowerCase()];
  const isForButton = event.target.closest("button") && [" ", "Enter"].includes(event.key);
  if (!order || !state || isAsking() || isForButton || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  const isHeldDown = event.repeat && !event.key.startsWith("Arrow"); // a foot rests on its pedal
  if (!isHeldDown && !document.querySelector(`[data-do=${order}]`)?.disabled) perform(order);
});

repeat(drawCamera, 100);
repeat(async () => (outline = await (await fetch("outline")).json()), 1000);
await repeat(() => ask("state"), 250, () => say("The program has stopped. Run the same command again to carry on."));
await download();
