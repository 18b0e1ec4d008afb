// An alert's evidence: each reading beside the prediction without the suspected fault, and with it.

import { h, svg } from "../dom.js";
import { reading } from "../format.js";

export function evidence(page, alert) {
  const rows = alert.evidence.map((row) => [page.site.sensors[page.find(row.sensor, "sensor")?.index], row]).filter(([sensor]) => sensor);
  const { onset, raised, ended } = alert;
  return h("details.more.evidence", { "data-key": "evidence" }, h("summary", {}, "Evidence"),
    rows.length > 0 &&
      h("table.changes", {},
        h("thead", {}, h("tr", {}, h("th", {}, "Sensor"), h("th.without", {}, "Without it"), h("th.with", {}, "With it"), h("th.read", {}, "Reading"))),
        rows.map(([sensor, row]) =>
          h("tbody", {},
            h("tr", {}, h("td", {}, sensor.name, h("small.aside", {}, ` ${sensor.unit}`)),
              [row.without, row.with_it].map((value) => h("td", {}, reading(value, sensor))), h("td", {}, h("b", {}, reading(row.reading, sensor)))),
            h("tr", { "aria-hidden": true }, h("td", { colspan: 4 }, scale(row)))))),
    h("div.actions", {},
      h("button", { onclick: () => page.history.showAround(onset ?? raised, ended ?? page.state.now) }, "Show in the charts"),
      h("button", { onclick: () => page.past.play(onset ?? raised, ended) }, "Play on the map")));
}

// The two predictions as bands on one line, and the reading as a dot.
function scale({ reading: read, without, with_it: withIt, reach }) {
  const [low, high] = [Math.min(read, without - reach, withIt - reach), Math.max(read, without + reach, withIt + reach)];
  const share = (size) => (94 * size) / (high - low || 1);
  const at = (value) => `${3 + share(value - low)}%`;
  const band = (name, middle, y) => svg("rect", { class: name, x: at(middle - reach), width: `${Math.max(share(2 * reach), 0.6)}%`, y, height: 6, rx: 3 });
  return svg("svg", { class: "scale" }, [band("without", without, 1), band("with", withIt, 8), svg("circle", { cx: at(read), cy: 7.5, r: 4 })]);
}
