// A stream's method and parameters, as controls. The server holds the values, and is sent only what changes.

import { byId, make } from "./parts.js";

const COMMON = ["polarity", "gray"];

export class Controls {
  #methods;
  #send;
  #select = byId("method");
  #method = "";
  #values = {};
  #resolved = {};
  #updaters = [];

  constructor(methods, send) {
    this.#methods = methods;
    this.#send = send;
    this.#select.append(...Object.keys(methods).map((name) => new Option(name, name)));
    this.#select.addEventListener("change", () => send(this.#select.value, {}, this.#select));
  }

  // What the stream is set to; another browser may have changed it.
  follow(method, values) {
    if (!(method in this.#methods)) return;
    if (method !== this.#method) this.#build(method);
    if (this.#select.value !== method) this.#select.value = method;
    this.#values = { ...Object.fromEntries(this.#methods[method].options.map((each) => [each.name, each.default])), ...values };
    this.#update();
  }

  // What `auto` came to in the newest frame.
  resolve(method, resolved) {
    this.#resolved = method === this.#method ? resolved : {};
    this.#update();
  }

  #change(name, value) {
    this.#values[name] = value;
    this.#update();
    this.#send(this.#method, { [name]: value }, byId(`parameter-${name}`));
  }

  #update() {
    for (const update of this.#updaters) update();
  }

  #build(method) {
    const { summary, options } = this.#methods[method];
    this.#method = method;
    this.#resolved = {};
    this.#updaters = [];
    const shown = options.filter((option) => option.kind !== "string");
    shown.sort((a, b) => COMMON.includes(a.name) - COMMON.includes(b.name));
    byId("summary").textContent = summary;
    byId("parameters").replaceChildren(...shown.map((option) => this.#row(option)));
  }

  #row(option) {
    const id = `parameter-${option.name}`;
    const row = make("div", { className: "parameter" }, make("label", { className: "name", htmlFor: id }, option.name));
    const isNumber = option.kind === "number" || option.kind === "integer";
    row.append(...(isNumber ? this.#slider(option, id, row) : [this.#choice(option, id)]));
    row.append(make("p", { className: "hint" }, option.description));
    return row;
  }

  #choice({ name, kind, words }, id) {
    const choices = kind === "boolean" ? [false, true] : words;
    const select = make("select", { id }, ...choices.map((choice) => new Option(String(choice))));
    select.addEventListener("change", () => this.#change(name, choices[select.selectedIndex]));
    this.#updaters.push(() => {
      const chosen = choices.indexOf(this.#values[name]);
      if (select.selectedIndex !== chosen) select.selectedIndex = chosen;
    });
    return select;
  }

  #slider({ name, kind, words, low, high }, id, row) {
    const limits = { min: low, max: high, step: kind === "integer" ? 1 : high - low > 20 ? 0.5 : 0.005 };
    const slider = make("input", { type: "range", id, ...limits });
    const number = make("input", { type: "number", ariaLabel: `${name} as a number`, ...limits });
    const auto = make("input", { type: "checkbox", ariaLabel: `${name} automatic` });
    slider.addEventListener("input", () => this.#change(name, slider.valueAsNumber));
    number.addEventListener("change", () => number.value && this.#change(name, number.valueAsNumber));
    auto.addEventListener("change", () => this.#change(name, auto.checked ? "auto" : slider.valueAsNumber));
    this.#updaters.push(() => {
      auto.checked = this.#values[name] === "auto";
      row.classList.toggle("automatic", auto.checked);
      const value = auto.checked ? this.#resolved[name] : this.#values[name];
      if (value === undefined) return;
      slider.value = value;
      if (document.activeElement !== number) number.value = number.defaultValue = value;
    });
    return [make("label", { hidden: !words.includes("auto") }, auto, " auto"), number, slider];
  }
}
