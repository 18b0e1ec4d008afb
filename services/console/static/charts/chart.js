// One small chart: readings, a line inside its band, and the alerts and notes of that time.

import { h } from "../dom.js";
import { colour } from "../theme.js";

const FEW_POINTS = 60; // up to this many readings are drawn as dots too
const DAY = 86400;
const TICKS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY, 2 * DAY, 7 * DAY, 14 * DAY, 30 * DAY, 90 * DAY, 360 * DAY, 3600 * DAY];

export const NO_DATA = [[], [], [], [], []];

/** Its data is five columns: time, the band's low and high, the line, and the readings. */
export class Chart {
  data = NO_DATA;
  range = [0, 1];
  pointed = null; // the row under the pointer

  /** `onPoint()` follows the pointer, and `onZoom(start, end)` a drag. The scale leaves a reading's `noise` small. */
  constructor(page, { onPoint, onZoom, noise = 0 }) {
    this.page = page;
    this.heading = h("figcaption");
    const area = h("div.plot", { "aria-hidden": true });
    this.element = h("figure.chart", {}, this.heading, area);
    const plain = { points: { show: false } };
    const letter = Math.round(0.8 * parseFloat(getComputedStyle(document.documentElement).fontSize));
    const axis = { font: `${letter}px Inter, system-ui, sans-serif`, stroke: () => colour("muted"), ticks: { show: false }, gap: 4 };
    const options = {
      width: 300,
      height: 120,
      padding: [8, 6, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: Boolean(onZoom), setScale: false, dist: 8 }, bind: { dblclick: () => null } },
      scales: { x: { time: false, range: () => this.range }, y: { range: ({ data }) => valueRange(data, noise) } },
      axes: [
        { ...axis, size: 2 * letter, space: 6.5 * letter, incrs: TICKS, grid: { show: false }, splits: this.timeTicks, values: this.timeLabels },
        { ...axis, space: 2 * letter, size: (_, labels) => letter * lettersIn(labels), grid: { stroke: () => colour("grid"), width: 1 }, values: valueLabels },
      ],
      series: [
        {},
        { ...plain, stroke: "transparent", width: 0.01 },
        { ...plain, stroke: "transparent", width: 0.01 },
        { ...plain, stroke: () => colour("accent"), width: 1.75 },
        {
          stroke: () => colour("reading"),
          width: 1.1,
          points: { show: true, filter: dotted, size: 4, width: 0, fill: () => colour("reading") },
        },
      ],
      bands: [{ series: [2, 1], fill: () => colour("band") }],
      hooks: {
        drawClear: [(plot) => this.markTimes(plot)],
        setCursor: [
          ({ cursor }) => {
            this.pointed = cursor.idx;
            onPoint();
          },
        ],
        setSelect: [
          (plot) => {
            const { left, width } = plot.select;
            if (width > 0) onZoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
            plot.setSelect({ width: 0 }, false);
          },
        ],
      },
    };
    this.plot = new uPlot(options, NO_DATA, area);
    this.watcher = new ResizeObserver(([{ contentRect: { width, height } }]) => width && this.plot.setSize({ width, height }));
    this.watcher.observe(area);
  }

  draw(data = this.data, range = this.range) {
    Object.assign(this, { data, range });
    this.plot.setData(data);
  }

  remove() {
    this.watcher.disconnect();
    this.plot.destroy();
    this.element.remove();
  }

  // Round times on the site's clock.
  timeTicks = (_plot, _axis, start, end, step) => {
    const offset = this.page.clock.offset(end);
    const first = Math.ceil((start + offset) / step) * step - offset;
    const last = end - (end - start) / 14; // a later label would be cut off
    return this.data[0].length ? Array.from({ length: Math.floor((last - first) / step) + 1 }, (_, index) => first + index * step) : [];
  };

  timeLabels = (_plot, times, _axis, _space, step) => {
    const { clock } = this.page;
    if (step < 60) return times.map(clock.time);
    return times.map((time) => (step >= DAY || clock.minute(time) === "00:00" ? clock.day(time) : clock.minute(time)));
  };

  markTimes(plot) {
    const { ctx: pen, bbox: { left, top, width, height } } = plot;
    const { alerts = [], notes = [] } = this.page.state ?? {};
    const across = (time) => left + ((time - this.range[0]) / (this.range[1] - this.range[0])) * width;
    const unit = devicePixelRatio;
    pen.save();
    pen.beginPath();
    pen.rect(left, 0, width, top + height);
    pen.clip();
    // One wash for all alerts, which would otherwise darken where they overlap.
    const [washed, raisedAt] = [new Path2D(), new Path2D()];
    for (const { raised, ended } of alerts) {
      const [from, to] = [Math.max(across(raised), -9), Math.min(across(ended ?? this.range[1]), left + width)];
      if (to < left || from > to) continue;
      washed.rect(from, top, to - from, height);
      raisedAt.rect(from, top, 1.5 * unit, height);
    }
    pen.fillStyle = colour("alert-wash");
    pen.fill(washed);
    pen.fillStyle = colour("alert");
    pen.fill(raisedAt);
    pen.fillStyle = pen.strokeStyle = colour("muted");
    pen.lineWidth = unit;
    pen.setLineDash([3 * unit, 3 * unit]);
    for (const x of notes.map(({ time }) => across(time)).filter((x) => x >= left && x <= left + width)) {
      pen.stroke(new Path2D(`M${x} ${top}v${height}`));
      pen.fill(new Path2D(`M${x} ${top}l${-4 * unit} ${-6 * unit}h${8 * unit}z`));
    }
    pen.restore();
  }
}

// Every reading and the whole line fit. So does the band, except where it flares, as it does at a front.
export function valueRange([, lows, highs, line, readings], noise) {
  const known = (values) => values.filter((value) => value != null);
  const values = known([...line, ...readings]);
  if (!values.length) return [null, null];
  const widths = known(lows.map((low, row) => (low == null ? null : highs[row] - low))).sort((a, b) => a - b);
  const usual = widths[widths.length >> 1] ?? 0;
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const low = Math.min(least, Math.max(Math.min(...known(lows)), least - usual));
  const high = Math.max(most, Math.min(Math.max(...known(highs)), most + usual));
  // uPlot never ends its ticks on an axis that only round-off spans.
  const span = high - low > 1e-9 * Math.max(Math.abs(high), 1) ? high - low : 0;
  const room = Math.max(span * 0.12, 7 * noise - span / 2) || Math.max(Math.abs(high) * 0.05, 0.001);
  return [low - room, high + room];
}

// A reading without a neighbour has no line, so it gets a dot even among many.
function dotted({ data }) {
  const values = data[4];
  const rows = [...values.keys()].filter((row) => values[row] != null);
  return rows.length <= FEW_POINTS ? rows : rows.filter((row) => values[row - 1] == null && values[row + 1] == null);
}

function valueLabels(_plot, values, _axis, _space, step) {
  const decimals = String(Number(step.toPrecision(3)).toFixed(10)).replace(/0+$/, "").split(".")[1]?.length ?? 0;
  return values.map((value) => (Math.abs(value) >= 1e6 ? value.toExponential(1) : value.toFixed(decimals)));
}

const lettersIn = (labels) => 0.8 + 0.6 * Math.max(4, ...(labels ?? []).map((label) => label.length));
