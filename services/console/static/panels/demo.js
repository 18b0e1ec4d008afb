// The demo's virtual rig: what is really wrong with it, and the buttons that break and mend it.

import { $, h, patch } from "../dom.js";
import { duration } from "../format.js";
import { act } from "../server.js";

const VERBS = { blockage: ["Close this pipe", "Open it again"], leak: ["Open a leak here", "Mend the leak"], stuck: ["Freeze this sensor", "Thaw it"] };
const KINDS = { link: "blockage", node: "leak", sensor: "stuck" };

const setFault = (page, kind, element, on) => act(page.address("demo/fault"), { kind, element, on });
const isOn = ({ state }, kind, element) => state.demo.faults.some((fault) => fault.kind === kind && fault.element === element);

export function showDemo(page) {
  const { demo } = page.state;
  $("#demo").hidden = !demo;
  if (!demo) return;
  const toggle = (label, on, onclick) => h("button.switch", { role: "switch", "aria-checked": on, onclick }, label);
  const probes = page.site.sensors.filter((sensor) => sensor.salt).map(({ name }) => name);
  patch($("#demo"),
    h("header", {}, h("h2", {}, page.site.is_rig ? "Virtual rig" : "Virtual town"), h("span.aside", {}, demo.speed ? `Simulated, ${demo.speed}× real time` : "Simulated, at full speed")),
    h("p.hint", {}, "Click a pipe to close it, or a junction to open a leak. The twin sees only the MQTT readings."),
    h("div.actions", {},
      demo.brine != null && toggle("Brine", demo.brine, () => act(page.address("demo/brine"), { on: !demo.brine })),
      probes.map((name) => toggle(`Freeze ${name}`, isOn(page, "stuck", name), () => setFault(page, "stuck", name, !isOn(page, "stuck", name))))),
    h("ul.faults", {},
      demo.faults.map(({ kind, element, text }) =>
        h("li", { "data-key": `${kind} ${element}` }, h("i.fault", {}, "×"), h("span", {}, text),
          h("button", { "aria-label": `Mend: ${text}`, onclick: () => setFault(page, kind, element, false) }, "Mend"))),
      demo.upcoming && h("li.hint", {}, `A fault comes by itself in ${duration(demo.upcoming)} of simulated time.`)));
}

/** The button that breaks or mends an element, where the page is a demo's. */
export function faultButtons(page, selected) {
  if (!page.state?.demo || (selected.type === "node" && page.site.nodes.kind[selected.index] !== "junction")) return null;
  const [kind, element] = [KINDS[selected.type], page.nameOf(selected)];
  const on = isOn(page, kind, element);
  return h("button.primary", { onclick: () => setFault(page, kind, element, !on) }, VERBS[kind][Number(on)]);
}
