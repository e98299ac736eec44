// The keys and the buttons of all three pages. Each gives an order, by its name.

let isTabbing = false;

/** Whether the key is meant for the control that has the focus. One that was only clicked must not take the pedal. */
function isForControl({ target, key }) {
  if (target.closest("dialog, input[type=number], input[type=range]")) return true;
  return isTabbing && target.closest([" ", "Enter"].includes(key) ? "a, button, summary, input, select" : "select");
}

/** `keys` has each key's order. A button has its order in `data-do`. */
export function takeOrders(keys, perform) {
  document.addEventListener("pointerdown", () => (isTabbing = false));
  document.addEventListener("click", (event) => {
    const pressed = event.target.closest("[data-do]");
    const isSecondClick = event.detail > 1 && pressed?.hasAttribute("data-once");
    if (pressed && !isSecondClick) perform(pressed.dataset.do);
  });
  document.addEventListener("keydown", (event) => {
    isTabbing ||= event.key === "Tab";
    if (event.key === "Escape" && event.target.matches("input[type=number]")) {
      event.target.value = event.target.defaultValue; // leaving the field would commit what was typed
      return event.target.blur();
    }
    const held = event.ctrlKey || event.metaKey ? "Control+" : event.altKey ? "Alt+" : "";
    const order = keys[`${held}${event.shiftKey ? "Shift+" : ""}${event.key}`] ?? keys[held + event.key.toLowerCase()];
    if (!order || isForControl(event)) return;
    event.preventDefault();
    event.target.blur();
    const isHeldDown = event.repeat && !event.key.startsWith("Arrow"); // a foot rests on its pedal
    if (!isHeldDown) perform(order);
  });
}

export const button = (order) => document.querySelector(`[data-do=${order}]`);
