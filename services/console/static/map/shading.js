// From the twin's flows, pressures and salt to each link's width and colour.

import { colour } from "../theme.js";

export const SHADES = 32;

/** The scale's colours, from least to most. Their lightness runs one way, so they read without hue. */
export function palette() {
  const stops = colour("scale").split(/\s+/).map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  return Array.from({ length: SHADES }, (_, shade) => {
    const position = (shade / (SHADES - 1)) * (stops.length - 1);
    const below = Math.min(Math.floor(position), stops.length - 2);
    const mixed = stops[below].map((value, channel) => value + (stops[below + 1][channel] - value) * (position - below));
    return `rgb(${mixed.map(Math.round).join(" ")})`;
  });
}

export class Shading {
  ranges = {};
  fullFlow = 0;

  constructor(site) {
    this.links = site.links;
    this.background = site.background;
  }

  /** Shades (0 to SHADES - 1, NaN for none) of the nodes and of each link's ends, and weights from 0 to 1. */
  of(field, quantity) {
    const values = field[quantity];
    const [low, high] = (this.ranges[quantity] = this.rangeOf(values, quantity));
    // Mixing dilutes brine quickly, so the weak end of the salt scale gets more of the colours.
    const curve = quantity === "salt" ? 0.55 : 1;
    const shadeAt = (fraction) => Math.round(Math.min(Math.max(fraction, 0), 1) ** curve * (SHADES - 1));
    const shade = (value) => shadeAt((value - low) / (high - low));
    const ends = this.links.id.map((_, link) => this.endValues(field, quantity, link).map(shade));

    const strongest = quantile(field.flow.map(Math.abs), 0.995);
    if (strongest > this.fullFlow || strongest < this.fullFlow / 4) this.fullFlow = roundUp(strongest);
    const weights = field.flow.map((flow) => Math.min(Math.abs(flow) / this.fullFlow, 1) ** 0.5);
    return { nodes: values.map(shade), ends, weights, low, high, shadeAt, fullFlow: this.fullFlow };
  }

  endValues(field, quantity, link) {
    const [start, end] = [field[quantity][this.links.start[link]], field[quantity][this.links.end[link]]];
    if (quantity !== "salt") return [Number.isNaN(start) ? end : start, Number.isNaN(end) ? start : end];
    // The node downstream is a mixture. A pipe shows what enters it, and has the right mean.
    const mean = field.link_salt[link];
    return field.flow[link] >= 0 ? [start, 2 * mean - start] : [2 * mean - end, end];
  }

  // A range holds still until the values outgrow it or shrink well inside it.
  rangeOf(values, quantity) {
    let [low, high] = [quantile(values, 0.01), quantile(values, 0.99)];
    const before = this.ranges[quantity];
    if (quantity === "salt") {
      const least = low < this.background * 0.8 ? 0 : this.background;
      const [excess, room] = [Math.max(high - least, 0.2 * least), before?.[0] === least ? before[1] - least : 0];
      return excess <= room * 1.05 && excess > room / 4 ? before : [least, least + roundUp(excess)];
    }
    if (before && low >= before[0] && high <= before[1] && high - low > (before[1] - before[0]) / 3) return before;
    const step = roundUp(Math.max(high - low, 1e-3) / 8);
    [low, high] = [Math.floor(low / step) * step, Math.ceil(high / step) * step];
    return [low, Math.max(high, low + step)];
  }
}

function quantile(values, fraction) {
  const sorted = values.filter(Number.isFinite).sort();
  return sorted[Math.round(fraction * (sorted.length - 1))] ?? 0;
}

function roundUp(value) {
  if (!(value > 0)) return 1;
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= value * (1 - 1e-9));
}
