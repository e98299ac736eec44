// The live picture of a scan's camera, with the sheet's outline.

import { byId, draw } from "./parts.js";

let outline = [];
let sound = null;

/** A browser stays silent until the user has done something. */
export function allowSound() {
  sound ??= new AudioContext();
}

export function signalPage() {
  byId("camera").animate({ opacity: [0.2, 1] }, 400);
  if (!sound) return;
  const tone = new OscillatorNode(sound, { frequency: 880 });
  tone.connect(new GainNode(sound, { gain: 0.1 })).connect(sound.destination);
  tone.start();
  tone.stop(sound.currentTime + 0.08);
}

export async function drawCamera() {
  const response = await fetch("camera");
  if (!response.ok) return;
  const canvas = byId("camera").firstChild;
  const pen = draw(canvas, await createImageBitmap(await response.blob()));
  Object.assign(pen, { strokeStyle: "#50dc00", lineWidth: 4, lineJoin: "round" }).beginPath();
  for (const [x, y] of outline) pen.lineTo(x * canvas.width, y * canvas.height);
  pen.closePath();
  pen.stroke();
}

export async function findOutline() {
  outline = await (await fetch("outline")).json();
}
