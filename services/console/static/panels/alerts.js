// Open alerts with their ranked causes, and those that have ended.

import { $, h, patch } from "../dom.js";
import { duration, percent, typeset } from "../format.js";
import { act } from "../server.js";
import { tell } from "./events.js";
import { evidence } from "./evidence.js";

const FIRST_CAUSES = 3;
const FIRST_ALIKE = 4;

export function showAlerts(page) {
  const open = page.openAlerts.toReversed();
  const ended = page.state.alerts.filter((alert) => alert.ended != null).reverse();
  $("#alerts").classList.toggle("urgent", open.some((alert) => !alert.acknowledged));
  patch($("#alerts"),
    h("header", {}, h("h2", {}, "Alerts"), h("span.aside", {}, open.length ? `${open.length} open` : "None open")),
    h("div", { "aria-live": "polite" }, open.map((alert) => openAlert(page, alert))),
    ended.length > 0 &&
      h("details.more", { "data-key": "ended" }, h("summary", {}, `${ended.length} ended`), ended.map((alert) => endedAlert(page, alert))));
}

function openAlert(page, alert) {
  const { clock, state } = page;
  const [first, rest] = [alert.candidates.slice(0, FIRST_CAUSES), alert.candidates.slice(FIRST_CAUSES)];
  const acknowledge = () => act(page.api(`alerts/${alert.id}/acknowledge`), {});
  const accept = () =>
    confirm("Accept this as normal? The alert ends, and its fault stays in the model. You can undo it.") && tell(page, "accept", alert.id);
  return h("article.alert", { "data-key": alert.id, class: alert.acknowledged && "seen" },
    h("header", {}, h("h3", {}, alert.title), h("span.aside", {}, `since ${clock.moment(alert.raised, state.now)}`)),
    h("div", { "aria-live": "off" },
      h("p", {}, typeset(alert.message)),
      h("ol.causes", {}, first.map((candidate) => cause(page, candidate))),
      rest.length > 0 &&
        h("details.more", {}, h("summary", {}, `${rest.length} less likely`), h("ol.causes", {}, rest.map((candidate) => cause(page, candidate)))),
      evidence(page, alert)),
    h("div.actions", {},
      h("button", { class: !alert.acknowledged && "primary", "aria-disabled": alert.acknowledged, onclick: alert.acknowledged ? null : acknowledge },
        alert.acknowledged ? "Acknowledged" : "Acknowledge"),
      alert.can_accept && h("button", { onclick: accept }, "Accept as normal")));
}

function cause(page, { text, element, type, probability, alike }) {
  const place = page.find(element, type);
  const others = alike.slice(0, FIRST_ALIKE).join(", ") + (alike.length > FIRST_ALIKE ? ` and ${alike.length - FIRST_ALIKE} more` : "");
  return h("li", {},
    h(place ? "button.cause" : "div.cause", place ? { title: "Show on the map", onclick: () => page.map.show(place) } : {},
      h("span", {}, text), h("b", {}, percent(probability)),
      h("progress", { max: 1, value: probability, "aria-hidden": true }),
      alike.length > 0 && h("small", {}, `The sensors cannot tell it from ${others}`)));
}

function endedAlert(page, alert) {
  const [likeliest] = alert.candidates;
  return h("div.ended", { "data-key": alert.id }, h("button.past", { title: alert.message, onclick: () => page.history.showAround(alert.raised, alert.ended) },
    h("b", {}, alert.title),
    h("span.aside", {}, `${page.clock.moment(alert.raised, page.state.now)}, for ${duration(alert.ended - alert.raised)}`),
    likeliest && h("small", {}, `${likeliest.text}, ${percent(likeliest.probability)}`)), evidence(page, alert));
}
