// The pictures: a pane for each view, with the result laid over the camera's picture.

import { DepthScale } from "./depth.js";
import { byId, draw } from "./parts.js";

const CAPTIONS = { image: "", left: "Left", right: "Right" };

function captionOf({ view, holds, page }, isOneOfSeveral) {
  if (holds === "disparity-picture") return "Disparity";
  return `${isOneOfSeveral ? `Page ${page + 1} ` : ""}${CAPTIONS[view]}`.trim();
}

export class Stage {
  #element;
  #wipe;
  #panes = new Map();
  #aspect = 16 / 9;
  #depthScale;

  constructor(element, wipe) {
    this.#element = element;
    this.#wipe = wipe;
    wipe.addEventListener("input", () => this.#moveWipe());
    new ResizeObserver(() => this.#arrange()).observe(element);
    this.#moveWipe();
  }

  async show(parts, depthLegend) {
    const pictures = parts.filter(({ holds }) => holds !== "cells");
    const samples = await parts.find(({ holds }) => holds === "cells")?.blob.arrayBuffer();
    const bitmaps = await Promise.all(pictures.map((picture) => createImageBitmap(picture.blob)));
    const names = pictures.map((picture) => captionOf(picture, pictures.some(({ page }) => page)));
    this.#keepOnly([...new Set(names)]);
    const first = { width: bitmaps[0].width, height: bitmaps[0].height };
    this.#aspect = first.width / first.height;
    bitmaps.forEach((bitmap, position) => {
      const pane = this.#panes.get(names[position]);
      const [camera, result] = pane.querySelectorAll("canvas");
      if (names.indexOf(names[position]) === position) {
        const sized = names[position] === "Disparity" ? first : bitmap; // a camera's picture may be smaller than its result
        pane.style.setProperty("--aspect", sized.width / sized.height);
        pane.style.setProperty("--real-width", `${sized.width / devicePixelRatio}px`);
      }
      draw(pictures[position].holds === "bits" ? result : camera, bitmap);
    });
    if (samples) this.#depthScale.show(depthLegend, new Float32Array(samples));
    this.#arrange();
  }

  clear() {
    this.#keepOnly([]);
  }

  zoom(on) {
    this.#element.classList.toggle("zoomed", on);
    for (const box of this.#boxes()) {
      box.scrollTo((box.scrollWidth - box.clientWidth) / 2, (box.scrollHeight - box.clientHeight) / 2);
    }
  }

  #boxes() {
    return this.#element.querySelectorAll(".window");
  }

  #keepOnly(names) {
    if (JSON.stringify(names) === JSON.stringify([...this.#panes.keys()])) return;
    this.#panes = new Map(names.map((name) => [name, this.#makePane(name)]));
    this.#element.replaceChildren(...this.#panes.values());
  }

  #makePane(name) {
    const pane = byId("pane").content.firstElementChild.cloneNode(true);
    const [caption, box, layers] = ["figcaption", ".window", ".layers"].map((part) => pane.querySelector(part));
    Object.assign(caption, { textContent: name, hidden: !name });
    box.setAttribute("aria-label", `${name} picture`);
    layers.classList.toggle("wiped", name !== "Disparity");
    if (name === "Disparity") this.#depthScale = new DepthScale(pane);
    box.addEventListener("scroll", () => {
      for (const other of this.#boxes()) if (other !== box) other.scrollTo(box.scrollLeft, box.scrollTop);
    });
    for (const kind of ["pointerdown", "pointermove"]) {
      layers.addEventListener(kind, (event) => event.buttons === 1 && this.#drag(event, box, layers));
    }
    return pane;
  }

  #drag(event, box, layers) {
    if (!this.#element.classList.contains("zoomed")) {
      if (!layers.classList.contains("wiped")) return;
      const bounds = layers.getBoundingClientRect();
      this.#wipe.value = (100 * (event.clientX - bounds.left)) / bounds.width;
      this.#moveWipe();
    } else if (event.pointerType === "mouse") {
      box.scrollBy(-event.movementX, -event.movementY);
    }
  }

  #moveWipe() {
    this.#element.style.setProperty("--wipe", `${this.#wipe.value}%`);
  }

  // As many columns as make the pictures largest.
  #arrange() {
    const { clientWidth, clientHeight } = this.#element;
    const count = this.#panes.size;
    const width = (columns) => Math.min(clientWidth / columns, (clientHeight / Math.ceil(count / columns)) * this.#aspect);
    const best = [1, 2, 3].filter((columns) => columns <= count).sort((a, b) => width(b) - width(a))[0];
    this.#element.style.setProperty("--columns", best ?? 1);
  }
}
