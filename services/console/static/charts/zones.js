// A town's zones: inflow against the profile, night flow, and what the twin can see in each.

import { $, h, patch, sparkline } from "../dom.js";
import { number } from "../format.js";
import { refresher, request } from "../server.js";
import { Chart } from "./chart.js";
import { ChartGrid } from "./grid.js";

const PAUSE = 3000; // ms between fetches

export class ZoneCharts {
  zones = new Map();

  constructor(page) {
    this.page = page;
    this.refresh = refresher(() => this.fetch(), PAUSE);
  }

  showState() {
    const { time, progress } = this.page.state;
    if (this.page.site.is_rig || time == null) return;
    if (time !== this.fetched) this.refresh();
    this.fetched = time;
    patch($("#learning"), progress < 1 ? [`Learning: ${Math.floor(100 * progress)}%`, h("progress", { max: 1, value: progress, "aria-label": "Learning" })] : "Learned, and still adapting");
  }

  async fetch() {
    this.zones = new Map(Object.entries((await request(this.page.address("zones"))).zones));
    if (!this.zones.size) return;
    this.grid ??= new ChartGrid($("#zones"), [...this.zones.keys()], (name) => this.makeChart(name), () => this.draw());
    this.grid.order([...this.zones.keys()]);
    this.draw();
  }

  makeChart(name) {
    const chart = new Chart(this.page, { onPoint: () => this.caption(name, chart) });
    chart.element.append((chart.foot = h("dl.sight")));
    return chart;
  }

  draw() {
    this.grid.charts.forEach((chart, name) => {
      const { time, profile, inflow } = this.zones.get(name);
      const none = time.map(() => null);
      chart.draw([time, none, none, profile, inflow], [Math.min(time[0], time.at(-1) - 3600), time.at(-1)]);
      this.caption(name, chart);
    });
  }

  caption(name, { heading, foot, data, pointed }) {
    const { site, clock, state } = this.page;
    const { nights, smallest } = this.zones.get(name);
    const [time, , , profile, inflow] = data.map((column) => column.at(pointed ?? -1));
    const flow = (value) => `${number(value)} ${site.units.flow}`;
    const sight = smallest == null ? "not known yet" : smallest ? `from ${flow(smallest)}` : "none: it cannot see here";
    patch(heading, h("h3", { title: name }, name),
      h("span.aside", {}, [pointed != null && clock.moment(time, state.now), `profile ${number(profile)}`].filter(Boolean).join(" · ")),
      h("b", {}, number(inflow), h("small", {}, ` ${site.units.flow}`)));
    patch(foot,
      h("dt", {}, "Night flow"), h("dd", {}, nights.length > 1 && sparkline(nights, "Night flow over the last weeks"), nights.length ? flow(nights.at(-1)[1]) : "no night yet"),
      h("dt", {}, "Leaks seen in a day"), h("dd", {}, sight));
  }
}
