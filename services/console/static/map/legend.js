// What the map's colours, widths and marks mean.

import { h, svg } from "../dom.js";
import { capital, number } from "../format.js";

const STEPS = 24;
const short = (value) => String(Number(number(value, 4)));

export function legend({ site, shades, colours, quantity, suspects, faults, closed }) {
  if (!shades) return h("span", {}, "Flows appear with the first readings.");
  const ramp = Array.from({ length: STEPS }, (_, step) => colours[shades.shadeAt(step / (STEPS - 1))]);
  const stops = ramp.map((fill, step) => svg("rect", { x: step, width: 1.5, height: 1, fill }));
  return [
    h("span", {}, h("b", {}, capital(quantity)), short(shades.low),
      svg("svg", { class: "ramp", viewBox: `0 0 ${STEPS} 1`, preserveAspectRatio: "none" }, stops),
      `${short(shades.high)} ${site.units[quantity]}`),
    h("span", {}, h("b", {}, "Predicted flow"), "0", h("i.wedge"), `${short(shades.fullFlow)} ${site.units.flow}`),
    h("span", {}, h("i.sensor"), "Sensor"),
    closed.length > 0 && h("span", {}, h("i.closed"), "Closed"),
    suspects.length > 0 && h("span", {}, h("i.suspect"), "Suspect"),
    faults.length > 0 && h("span", {}, h("i.fault", {}, "×"), "True fault"),
  ];
}
