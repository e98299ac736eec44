// The connection to the server, and the figures and notices. Names only ever go in as text.

import { Controls } from "./controls.js";
import { byId, save } from "./parts.js";
import { Stage } from "./stage.js";

const RETRY_MS = 1000;
const SILENCE_MS = 6000;

const streamMenu = byId("stream");
const stage = new Stage(byId("stage"), byId("wipe"));
const controls = new Controls(await (await fetch("methods")).json(), (method, parameters, step = 0) => {
  byId("refusal").textContent = "";
  send({ adjust: streamMenu.value, method, parameters, step });
});

let socket;
let silence;
let frame;

function send(order) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(order));
}

function askForFrame() {
  if (streamMenu.value) send({ next: streamMenu.value });
}

function notify(text, stale = Boolean(text)) {
  Object.assign(byId("notice"), { textContent: text, hidden: !text });
  byId("stage").classList.toggle("stale", stale);
}

function connect() {
  disconnect();
  // A hidden tab stays away, so that the workers can stop making pictures.
  if (document.hidden) return;
  socket = new WebSocket(new URL("live", location.href.replace(/^http/, "ws")));
  socket.binaryType = "arraybuffer";
  socket.onopen = askForFrame;
  socket.onclose = () => lose(RETRY_MS);
  socket.onmessage = ({ data }) => {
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
  notify("The pipeline is gone. This page will carry on when it is back.");
  silence = setTimeout(connect, pause);
}

function hear({ status, trouble, refused }) {
  if (refused) return void (byId("refusal").textContent = refused);
  if (!status) return notify(trouble || "Connecting…");
  listStreams([...new Set(status.streams.map(({ name }) => name))]);
  const stream = status.streams.findLast(({ name }) => name === streamMenu.value);
  if (!status.workers) return notify("Waiting for a worker. At its first start, a worker compiles the method.");
  if (!stream) return notify(streamMenu.value ? "This stream has ended." : "Waiting for a camera to join the hub.");
  if (stream.waiting) notify(`Waiting for ${stream.waiting}.`);
  else if (frame?.error) notify(`Frame ${frame.index} failed: ${frame.error}`);
  else notify(frame ? "" : "Waiting for a frame.");
  byId("previous").hidden = byId("next").hidden = !stream.can_step;
  byId("fps").textContent = stream.fps.toFixed(1);
  byId("delay").textContent = `${Math.round(stream.delay_ms)} ms`;
  byId("dropped").textContent = stream.dropped;
  byId("skew").textContent = stream.skew_ms === null ? "–" : `${stream.skew_ms.toFixed(1)} ms`;
  byId("skew-name").textContent = stream.skew_basis ? `Skew, by ${stream.skew_basis}` : "Skew";
  byId("rows").parentElement.hidden = stream.row_error == null;
  byId("rows").textContent = `${stream.row_error?.toFixed(1)} px`;
  controls.follow(stream.method, stream.parameters);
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
  byId("save").disabled = true;
  byId("settings").search = new URLSearchParams({ stream: streamMenu.value });
  askForFrame();
}

async function showFrame(data) {
  let end = 4 + new DataView(data).getUint32(0);
  const header = JSON.parse(new TextDecoder().decode(data.slice(4, end)));
  if (header.name !== streamMenu.value) return;
  for (const picture of header.pictures) picture.blob = new Blob([data.slice(end, (end += picture.size))]);
  if (header.pictures.length) await stage.show(header.pictures, header.depth);
  if (!frame) notify("");
  frame = header;
  byId("save").disabled = !frame.pictures.length;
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
byId("previous").addEventListener("click", () => controls.step(-1));
byId("next").addEventListener("click", () => controls.step(1));
byId("save").addEventListener("click", saveFrame);
byId("zoom").addEventListener("click", ({ target }) => {
  target.ariaPressed = String(target.ariaPressed !== "true");
  stage.zoom(target.ariaPressed === "true");
});
document.addEventListener("visibilitychange", connect);
history.replaceState(null, "", location.pathname); // the token is in a cookie by now
connect();
