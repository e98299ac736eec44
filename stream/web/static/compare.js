// The chosen page, large, beside its photo.

import { byId } from "./parts.js";
import { keyOf } from "./pages.js";

const ZOOMS = [1, 2.5, 6];
const REST_MS = 120; // so that leafing through asks for no large picture
const pictures = [...byId("compare").querySelectorAll("img")];
let [shown, timer, zoom] = ["", 0, 0];

export function showLarge(page) {
  const look = page ? `${keyOf(page)} ${page.made}` : "";
  if (look === shown) return;
  shown = look;
  clearTimeout(timer);
  for (const picture of pictures) picture.removeAttribute("src");
  if (!page) return;
  const [made, photo] = pictures;
  const folder = `pages/${keyOf(page)}`;
  if (page.made) made.src = `${folder}/thumbnail?${page.made}`;
  timer = setTimeout(() => {
    if (page.made) made.src = `${folder}/page?${page.made}`;
    photo.src = `${folder}/photo`;
  }, REST_MS);
}

/** One step in, and after the last one out again. The place at those shares of both pictures comes to the middle. */
export function zoomIn(x = 0.5, y = 0.3) {
  zoom = (zoom + 1) % ZOOMS.length;
  byId("compare").style.setProperty("--zoom", ZOOMS[zoom]);
  for (const { parentNode: frame } of pictures) {
    frame.scrollTo(x * frame.scrollWidth - frame.clientWidth / 2, y * frame.scrollHeight - frame.clientHeight / 2);
  }
}

for (const picture of pictures) {
  picture.onclick = (event) => zoomIn(event.offsetX / picture.clientWidth, event.offsetY / picture.clientHeight);
  picture.onerror = () => picture.removeAttribute("src");
}
