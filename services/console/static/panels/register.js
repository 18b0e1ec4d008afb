// The register: faults that stand or were mended, and the twin's corrections to the model.

import { $, h, patch, sparkline } from "../dom.js";
import { number } from "../format.js";
import { refresher, request } from "../server.js";

const PAUSE = 2000; // ms between fetches
const ORIGINS = { accepted: "accepted", told: "told by an operator", correction: "wrong from the first readings" };

export class Register {
  constructor(page) {
    this.page = page;
    this.refresh = refresher(async () => this.show(await request(page.address("register"))), PAUSE);
  }

  showState() {
    const { time, events, alerts } = this.page.state;
    const version = `${time} ${events.filter(({ undone }) => undone == null).length} ${alerts.length}`;
    if (version !== this.version) this.refresh();
    this.version = version;
  }

  show({ standing, mended, corrections }) {
    const { page } = this;
    const { clock, state } = page;
    const entry = ({ text, element, type, onset, ended, origin, sizes, lost }) => {
      const place = page.find(element, type);
      const facts = [onset != null && `since ${clock.moment(onset, state.now)}`, ended != null && `until ${clock.moment(ended, state.now)}`,
        ORIGINS[origin], lost != null && `${lost < 1 ? `${number(1000 * lost, 2)} L` : `${number(lost)} m³`} lost`];
      return h("button.past", { onclick: () => place && page.map.show(place) },
        h("b", {}, text), sizes.length > 1 && sparkline(sizes, "Its size over time"), h("small", {}, facts.filter(Boolean).join(", ")));
    };
    const correction = ({ words, link, sensor }) => {
      const place = page.find(link, "link") ?? page.find(sensor, "sensor");
      return h("li", {}, place ? h("button.link", { onclick: () => page.map.show(place) }, words) : words);
    };
    const folded = (key, title, items) => items.length > 0 && h("details.more", { "data-key": key }, h("summary", {}, title), items);
    patch($("#register"),
      h("header", {}, h("h2", {}, "Register"), h("span.aside", {}, standing.length ? `${standing.length} standing` : "No fault stands")),
      h("div.standing", {}, standing.map(entry)),
      folded("mended", `Mended or passed: ${mended.length}`, mended.map(entry)),
      folded("corrections", `Corrections to the model: ${corrections.length}`, corrections.length ? [h("ul.corrections", {}, corrections.map(correction))] : []));
  }
}
