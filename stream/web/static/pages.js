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

/** Those that an edit is for, in their order. The ticked ones count only if the page that is shown is among them. */
export function selection() {
  if (!pages.length) return [];
  return ticked.has(keyOf(chosen())) ? pages.filter((page) => ticked.has(keyOf(page))) : [chosen()];
}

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
  const keys = new Set(selection().map(keyOf));
  for (const key of new Set([...marked, ...keys, ...ticked])) {
    for (const item of [items.pages.get(key), items.doubts.get(key)].filter(Boolean)) {
      item.ariaSelected = keys.has(key);
      item.lastChild.checked = ticked.has(key);
    }
  }
  marked = [...keys, ...ticked];
  const count = `${pages.length} ${pages.length === 1 ? "page" : "pages"}`;
  byId("count").textContent = keys.size > 1 ? `${keys.size} of ${count}` : count;
}

export function showPages(all, removed) {
  const placeBefore = places.get(chosenKey);
  [pages, places] = [all, new Map(all.map((page, place) => [keyOf(page), place]))];
  if (!places.has(chosenKey) && all.length) chosenKey = keyOf(all[placeBefore] ?? all.at(-1));
  ticked = new Set([...ticked].filter((key) => places.has(key)));
  const doubts = all.filter((page) => page.warning);
  fill("pages", all, "page", describePage);
  fill("doubts", doubts, "page", describePage);
  fill("removed", removed, "removed-page", (item, page) => (item.firstChild.src = `pages/${keyOf(page)}/thumbnail`));
  byId("doubts").parentNode.hidden = !doubts.length;
  byId("removed").parentNode.hidden = !removed.length;
  mark();
}

export function choose(page, scrolls = false) {
  chosenKey = page ? keyOf(page) : null;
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
  choose(ticked.has(keyOf(page)) ? page : (pages.findLast((each) => ticked.has(keyOf(each))) ?? page));
  on.pick();
}

/** A finger scrolls the list, so it drags a page only by its number. */
function drag(start) {
  const [item, list] = [start.target.closest("li"), start.currentTarget];
  if (!item || start.button || (start.pointerType === "touch" && start.target.tagName !== "SPAN")) return;
  let [target, side] = [null, ""];
  window.onpointermove = (event) => {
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
    window.onpointermove = window.onpointerup = window.onpointercancel = null;
    target?.classList.remove(side);
    if (!target || event.type === "pointercancel") return;
    const gap = placeOf(target.page) + (side === "drop-after");
    if (list.id === "removed") {
      const isOut = !document.elementFromPoint(event.clientX, event.clientY)?.closest("details");
      return isOut && on.restore(item.page, target === item ? {} : { before: pages[gap]?.id ?? null });
    }
    if (!ticked.has(item.key)) ticked.clear();
    choose(item.page);
    on.drop(gap);
  };
}

/** `choice` is told that another page is chosen, and `pick` that a click did it; `drop` how many pages lie before the gap; `restore` a page. */
export function listen(handlers) {
  on = handlers;
  byId("pages").onclick = byId("doubts").onclick = clicked;
  byId("pages").onpointerdown = byId("removed").onpointerdown = drag;
  byId("removed").onclick = (event) => event.target.tagName === "BUTTON" && event.detail < 2 && on.restore(event.target.parentNode.page);
}
