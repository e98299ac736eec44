// The notices of all three pages. Each cause has one, so none hides another.

import { byId, make } from "./parts.js";

const shown = new Map();

/** Says the text until it is called again for that cause, with none. A refusal stands `beside` its control. */
export function notify(cause, text, beside = null) {
  const earlier = shown.get(cause);
  if (earlier?.isConnected && earlier.textContent === text && earlier.beside === beside) return;
  const notice = text && make("p", { className: "notice", beside, role: beside && "alert" }, text);
  if (notice && !beside && earlier?.parentNode === byId("notice")) earlier.replaceWith(notice);
  else earlier?.remove();
  if (notice) shown.set(cause, notice);
  else shown.delete(cause);
  if (notice && beside) {
    beside.after(notice);
    notice.scrollIntoView({ block: "nearest" });
  } else if (notice && !notice.isConnected) byId("notice").append(notice);
  byId("notice").hidden = !byId("notice").children.length;
}
