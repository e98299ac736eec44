// The lists of a scan's pages: showing them, choosing some, and dragging those to another place.

import { byId } from "./parts.js";

const DRAG_PIXELS = 8;
const EDGE_PIXELS = 48; // of the list, in which a drag scrolls it
const items = { pages: new Map(), doubts: new Map(), removed: new Map() };

export const keyOf = (page) => page.id.join("/");

let pages = [];
let places = new Map();
let chosenKey = null;
let ticked = new Set();
let marked = [];
let on = null;

/** The page that is shown large. */
export const chosen = () => pages[places.get(chosenKey)] ?? pages.at(-1);

/** Those that an edit is for, in their order. */
export const selection = () => (ticked.size ? pages.filter((page) => ticked.has(keyOf(page))) : pages.length ? [chosen()] : []);

export const placeOf = (page) => places.get(keyOf(page));

/** An item that hasn't changed isn't touched, so a long list costs little. */
function fill(name, wanted, template, describe) {
  const [list, known] = [byId(name), items[name]];
  const keys = new Set(wanted.map(keyOf));
  for (const [key, item] of known) if (!keys.has(key) && known.delete(key)) item.remove();
  let next = list.firstChild;
  for (const page of wanted) {
    const key = keyOf(page);
    if (!known.has(key)) known.set(key, byId(template).content.firstChild.cloneNode(true));
    const item = known.get(key);
    const look = JSON.stringify([page, places.get(key)]);
    if (item.look !== look) describe(Object.assign(item, { key, look, page, title: page.source }), page);
    if (item === next) next = next.nextSibling;
    else list.insertBefore(item, next);
  }
}

function describePage(item, page) {
  const [picture, caption] = item.children;
  const address = page.made && `pages/${keyOf(page)}/thumbnail?${page.made}`;
  if (!address) picture.removeAttribute("src");
  else if (picture.getAttribute("src") !== address) picture.src = address;
  caption.textContent = `${placeOf(page) + 1}${page.failed ? " failed" : page.warning ? " ⚠" : page.made ? "" : " …"}`;
  item.className = page.failed ? "failed" : page.warning ? "warned" : "";
}

function mark() {
  const keys = new Set([...ticked, ...(pages.length ? [keyOf(chosen())] : [])]);
  for (const key of new Set([...marked, ...keys])) {
    for (const item of [items.pages.get(key), items.doubts.get(key)].filter(Boolean)) {
      item.ariaSelected = keys.has(key);
      item.lastChild.checked = ticked.has(key);
    }
  }
  marked = [...keys];
  const count = `${pages.length} ${pages.length === 1 ? "page" : "pages"}`;
  byId("count").textContent = ticked.size ? `${ticked.size} of ${count}` : count;
}

export function showPages(all, removed) {
  const placeBefore = places.get(chosenKey);
  [pages, places] = [all, new Map(all.map((page, place) => [keyOf(page), place]))];
  if (!places.has(chosenKey) && all[placeBefore]) chosenKey = keyOf(all[placeBefore]);
  ticked = new Set([...ticked].filter((key) => places.has(key)));
  const doubts = all.filter((page) => page.warning);
  fill("pages", all, "page", describePage);
  fill("doubts", doubts, "page", describePage);
  fill("removed", removed, "removed-page", (item, page) => (item.firstChild.src = `pages/${keyOf(page)}/thumbnail`));
  byId("doubts").parentNode.hidden = !doubts.length;
  byId("removed").parentNode.hidden = !removed.length;
  mark();
}

/** With null, the last page is the chosen one, whichever that is. */
export function choose(page, scrolls = false) {
  chosenKey = page && keyOf(page);
  mark();
  if (scrolls && innerWidth > 760 && pages.length) items.pages.get(keyOf(chosen())).scrollIntoView({ block: "nearest" });
  on.choice();
}

export function tick(some, isTicked) {
  for (const page of some) ticked[isTicked ?? !ticked.has(keyOf(page)) ? "add" : "delete"](keyOf(page));
  mark();
}

export const columns = () => getComputedStyle(byId("pages")).gridTemplateColumns.split(" ").length;

function clicked(event) {
  const page = event.target.closest("li")?.page;
  if (!page) return;
  const ends = [placeOf(chosen()), placeOf(page)].sort((a, b) => a - b);
  if (event.shiftKey) tick(pages.slice(ends[0], ends[1] + 1), true);
  else if (event.target.type === "checkbox") tick([page]);
  else if (event.ctrlKey || event.metaKey) tick(ticked.size || page === chosen() ? [page] : [chosen(), page]);
  else ticked.clear();
  choose(page);
}

/** A finger scrolls the list, so it drags a page only by its number. */
function drag(start) {
  const [item, list] = [start.target.closest("li"), byId("pages")];
  if (!item || start.button || (start.pointerType === "touch" && start.target.tagName !== "SPAN")) return;
  let [target, side] = [null, ""];
  list.onpointermove = (event) => {
    if (!target && Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) < DRAG_PIXELS) return;
    list.setPointerCapture(event.pointerId);
    target?.classList.remove(side);
    target = document.elementFromPoint(event.clientX, event.clientY)?.closest("#pages li") ?? target ?? item;
    const box = target.getBoundingClientRect();
    target.classList.add((side = event.clientX < box.left + box.width / 2 ? "drop-before" : "drop-after"));
    const { top, bottom } = byId("lists").getBoundingClientRect();
    const way = (event.clientY > Math.min(bottom, innerHeight) - EDGE_PIXELS) - (event.clientY < Math.max(top, 0) + EDGE_PIXELS);
    (innerWidth > 760 ? byId("lists") : window).scrollBy(0, way * EDGE_PIXELS);
  };
  window.onpointerup = window.onpointercancel = (event) => {
    list.onpointermove = window.onpointerup = window.onpointercancel = null;
    target?.classList.remove(side);
    if (!target || event.type === "pointercancel") return;
    if (!ticked.has(item.key)) ticked.clear();
    choose(item.page);
    on.drop(placeOf(target.page) + (side === "drop-after"));
  };
}

/** `choice` is told that another page is chosen, `drop` how many pages lie before the gap, `restore` a page. */
export function listen(handlers) {
  on = handlers;
  byId("pages").onclick = byId("doubts").onclick = clicked;
  byId("pages").onpointerdown = drag;
  byId("removed").onclick = (event) => event.target.tagName === "BUTTON" && on.restore(event.target.parentNode.page);
}
