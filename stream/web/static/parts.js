// What the three pages share.

export const byId = (id) => document.getElementById(id);
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Draws the picture at its own size, and lets go of it. Returns the canvas's pen. */
export function draw(canvas, bitmap) {
  if (canvas.width !== bitmap.width || canvas.height !== bitmap.height) {
    Object.assign(canvas, { width: bitmap.width, height: bitmap.height });
  }
  const pen = canvas.getContext("2d");
  pen.drawImage(bitmap, 0, 0);
  bitmap.close();
  return pen;
}

export function linkTo(blob, name) {
  return make("a", { href: URL.createObjectURL(blob), download: name, className: "button" }, `Download ${name}`);
}

export function save(blob, name) {
  const link = linkTo(blob, name);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
