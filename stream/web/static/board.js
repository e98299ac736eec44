// The preview of `calibrate`. It asks for the next pair once it has drawn the last.

import { byId, draw, pause } from "./parts.js";

const PAUSE_MS = 80;

async function drawView(side) {
  draw(byId(`${side}-view`), await createImageBitmap(await (await fetch(side)).blob()));
}

async function refresh() {
  const state = await (await fetch("state")).json();
  if (!state) return;
  await Promise.all(["left", "right"].map(drawView));
  byId("notice").textContent = state.advice;
  for (const id of ["poses", "left", "right"]) byId(id).textContent = state[id];
}

for (;;) {
  const isRunning = await refresh().then(() => true, () => false);
  byId("stage").classList.toggle("stale", !isRunning);
  if (!isRunning) byId("notice").textContent = "Calibrating has ended. The terminal has the result.";
  await pause(isRunning ? PAUSE_MS : 1000);
}
