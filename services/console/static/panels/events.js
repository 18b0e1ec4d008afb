// What operators have told the twin, and the buttons that tell it.

import { $, h, patch } from "../dom.js";
import { act } from "../server.js";

const FIRST_EVENTS = 4;
const WORDS = {
  closed: (name) => `${name} was closed`,
  opened: (name) => `${name} was opened`,
  turned: (name) => `${name} was turned`,
  brine: (name) => `New brine${name && ` at ${name}`}`,
  probe_out: (name) => `${name} was taken out`,
  probe_in: (name) => `${name} was put back`,
  pause: () => "Paused",
  resume: () => "Resumed",
  accept: (name, { alerts }) => `Accepted: ${name ? (alerts.find(({ id }) => id === name)?.candidates[0]?.text ?? "an alert") : "the whole state"}`,
};

export const tell = (page, kind, element = "") => act(page.api("events"), { kind, element }, "The twin has been told.");

export function showEvents(page) {
  const { events, status, now } = page.state;
  const isPaused = status?.phase === "paused";
  const items = events.toReversed().map(({ id, time, kind, element, undone }) => {
    const words = WORDS[kind](element, page.state);
    return h("li", { "data-key": id, class: undone != null && "undone" }, h("span.aside", {}, page.clock.moment(time, now ?? time)), h("span", {}, words),
      undone == null
        ? h("button.quiet", { "aria-label": `Undo: ${words}`, onclick: () => act(page.api(`events/${id}`), null, "Undone.", "DELETE") }, "Undo")
        : h("span.aside", {}, "undone"));
  });
  patch($("#events"),
    h("header", {}, h("h2", {}, "Told to the twin"),
      h("button", { class: isPaused && "primary", onclick: () => tell(page, isPaused ? "resume" : "pause") }, isPaused ? "Resume" : "Pause")),
    items.length ? h("ul.told", {}, items.slice(0, FIRST_EVENTS)) : h("p.hint", {}, "Click a pipe, valve or sensor on the map to say what you did to it."),
    items.length > FIRST_EVENTS &&
      h("details.more", {}, h("summary", {}, `${items.length - FIRST_EVENTS} earlier`), h("ul.told", {}, items.slice(FIRST_EVENTS))));
}

/** The buttons that tell of a change to the selected element. */
export function eventButtons(page, selected) {
  const name = page.nameOf(selected);
  const button = (kind, label) => h("button", { onclick: () => tell(page, kind, name) }, label);
  if (selected.type === "link") return [button("closed", "I closed it"), button("opened", "I opened it"), button("turned", "I turned it")];
  if (selected.type === "node") return page.site.sources.includes(name) && button("brine", "I made new brine");
  const last = page.state.events.findLast(({ kind, element, undone }) => kind.startsWith("probe") && element === name && undone == null);
  return last?.kind === "probe_out" ? button("probe_in", "I put it back") : button("probe_out", "I took it out");
}
