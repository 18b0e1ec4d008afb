// What is known about the selected pipe, node or sensor. Its neighbours are buttons, so keys can walk the network.

import { h, icon } from "../dom.js";
import { capital, number, percent, reading } from "../format.js";
import { faultButtons } from "../panels/demo.js";
import { eventButtons } from "../panels/events.js";
import { trialButtons } from "../panels/trial.js";

export function details(page, selected, suspects) {
  const { title, facts, neighbours } = { link: ofLink, node: ofNode, sensor: ofSensor }[selected.type](page, selected.index);
  const blamed = suspects.filter(({ element }) => element.type === selected.type && element.index === selected.index);
  const sensors = [...page.site.sensors.keys()]
    .filter((index) => page.site.sensors[index][selected.type] === selected.index)
    .map((index) => ({ type: "sensor", index }));
  const group = (title, buttons) => buttons && [h("h4", {}, title), h("div.actions", { role: "group", "aria-label": title }, buttons)];
  const isLive = page.state?.time != null && page.past.time == null;
  return [
    h("header", {}, h("h3", {}, h("small", {}, capital(title)), " ", page.nameOf(selected)),
      h("button.quiet.square", { "aria-label": "Hide the details", onclick: () => page.map.select(null) }, icon("close"))),
    blamed.map(({ candidate }) => h("p.blamed", {}, `${candidate.text}: ${percent(candidate.probability)}`)),
    h("dl", {}, facts.filter(Boolean).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)])),
    h("div.chips", { role: "group", "aria-label": "Connected to" },
      [...sensors, ...neighbours].map((element) => h("button", { onclick: () => page.map.show(element) }, page.nameOf(element)))),
    h("div.actions", {}, faultButtons(page, selected),
      selected.type === "sensor" && h("button", { onclick: () => page.history.reveal(page.nameOf(selected)) }, "Chart")),
    isLive && !page.instead && group("Tell the twin", eventButtons(page, selected)),
    isLive && group("What if", trialButtons(page, selected, page.map.closed.includes(selected.index))),
  ];
}

function ofLink({ site: { links, nodes, units }, field, map }, link) {
  const flow = field?.flow[link];
  const ends = flow < 0 ? [links.end[link], links.start[link]] : [links.start[link], links.end[link]];
  return {
    title: links.kind[link],
    facts: [
      field && ["Predicted flow", `${number(Math.abs(flow) < 1e-6 ? 0 : Math.abs(flow))} ${units.flow}`],
      map.closed.includes(link) && ["State", "closed"],
      ["Direction", ends.map((node) => nodes.id[node]).join(" to ")],
      field?.salt && ["Salt", `${number(field.link_salt[link])} ${units.salt}`],
      links.length[link] > 0 && ["Length", `${number(links.length[link])} m`],
      links.diameter[link] > 0 && ["Diameter", `${number(links.diameter[link])} mm`],
    ],
    neighbours: ends.map((index) => ({ type: "node", index })),
  };
}

function ofNode({ site: { links, nodes, units }, field }, node) {
  const reservoir = nodes.kind[node] === "reservoir";
  return {
    title: nodes.kind[node],
    facts: [
      field && ["Predicted head", `${number(field.head[node], 4)} m`],
      field && !reservoir && ["Pressure", `${number(field.pressure[node], 4)} ${units.pressure}`],
      field?.salt && ["Salt", `${number(field.salt[node])} ${units.salt}`],
      !reservoir && ["Elevation", `${number(nodes.elevation[node], 4)} m`],
    ],
    neighbours: [...links.id.keys()]
      .filter((link) => links.start[link] === node || links.end[link] === node)
      .map((index) => ({ type: "link", index })),
  };
}

function ofSensor({ site, shown: state, clock, map }, index) {
  const sensor = site.sensors[index];
  const latest = state?.sensors[sensor.name];
  const shown = (value) => `${reading(value, sensor)} ${sensor.unit}`;
  return {
    title: "sensor",
    facts: [
      ["Measures", sensor.boundary ? `${sensor.measures}, drives the model` : sensor.measures],
      ["Reading", latest ? shown(latest.value) : "none yet"],
      latest && ["At", clock.moment(latest.time, state.now) + (latest.stale ? " (stale)" : "")],
      latest?.predicted != null && ["Predicted", shown(latest.predicted)],
      latest?.predicted != null && ["95% band", `${reading(latest.low, sensor)} to ${shown(latest.high)}`],
    ],
    neighbours: [map.geometry.placeOf({ type: "sensor", index })].filter(Boolean),
  };
}
