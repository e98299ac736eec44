// The preview of `calibrate`. It asks for the next pair once it has drawn the last.

import { button, takeOrders } from "./keys.js";
import { notify } from "./notices.js";
import { byId, draw, linkTo, make, pause } from "./parts.js";

const PAUSE_MS = 80;

async function drawView(side) {
  draw(byId(`${side}-view`), await createImageBitmap(await (await fetch(side)).blob()));
}

function showEnd({ lines, files }) {
  const blobs = Object.entries(files).map(([name, text]) => [new Blob([Uint8Array.from(atob(text), (c) => c.charCodeAt())]), name]);
  notify("advice", `Calibrating has ended${blobs.length ? "." : ` without a rig. ${lines.join(" ")}`}`);
  button("finish").hidden = true;
  if (!blobs.length) return byId("stage").classList.add("stale");
  byId("stage").hidden = true;
  byId("result").append(
    make("img", { src: URL.createObjectURL(blobs.pop()[0]), alt: "A rectified pair. Each corner lies on one line in both views." }),
    ...lines.map((line) => make("p", {}, line)),
    make("div", { className: "tools" }, ...blobs.map((file) => linkTo(...file))),
  );
}

async function refresh() {
  const state = (await (await fetch("state")).json()) ?? {};
  notify("camera", state.trouble && `Waiting for ${state.trouble}.`);
  byId("stage").classList.toggle("stale", Boolean(state.trouble));
  if (state.end) return showEnd(state.end), true;
  notify("advice", state.trouble ? "" : (state.advice ?? "Waiting for the cameras…"));
  if (!state.advice) return;
  await Promise.all(["left", "right"].map(drawView));
  for (const id of ["board", "poses", "left", "right"]) byId(id).textContent = state[id];
  button("finish").disabled = !state.can_finish;
}

function showStopped() {
  notify("advice", "Calibrating has ended. The terminal has the result.");
  byId("stage").classList.add("stale");
  return pause(1000);
}

takeOrders({ f: "finish" }, () => button("finish").disabled || fetch("finish", { method: "POST" }));
while (!(await refresh().catch(showStopped))) await pause(PAUSE_MS);
