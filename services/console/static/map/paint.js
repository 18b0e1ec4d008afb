// Drawing the network on a canvas, in screen coordinates.

import { colour } from "../theme.js";

export const FEW_LINKS = 400; // up to this many in view get a gradient each; more are stroked in batches
const TURN = 2 * Math.PI;

/** The width of the link with the most flow, px. */
const widestLink = ({ camera, geometry }) => Math.min(Math.max(2 + (geometry.usualLength * camera.scale) / 6, 4), 15);

/**
 * `scene` holds the site, camera, geometry, field, shades, colours, suspects, faults, closed, hovered and selected.
 * Returns it with the links `inView` and the `widest` width.
 */
export function paint(pen, scene) {
  const { camera, geometry } = scene;
  const [left, top] = camera.toWorld([-30, -30]);
  const [right, bottom] = camera.toWorld([camera.width + 30, camera.height + 30]);
  const inView = [];
  geometry.links.forEach(({ box }, link) => {
    if (box[1] > left && box[0] < right && box[3] > top && box[2] < bottom) inView.push(link);
  });
  const view = { ...scene, pen, inView, widest: widestLink(scene) };

  pen.fillStyle = colour("card");
  pen.fillRect(0, 0, camera.width, camera.height);
  pen.lineCap = pen.lineJoin = "round";
  for (const { element, strength } of scene.suspects) halo(view, element, "glow", 0.15 + 0.75 * strength, 22);
  if (scene.hovered) halo(view, scene.hovered, "ink", 0.12, 12);
  if (scene.selected) halo(view, scene.selected, "accent", 0.35, 14);
  if (inView.length > FEW_LINKS) batchedLinks(view);
  else gradientLinks(view);
  arrows(view);
  nodes(view);
  devices(view);
  for (const link of scene.closed) closedMark(view, link);
  for (const sensor of scene.site.sensors.keys()) sensorMark(view, { type: "sensor", index: sensor });
  for (const { element, leading } of scene.suspects) if (leading) ring(view, element);
  for (const { element } of scene.faults) faultMark(view, element);
  return view;
}

export const widthOf = ({ shades, widest }, link) => (shades ? 1 + (widest - 1) * (shades.weights[link] || 0) : widest / 3);
const colourOf = ({ colours }, shade) => colours[shade] ?? colour("idle");

function trace({ camera: { scale, x, y }, geometry }, path, link) {
  const { points } = geometry.links[link];
  path.moveTo(points[0][0] * scale + x, points[0][1] * scale + y);
  for (let index = 1; index < points.length; index++) {
    path.lineTo(points[index][0] * scale + x, points[index][1] * scale + y);
  }
}

function gradientLinks(view) {
  const { pen, camera, geometry, shades } = view;
  for (const link of view.inView) {
    const [from, to] = shades?.ends[link] ?? [];
    pen.strokeStyle = colourOf(view, from);
    if (Math.abs(from - to) > 0) {
      const { points } = geometry.links[link];
      const gradient = pen.createLinearGradient(...camera.toScreen(points[0]), ...camera.toScreen(points.at(-1)));
      for (const t of [0, 0.5, 1]) gradient.addColorStop(t, colourOf(view, Math.round(from + (to - from) * t)));
      pen.strokeStyle = gradient;
    }
    pen.lineWidth = widthOf(view, link);
    pen.beginPath();
    trace(view, pen, link);
    pen.stroke();
  }
}

function batchedLinks(view) {
  const { pen, shades } = view;
  const batches = new Map();
  for (const link of view.inView) {
    const shade = shades ? (shades.ends[link][0] + shades.ends[link][1]) >> 1 : -1;
    const width = Math.round(widthOf(view, link) * 2) / 2;
    const key = width * 1000 + shade;
    if (!batches.has(key)) batches.set(key, { shade, width, path: new Path2D() });
    trace(view, batches.get(key).path, link);
  }
  pen.save();
  pen.lineCap = "butt";
  pen.lineJoin = "bevel";
  for (const { shade, width, path } of batches.values()) {
    pen.strokeStyle = colourOf(view, shade);
    pen.lineWidth = width;
    pen.stroke(path);
  }
  pen.restore();
}

function arrows(view) {
  const { pen, camera, geometry, field, shades } = view;
  if (!shades) return;
  pen.strokeStyle = colour("card");
  pen.lineWidth = 2.5;
  for (const link of view.inView) {
    const { middle, direction, length } = geometry.links[link];
    const room = view.inView.length > FEW_LINKS ? 45 : 32;
    if (length * camera.scale < room || !(shades.weights[link] > 0.02)) continue;
    const size = (widthOf(view, link) * 0.5 + 3) * Math.sign(field.flow[link]);
    const [[x, y], dx, dy] = [camera.toScreen(middle), direction[0] * size, direction[1] * size];
    pen.fillStyle = colourOf(view, (shades.ends[link][0] + shades.ends[link][1]) >> 1);
    pen.beginPath();
    pen.moveTo(x + dx * 0.9, y + dy * 0.9);
    pen.lineTo(x - dx * 0.6 - dy, y - dy * 0.6 + dx);
    pen.lineTo(x - dx * 0.6 + dy, y - dy * 0.6 - dx);
    pen.closePath();
    pen.stroke();
    pen.fill();
  }
}

function nodes(view) {
  const { pen, camera, geometry, site, shades, widest } = view;
  const junctions = view.inView.length <= FEW_LINKS;
  site.nodes.kind.forEach((kind, node) => {
    if (kind === "junction" && !junctions) return;
    const [x, y] = camera.toScreen(geometry.nodes[node]);
    if (!camera.sees([x, y], 20)) return;
    const size = kind === "junction" ? widest * 0.36 + 0.8 : widest * 0.6 + 2;
    pen.beginPath();
    if (kind === "junction") pen.arc(x, y, size, 0, TURN);
    else if (kind === "tank") pen.rect(x - size * 0.8, y - size, size * 1.6, size * 2);
    else for (const [dx, dy] of [[-1.3, -0.9], [1.3, -0.9], [0.8, 0.9], [-0.8, 0.9]]) pen.lineTo(x + dx * size, y + dy * size);
    pen.closePath();
    outlined(pen, colourOf(view, shades?.nodes[node]), kind === "junction" ? "card" : "muted", 1.5);
  });
}

// A pump is a circle with a triangle that points downstream, and a valve is a bow tie.
function devices({ pen, camera, geometry, site, inView, widest }) {
  const size = widest * 0.6 + 1.5;
  for (const link of inView) {
    const kind = site.links.kind[link];
    if (kind.endsWith("pipe")) continue;
    const { middle, direction } = geometry.links[link];
    pen.save();
    pen.transform(direction[0], direction[1], -direction[1], direction[0], ...camera.toScreen(middle));
    pen.beginPath();
    if (kind === "pump") pen.arc(0, 0, size, 0, TURN);
    const corners = kind === "pump" ? [[-0.5, 0.85], [-0.5, -0.85], [1, 0]] : [[-1, -0.7], [1, 0.7], [1, -0.7], [-1, 0.7]];
    for (const [x, y] of corners) pen.lineTo(x * size, y * size);
    pen.closePath();
    outlined(pen, colour("card"), "muted", 1.2);
    pen.restore();
  }
}

// A bar across the link, beside the middle where a pump or valve is drawn.
function closedMark({ pen, camera, geometry, widest, site }, link) {
  const { middle, direction } = geometry.links[link];
  const [reach, aside] = [widest * 0.55 + 3, site.links.kind[link].endsWith("pipe") ? 0 : widest + 3];
  pen.save();
  pen.transform(direction[0], direction[1], -direction[1], direction[0], ...camera.toScreen(middle));
  pen.beginPath();
  pen.rect(aside - 2.5, -reach, 5, 2 * reach);
  outlined(pen, colour("ink"), "card", 1);
  pen.restore();
}

function halo(view, element, name, opacity, spread) {
  const { pen, camera, geometry, widest } = view;
  const place = geometry.placeOf(element);
  if (!place) return;
  pen.globalAlpha = opacity;
  pen.strokeStyle = pen.fillStyle = colour(name);
  pen.lineWidth = widest + spread;
  pen.beginPath();
  if (place.type === "link") {
    trace(view, pen, place.index);
    pen.stroke();
  } else {
    pen.arc(...camera.toScreen(geometry.nodes[place.index]), widest / 2 + spread * 0.75, 0, TURN);
    pen.fill();
  }
  pen.globalAlpha = 1;
}

// In a dense network a halo lies under other pipes, so a likely suspect also gets a ring on top.
function ring({ pen, camera, geometry, inView }, element) {
  const point = geometry.pointOf(element);
  if (!point || inView.length <= FEW_LINKS) return;
  pen.strokeStyle = colour("alert");
  pen.lineWidth = 3;
  pen.beginPath();
  pen.arc(...camera.toScreen(point), 17, 0, TURN);
  pen.stroke();
}

function sensorMark({ pen, camera, geometry, widest, site }, sensor) {
  const point = geometry.pointOf(sensor);
  if (!point) return;
  const [x, y] = camera.toScreen(point);
  pen.beginPath();
  pen.arc(x, y, widest * 0.3 + 2.5, 0, TURN);
  outlined(pen, colour("card"), "ink", site.sensors.length > 30 ? 1.5 : 2.5);
}

function faultMark({ pen, camera, geometry }, element) {
  const point = geometry.pointOf(element);
  if (!point) return;
  const [x, y] = camera.toScreen(point);
  pen.beginPath();
  pen.arc(x, y, 11, 0, TURN);
  outlined(pen, colour("ink"), "card", 2);
  pen.beginPath();
  for (const side of [-4, 4]) {
    pen.moveTo(x - 4, y - side);
    pen.lineTo(x + 4, y + side);
  }
  pen.stroke();
}

function outlined(pen, fill, outline, width) {
  pen.fillStyle = fill;
  pen.strokeStyle = colour(outline);
  pen.lineWidth = width;
  pen.fill();
  pen.stroke();
}
