// The slider under the map: the network at a past moment, and playback of a run or an alert.

import { $, h, icon, patch } from "../dom.js";
import { unpacked, refresher, request } from "../server.js";

const SPANS = [[3600, "1 h"], [86400, "1 day"], [7 * 86400, "1 week"], [Infinity, "All"]];
const FRAMES = 80; // in a playback
const FRAME = 150; // ms

export class Past {
  time = null; // that is asked for; null while the map is live
  range = null; // [start, end] where it stands still
  timer = null;

  constructor(page) {
    this.page = page;
    this.slider = $("#past input");
    this.span = $("#past select");
    this.fetch = refresher(() => this.load(), 0, 0);
    this.span.append(...SPANS.map(([seconds, label]) => h("option", { value: seconds }, label)));
    this.span.value = page.site.is_rig ? 3600 : 7 * 86400;
    this.span.onchange = () => this.leave();
    this.slider.oninput = () => {
      this.go(Number(this.slider.value));
      this.stop();
    };
    $("#play").onclick = () => (this.timer ? this.stop() : this.run());
    $("#live").onclick = () => this.leave();
  }

  get limits() {
    const { first, time } = this.page.state;
    return this.range ?? [Math.max(first, time - Number(this.span.value)), time];
  }

  /** Play from a little before `start` to a little after `end`. */
  play(start, end) {
    const { first, time } = this.page.state;
    const margin = Math.max(((end ?? time) - start) / 5, 60);
    this.stop();
    this.range = [Math.max(start - margin, first), Math.min((end ?? time) + margin, time)];
    this.time = null;
    $("#network").scrollIntoView({ block: "nearest" });
    this.run();
  }

  run() {
    const [start, end] = this.limits;
    this.timer = setInterval(() => {
      const next = Math.min(this.time + (end - start) / FRAMES, end);
      if (next === end) this.stop();
      this.go(next);
    }, FRAME);
    this.go(this.time == null || this.time >= end ? start : this.time);
  }

  stop() {
    clearInterval(this.timer);
    this.timer = null;
    this.showState();
  }

  go(time) {
    if (this.time == null) this.page.trial.clear();
    [this.range, this.time] = [this.limits, time];
    this.fetch();
  }

  leave() {
    const was = this.time != null;
    this.time = this.range = null;
    this.stop();
    if (was) this.page.showInstead(null);
  }

  async load() {
    if (this.time == null) return;
    const { time, field, sensors } = await request(this.page.address("moment", { time: this.time }));
    if (this.time == null) return;
    const open = this.page.state.alerts.filter(({ raised, ended }) => raised <= time && (ended ?? Infinity) > time);
    const state = { now: time, sensors: Object.setPrototypeOf(sensors, null), alerts: open.map((alert) => ({ ...alert, ended: null })) };
    this.page.showInstead({ field: unpacked(field), state, words: `${this.page.clock.day(time)} ${this.page.clock.time(time)}` });
    this.showState();
  }

  showState() {
    const { state, clock, instead } = this.page;
    $("#past").hidden = state?.time == null;
    if ($("#past").hidden) return;
    const [start, end] = this.limits;
    const words = this.time == null ? "Now" : (instead?.words ?? clock.time(this.time));
    Object.assign(this.slider, { min: start, max: end, value: this.time ?? end, ariaValueText: words });
    patch($("#past output"), words);
    patch($("#play"), icon(this.timer ? "pause" : "play"));
    $("#play").ariaLabel = this.timer ? "Stop playing" : "Play";
    $("#live").ariaDisabled = this.time == null;
  }
}
