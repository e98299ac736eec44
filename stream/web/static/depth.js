// The scale beside a disparity, and what lies under the pointer.

import { byId } from "./parts.js";

const TICKS = 5;

export class DepthScale {
  #scale = byId("scale").content.firstElementChild.cloneNode(true);
  #reading = Object.assign(document.createElement("output"), { className: "reading", hidden: true });
  #canvas;
  #legend;
  #samples;
  #pointer;

  constructor(pane) {
    this.#canvas = pane.querySelector("canvas");
    pane.classList.add("depth");
    pane.append(this.#scale, this.#reading);
    const layers = pane.querySelector(".layers");
    for (const kind of ["pointerdown", "pointermove"]) layers.addEventListener(kind, (event) => this.#point(event));
    // A finger leaves as soon as it is lifted, and only then can the reading be seen.
    layers.addEventListener("pointerleave", (event) => event.pointerType === "touch" || this.#point());
  }

  show(legend, samples) {
    this.#legend = legend;
    this.#samples = samples;
    const [low, high] = legend.limits;
    const ticks = Array.from({ length: TICKS }, (_, number) => high - ((high - low) * number) / (TICKS - 1));
    const label = (disparity) => (legend.reprojection ? this.#distance(disparity) : disparity.toFixed(1));
    const [title, bar] = this.#scale.children;
    title.textContent = legend.reprojection ? "Distance" : "Pixels";
    bar.style.setProperty("--colours", legend.colours.map((colour) => `rgb(${colour})`).join());
    bar.replaceChildren(...ticks.map((tick) => Object.assign(document.createElement("li"), { textContent: label(tick) })));
    this.#point(this.#pointer);
  }

  // To three or four digits. Only a calibration without a unit gives a bare number.
  #distance(disparity) {
    const q = this.#legend.reprojection;
    const ahead = q[11] / (disparity * q[14] + q[15]);
    if (!(ahead > 0 && ahead < Infinity)) return "∞";
    const mm = ahead * this.#legend.unit;
    if (mm) return mm < 1000 ? `${mm.toFixed(0)} mm` : `${(mm / 1000).toFixed(mm < 10_000 ? 2 : 1)} m`;
    return ahead >= 100 ? ahead.toFixed(0) : ahead.toPrecision(3);
  }

  #point(pointer) {
    this.#pointer = pointer;
    this.#reading.hidden = !pointer;
    if (!pointer) return;
    const { columns, spacing, reprojection } = this.#legend;
    const { left, top, width, height } = this.#canvas.getBoundingClientRect();
    const column = Math.floor((((pointer.clientX - left) / width) * this.#canvas.width) / spacing[0]);
    const row = Math.floor((((pointer.clientY - top) / height) * this.#canvas.height) / spacing[1]);
    const disparity = column >= 0 && column < columns ? this.#samples[row * columns + column] : NaN;
    const distance = reprojection ? `Distance ${this.#distance(disparity)} · ` : "";
    this.#reading.textContent = Number.isFinite(disparity) ? `${distance}${disparity.toFixed(1)} px` : "Unknown";
  }
}
