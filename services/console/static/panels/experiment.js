// Runs, notes, and readings taken by eye or with a bucket.

import { $, h, icon, patch, toast } from "../dom.js";
import { duration, number, typed } from "../format.js";
import { act } from "../server.js";

const FIRST_RUNS = 3;
const FIRST_NOTES = 4;

const running = ({ state }) => state?.runs.find((run) => run.end == null);

export function startExperiment(page) {
  onSubmit("#run-form", ({ title }) => {
    const run = running(page);
    return run ? act(page.address(`runs/${run.id}/stop`), {}, "Run stopped.") : act(page.address("runs"), { name: title.value }, "Run started.");
  });
  onSubmit("#note-form", ({ text }) =>
    act(page.address("notes"), { text: text.value }, ({ time }) => `Noted at ${page.clock.time(time)}.`));
  startReadings(page);
}

// What was typed stays in the form unless the twin took it.
function onSubmit(selector, send) {
  const form = $(selector);
  let busy = false;
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (busy) return;
    busy = true;
    if (await send(form.elements)) for (const input of form.querySelectorAll("input")) input.value = "";
    busy = false;
  };
}

function startReadings(page) {
  const { sensors } = page.site;
  const form = $("#reading-form");
  const { sensor: choice, value, litres, seconds } = form.elements;
  form.hidden = !sensors.length;
  if (form.hidden) return;
  choice.append(...sensors.map(({ name }) => h("option", {}, name)));
  const chosen = () => sensors[choice.selectedIndex];
  choice.onchange = () => {
    value.nextElementSibling.textContent = chosen().unit;
    $(".bucket", form).hidden = !chosen().per_litre_a_second;
  };
  choice.onchange();
  litres.oninput = seconds.oninput = () => {
    const flow = (typed(litres) / typed(seconds)) * chosen().per_litre_a_second;
    value.value = Number.isFinite(flow) ? number(flow, 4) : "";
  };
  onSubmit("#reading-form", () => {
    const [{ name, unit }, amount] = [chosen(), typed(value)];
    if (!Number.isFinite(amount)) return toast(`“${value.value}” is not a number. Type one such as 0.655, without its unit.`, true);
    return act(page.api("readings"), { sensor: name, value: amount }, `Stored: ${name} = ${amount} ${unit}`);
  });
}

export function showNotebook(page) {
  const { runs, notes, now } = page.state;
  const run = running(page);
  const title = $("#run-form input");
  title.hidden = title.disabled = Boolean(run);
  patch($("#run-form button"), run ? "Stop run" : "Start run");
  $("#running").hidden = !run;
  patch($("#running"), run && [h("b", {}, run.name), h("span.aside", {}, duration((now ?? run.start) - run.start))]);

  const note = ({ time, text }) => h("li", {}, h("span.aside", {}, page.clock.moment(time, now ?? time)), h("span", {}, text));
  patch($("#notebook"),
    folded("notes", notes.toReversed().map(note), FIRST_NOTES),
    folded("runs", runs.toReversed().map((each) => runItem(page, each)), FIRST_RUNS));
}

function runItem(page, { id, name, start, end }) {
  const download = (file, label) =>
    h("a.button", { href: page.address(`runs/${id}/${file}`), download: true, "aria-label": `${label} of ${name}` }, icon("download"), label);
  const hasEvents = page.state.events.some(({ time }) => time >= start && time <= (end ?? Infinity));
  const length = end == null ? "running" : duration(end - start);
  return h("li", { "data-key": id },
    h("button.past", { title: "Show in the charts", onclick: () => page.history.showAround(start, end ?? page.state.now ?? start) },
      h("b", {}, name), h("span.aside", {}, `${page.clock.moment(start, page.state.now ?? start)}, ${length}`)),
    h("div.actions", {}, download("readings.csv", "Readings"), hasEvents && download("events.json", "Events"), download("notes.csv", "Notes"), download("model.inp", "Model"), download("report.html", "Report"),
      h("button", { "aria-label": `Play ${name}`, onclick: () => page.past.play(start, end) }, icon("play"), "Play")));
}

const folded = (name, items, first) =>
  items.length > 0 &&
  h("div", { class: name, "data-key": name }, h("ul", {}, items.slice(0, first)),
    items.length > first && h("details.more", {}, h("summary", {}, `${items.length - first} earlier`), h("ul", {}, items.slice(first))));
