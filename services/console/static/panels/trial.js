// What if: changes that are tried on a copy of the present, and what they would do.

import { $, h, icon, patch, toast } from "../dom.js";
import { number, reading, typed } from "../format.js";
import { request, unpacked } from "../server.js";

const FIRST_READINGS = 6;

export class Trial {
  changes = [];
  result = null;

  constructor(page) {
    this.page = page;
  }

  /** A change that the twin refuses leaves the others as they are. */
  async set(changes) {
    if (!changes.length) return this.clear();
    try {
      const result = await request(this.page.address("what-if"), { changes });
      this.page.past.leave();
      Object.assign(this, { changes, result });
      this.page.showInstead({ field: unpacked(result.field), state: this.expected(), words: "What if" });
      this.show();
    } catch (error) {
      toast(error.message, true);
    }
  }

  add = (change) => this.set([...this.changes.filter(({ kind, element }) => element !== change.element || (kind === "leak") !== (change.kind === "leak")), change]);

  clear() {
    if (!this.result) return;
    Object.assign(this, { changes: [], result: null });
    this.page.showInstead(null);
    this.show();
  }

  // The map's labels show what the sensors would read.
  expected() {
    const { now, sensors } = this.page.state;
    const changed = this.result.readings.map(({ name, then }) => [name, { value: then, time: now }]);
    return { now, alerts: [], sensors: Object.assign(Object.create(null), sensors, Object.fromEntries(changed)) };
  }

  show() {
    const { result, page } = this;
    const { units, sensors } = page.site;
    $("#trial").hidden = !result;
    if (!result) return;
    const words = ({ kind, element, size }) =>
      ({ close: `${element} is closed`, open: `${element} is open`, leak: `${element} leaks ${size} ${units.flow}`, speed: `${element} runs at a speed of ${size}` })[kind];
    const table = (title, type, rows, shown) =>
      h("table.changes", { "aria-label": title },
        h("thead", {}, h("tr", {}, [title, "Now", "Then"].map((name) => h("th", {}, name)))),
        h("tbody", {}, rows.length ? rows.map(({ name, now, then }) =>
          h("tr", {}, h("td", {}, h("button.link", { onclick: () => page.map.show(page.find(name, type)) }, name)), h("td", {}, shown(now, name)), h("td", {}, h("b", {}, shown(then, name)))))
          : h("tr", {}, h("td.aside", { colspan: 3 }, "No change"))));
    const read = (value, name) => {
      const sensor = sensors[page.find(name, "sensor").index];
      return `${reading(value, sensor)} ${sensor.unit}`;
    };
    patch($("#trial"),
      h("header", {}, h("h2", {}, "What if"), h("button", { onclick: () => this.clear() }, "Back to the network")),
      h("ul.faults", {}, this.changes.map((change) =>
        h("li", {}, h("span", {}, words(change)),
          h("button.quiet.square", { "aria-label": `Leave out: ${words(change)}`, onclick: () => this.set(this.changes.filter((other) => other !== change)) }, icon("close"))))),
      table("Expected readings", "sensor", result.readings.slice(0, FIRST_READINGS), read),
      table("Pressures", "node", result.pressures, (value) => `${number(value, 4)} ${units.pressure}`),
      table("Flow splits", "link", result.splits, (share) => `${Math.round(100 * share)}%`),
      h("p.hint", {}, "A steady copy of the present. The twin is not changed."));
  }
}

/** The buttons that try a change to the selected element. */
export function trialButtons(page, selected, isClosed) {
  const { site, trial } = page;
  const element = page.nameOf(selected);
  const sized = (kind, label, unit, button) => {
    const send = ({ target }) => {
      const size = typed($("input", target.parentElement));
      if (size >= 0) trial.add({ kind, element, size });
      else toast(`Type the ${label.toLowerCase()} as a number, such as 0.8.`, true);
    };
    return h("div.sized", { "data-key": kind },
      h("label.with-unit", {}, h("input", { inputmode: "decimal", "aria-label": label, placeholder: label, autocomplete: "off" }), h("span", {}, unit)),
      h("button", { onclick: send }, button));
  };
  if (selected.type === "node") return site.nodes.kind[selected.index] === "junction" && sized("leak", "Leak", site.units.flow, "Try the leak");
  return selected.type === "link" && [
    h("button", { onclick: () => trial.add({ kind: isClosed ? "open" : "close", element }) }, isClosed ? "Try it open" : "Try it closed"),
    site.links.kind[selected.index] === "pump" && sized("speed", "Speed", "×", "Try the speed"),
  ];
}
