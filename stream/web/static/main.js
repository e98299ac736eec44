// The connection to the server, and the figures and notices. Names only ever go in as text.

import { Controls } from "./controls.js";
import { button, takeOrders } from "./keys.js";
import { notify } from "./notices.js";
import { byId, save } from "./parts.js";
import { Stage } from "./stage.js";

const RETRY_MS = 1000;
const SILENCE_MS = 6000;

const streamMenu = byId("stream");
const stage = new Stage(byId("stage"), byId("wipe"));
const controls = new Controls(await (await fetch("methods")).json(), adjust);

let socket;
let silence;
let frame;
let isPaced = false; // whether the stream goes on only while it is watched
let changes = 0;
let changed;

function send(order) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(order));
}

/** `control` is where a refusal will stand. */
function adjust(method, parameters, control, step = 0) {
  notify("refusal", "");
  [changes, changed] = [changes + 1, control];
  send({ adjust: streamMenu.value, method, parameters, step });
}

function askForFrame() {
  if (streamMenu.value) send({ next: streamMenu.value });
}

/** Says why the picture is old, if it is, and what is wrong with other streams. */
function warn(text, ofOthers = []) {
  notify("stream", text);
  notify("others", ofOthers.join("\n"));
  byId("stage").classList.toggle("stale", Boolean(text));
}

function troubleOf({ name, waiting, health }) {
  const named = streamMenu.options.length > 1;
  if (waiting) return named ? `${name} is waiting for ${waiting}.` : `Waiting for ${waiting}.`;
  return health && `The camera ${name} is ${health}.`;
}

function connect() {
  disconnect();
  changes = 0;
  socket = new WebSocket(new URL("live", location.href.replace(/^http/, "ws")));
  socket.binaryType = "arraybuffer";
  socket.onopen = askForFrame;
  socket.onclose = () => lose(RETRY_MS);
  socket.onmessage = ({ data }) => {
    // A hidden tab leaves a camera, so that the workers can stop making pictures.
    if (document.hidden && !isPaced) return disconnect();
    expectNews();
    if (typeof data === "string") hear(JSON.parse(data));
    else showFrame(data).finally(() => requestAnimationFrame(askForFrame));
  };
  expectNews();
}

function disconnect() {
  clearTimeout(silence);
  if (socket) Object.assign(socket, { onclose: null, onmessage: null }).close();
}

function expectNews() {
  clearTimeout(silence);
  silence = setTimeout(() => lose(0), SILENCE_MS);
}

function lose(pause) {
  disconnect();
  warn("The pipeline is gone. This page will carry on when it is back.");
  silence = setTimeout(connect, pause);
}

function hear({ status, trouble, refused, obeyed }) {
  if (refused) return notify("refusal", refused, changed);
  if (!status) return warn(trouble || "Connecting…");
  listStreams([...new Set(status.streams.map(({ name }) => name))]);
  const stream = status.streams.findLast(({ name }) => name === streamMenu.value);
  isPaced = !status.streams.some((each) => each.frame_age !== null);
  if (!status.workers) return warn("Waiting for a worker. At its first start, a worker compiles the method.");
  const others = status.streams.filter(({ name }) => name !== streamMenu.value).map(troubleOf).filter(Boolean);
  if (!stream) return warn(streamMenu.value ? "This stream has ended." : "Waiting for a camera to join the hub.", others);
  const failure = frame?.error && `Frame ${frame.index} failed: ${frame.error}`;
  warn(troubleOf(stream) || failure || (frame ? "" : "Waiting for a frame."), others);
  button("previous").hidden = button("next").hidden = byId("photo").hidden = !stream.can_step;
  byId("photo").textContent = stream.photo?.join(" of ") ?? "";
  byId("fps").textContent = stream.fps.toFixed(1);
  byId("delay").textContent = `${Math.round(stream.delay_ms)} ms`;
  byId("dropped").textContent = stream.dropped;
  byId("skew").textContent = stream.skew_ms === null ? "–" : `${stream.skew_ms.toFixed(1)} ms`;
  byId("skew-name").textContent = stream.skew_basis ? `Skew, by ${stream.skew_basis}` : "Skew";
  byId("rows").parentElement.hidden = stream.row_error == null;
  byId("rows").textContent = `${stream.row_error?.toFixed(1)} px`;
  if (obeyed >= changes) controls.follow(stream.method, stream.parameters);
}

function listStreams(names) {
  const chosen = streamMenu.value;
  const listed = [...streamMenu.options].map(({ value }) => value);
  if (!names.length || JSON.stringify(names) === JSON.stringify(listed)) return;
  streamMenu.replaceChildren(...names.map((name) => new Option(name, name)));
  streamMenu.value = names.includes(chosen) ? chosen : (names.find((name) => name.endsWith(" (live)")) ?? names[0]);
  if (streamMenu.value !== chosen) switchStream();
}

function switchStream() {
  frame = undefined;
  stage.clear();
  notify("refusal", "");
  button("save").disabled = true;
  byId("settings").search = new URLSearchParams({ stream: streamMenu.value });
  askForFrame();
}

async function showFrame(data) {
  let end = 4 + new DataView(data).getUint32(0);
  const header = JSON.parse(new TextDecoder().decode(data.slice(4, end)));
  if (header.name !== streamMenu.value) return;
  for (const picture of header.pictures) picture.blob = new Blob([data.slice(end, (end += picture.size))]);
  if (header.pictures.length) await stage.show(header.pictures, { ...header.depth, unit: header.findings?.unit_mm });
  frame = header;
  button("save").disabled = !frame.pictures.length;
  byId("index").textContent = frame.index;
  byId("source").textContent = frame.source;
  byId("sharpness").textContent = frame.sharpness.map(Math.round).join(" · ") || "–";
  controls.resolve(frame.method, frame.parameters);
}

function saveFrame() {
  for (const { view, page, blob } of frame.pictures.filter(({ holds }) => holds === "bits")) {
    const words = [frame.name, String(frame.index).padStart(6, "0"), view !== "image" && view, page && page + 1];
    save(blob, `${words.filter(Boolean).join("-")}.png`);
  }
}

streamMenu.addEventListener("change", switchStream);
const ORDERS = {
  previous: () => adjust(byId("method").value, {}, button("next"), -1),
  next: () => adjust(byId("method").value, {}, button("next"), 1),
  save: saveFrame,
  zoom() {
    button("zoom").ariaPressed = button("zoom").ariaPressed !== "true";
    stage.zoom(button("zoom").ariaPressed === "true");
  },
};
const KEYS = { ArrowLeft: "previous", ArrowRight: "next", s: "save", z: "zoom" };
takeOrders(KEYS, (order) => button(order).hidden || button(order).disabled || ORDERS[order]());
document.addEventListener("visibilitychange", () => document.hidden || socket.readyState === WebSocket.OPEN || connect());
warn("Connecting…");
history.replaceState(null, "", location.pathname); // the token is in a cookie by now
connect();
