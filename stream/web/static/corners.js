// The dialog in which a page's corners are dragged.

import { byId } from "./parts.js";

const STEP = 0.005; // of the picture, for an arrow key
const ARROWS = { ArrowLeft: [-STEP, 0], ArrowRight: [STEP, 0], ArrowUp: [0, -STEP], ArrowDown: [0, STEP] };
const dialog = byId("corners");
const picture = dialog.querySelector("img");
const handles = [...dialog.querySelectorAll(".sheet button")];
let corners = [];

function move(number, place) {
  corners[number] = place.map((share) => Math.min(Math.max(share, 0), 1));
  const [x, y] = corners[number];
  Object.assign(handles[number].style, { left: `${100 * x}%`, top: `${100 * y}%` });
  dialog.querySelector("polygon").setAttribute("points", corners.join(" "));
}

handles.forEach((handle, number) => {
  handle.onpointerdown = (event) => handle.setPointerCapture(event.pointerId);
  handle.onpointermove = (event) => {
    if (!handle.hasPointerCapture(event.pointerId)) return;
    const box = picture.getBoundingClientRect();
    move(number, [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height]);
  };
  handle.onkeydown = (event) => {
    if (event.key !== "Enter" && !ARROWS[event.key]) return;
    event.preventDefault();
    if (event.key === "Enter") dialog.close("apply");
    else move(number, corners[number].map((share, axis) => share + ARROWS[event.key][axis]));
  };
});

/** The new corners as shares of the picture, or null if the user cancels. */
export async function askForCorners(page) {
  const response = await fetch(`pages/${page.id.join("/")}/view`);
  if (!response.ok) throw new Error(await response.text());
  URL.revokeObjectURL(picture.src);
  picture.src = URL.createObjectURL(await response.blob());
  await picture.decode();
  corners = JSON.parse(response.headers.get("Corners"));
  corners.forEach((place, number) => move(number, place));
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((resolve) => (dialog.onclose = resolve));
  return dialog.returnValue === "apply" ? corners : null;
}
