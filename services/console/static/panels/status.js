// The verdict, the clock and the list of sites.

import { $, h, icon, patch } from "../dom.js";
import { duration, percent, typeset } from "../format.js";

const HEADLINES = { agrees: "Agrees with the model", diverges: "Diverges from the model", unknown: "Cannot tell" };
const PHASES = { off: "The rig is off", paused: "Paused" };

export function showStatus(page) {
  const { state, site, clock, connected } = page;
  const { look, headline, reason } = verdictOf(page);
  document.body.classList.toggle("stale", look === "stale");
  const unseen = page.openAlerts.filter((alert) => !alert.acknowledged).length;
  document.title = `${unseen ? `(${unseen}) ` : ""}${site.name}: ${headline} · pipetwin`;

  patch($("#status"),
    h("div.verdict", { class: look },
      h("span.badge", {}, icon(look)),
      h("div.words", {}, h("h2", { "aria-live": "polite" }, headline), h("p", {}, typeset(reason))),
      look !== "stale" && state.status && facts(page)),
    connected && state.problems.map((problem) => h("p.problem", {}, problem)));

  const live = connected && !state.stale && state.now != null;
  patch($("#clock"),
    h("span.pulse", { class: live && "live" }, !connected ? "Offline" : live ? "Live" : state.now == null ? "Waiting" : "Stale"),
    state?.now != null && [h("span.day", {}, clock.date(state.now)), h("b", {}, clock.time(state.now)), h("span.day", {}, site.timezone)]);
  if (state) showSites(page);
}

function verdictOf({ state, connected, clock, openAlerts }) {
  const shown = state?.now == null ? "" : ` What you see is from ${clock.day(state.now)}, ${clock.time(state.now)}.`;
  if (!connected) return { look: "stale", headline: "No connection to the twin", reason: `Trying again.${shown}` };
  if (state.now == null) return { look: "unknown", headline: "Waiting for readings", reason: "No sensor has reported yet." };
  if (state.stale && state.status?.phase !== "paused") {
    return { look: "stale", headline: "No fresh readings", reason: `Nothing has arrived for ${duration(state.silence)}.${shown}` };
  }
  if (!state.status) {
    return { look: "unknown", headline: HEADLINES.unknown, reason: "Readings are arriving. The twin waits for the slower sensors." };
  }
  const { verdict, reason } = state.status;
  // An alert's whole message stands in its own card.
  const alert = openAlerts.find(({ message }) => message === reason);
  return { look: verdict, headline: PHASES[state.status.phase] ?? HEADLINES[verdict], reason: alert ? gist(alert) : reason };
}

function gist({ title, candidates: [best] }) {
  if (!best?.type) return `${title}. The cause is not clear.`;
  return `${title}. Most likely: ${best.text} (${percent(best.probability)}).`;
}

function facts({ state: { status, sensors, calibrated, now }, site, clock }) {
  const fact = (name, value, attributes = {}) => h("div", attributes, h("dt", {}, name), h("dd", {}, value));
  const trusted = Object.entries(sensors).filter(([name, { stale }]) => !stale && !status.set_aside.includes(name));
  const gauge = h("progress", { max: 1, value: Math.min(Math.max(status.divergence ?? 0, 0), 1), "aria-label": "Divergence" });
  return h("dl.facts", {},
    fact("Divergence", gauge, { title: "Evidence against the model. An alert opens when the bar is full." }),
    site.units.salt && fact("Flow splits", status.splits_observed ? "Observed" : "Unobserved"),
    fact("Calibration", status.calibration_held ? "Held" : calibrated == null ? "Not yet" : clock.moment(calibrated, now)),
    fact("Sensors", `${trusted.length} of ${site.sensors.length}`, { title: "Reporting, and not set aside" }));
}

const MOST_TABS = 6;

function showSites({ state: { sites }, site }) {
  const address = (name) => `?${new URLSearchParams({ site: name })}`;
  const link = ({ name, verdict }) =>
    h("a", { href: address(name), "aria-current": name === site.name ? "page" : "false", title: HEADLINES[verdict] ?? "No fresh readings" },
      sites.length > 1 && h("span.badge", { class: verdict }, icon(verdict)), name);
  const diverging = sites.filter(({ verdict }) => verdict === "diverges").length;
  patch($("#sites"),
    sites.length <= MOST_TABS
      ? sites.map(link)
      : h("details", {}, h("summary", {}, h("b", {}, site.name), ` of ${sites.length} sites`, diverging > 0 && `, ${diverging} diverging`),
          h("div.menu", {}, sites.map(link))));
}
