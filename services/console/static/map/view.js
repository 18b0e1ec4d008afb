// The network card: keeps the scene, and repaints it once a frame when something changed.

import { $, h, icon, patch, segments, toast } from "../dom.js";
import { onTheme } from "../theme.js";
import { Camera, steer } from "./camera.js";
import { Current } from "./current.js";
import { details } from "./details.js";
import { Geometry } from "./geometry.js";
import { Labels } from "./labels.js";
import { legend } from "./legend.js";
import { paint } from "./paint.js";
import { palette, Shading } from "./shading.js";

const REACH = 22; // px from a pointer within which it picks
const CLOSE_UP = 70; // px that a usual link measures when an element is shown
const UNLIKELY = 0.03; // of the first cause's probability: a lesser one does not light up

export class NetworkView {
  suspects = [];
  faults = [];
  closed = [];
  selected = null;
  hovered = null;

  constructor(page) {
    this.page = page;
    this.site = page.site;
    this.quantity = page.site.units.salt ? "salt" : "pressure";
    this.colours = palette();
    this.geometry = new Geometry(page.site);
    this.shading = new Shading(page.site);
    this.camera = new Camera(this.geometry, () => this.repaint());
    this.labels = new Labels($("#labels"), page.site, this.geometry);
    this.canvas = $("#pipes");
    this.current = new Current($("#current"), page.site.links);

    steer($("#map"), this.camera, {
      tap: (point, target) => {
        this.select(this.labels.elementAt(target) ?? this.pick(point, target ? REACH : 4 * REACH));
        if (!target) $("#details").focus();
      },
      hover: (point) => this.hover(point && this.pick(point, REACH)),
    });
    $("#network").addEventListener("keydown", (event) => event.key === "Escape" && this.select(null));
    new ResizeObserver(([{ contentRect }]) => this.camera.resize(contentRect.width, contentRect.height)).observe($("#map"));
    onTheme(() => {
      this.colours = palette();
      this.showField();
    });
    this.addZoomButtons();
    this.addSearch();
    this.showField();
  }

  showField() {
    this.field = this.page.field;
    const available = this.field?.salt ? this.quantity : "pressure";
    this.shades = this.field && this.shading.of(this.field, available);
    this.closed = this.field ? closedLinks(this.field, this.site.links) : [];
    patch($("#instead"), this.page.instead?.words);
    $("#network").classList.toggle("instead", Boolean(this.page.instead));
    const choose = (quantity) => {
      this.quantity = quantity;
      this.showField();
    };
    patch($("#colour-by"), this.site.units.salt ? segments([["salt", "Salt"], ["pressure", "Pressure"]], this.quantity, choose) : null);
    this.annotate();
  }

  showState() {
    const state = this.page.shown;
    this.suspects = state.alerts.filter(({ ended }) => ended == null).flatMap((alert) => suspectsOf(alert, this.page));
    this.faults = (state.demo?.faults ?? []).map(({ type, element }) => ({ element: this.page.find(element, type) }));
    this.labels.write(state, this.suspects);
    this.annotate();
  }

  /** Select an element and bring it into view. `centred` does so even if it is in view already. */
  show(element, centred = false) {
    const point = this.geometry.pointOf(element);
    const scale = Math.max(this.camera.scale, CLOSE_UP / this.geometry.usualLength);
    const tooSmall = scale > 2 * this.camera.scale;
    if (point && (centred || tooSmall || !this.camera.sees(this.camera.toScreen(point)))) {
      this.camera.centre(point, tooSmall ? scale : this.camera.scale);
    }
    this.select(element);
    $("#network").scrollIntoView({ block: "nearest" });
    $("#details").focus({ preventScroll: true });
  }

  select(element) {
    if (!element && $("#details").contains(document.activeElement)) $("#map").focus({ preventScroll: true });
    this.selected = element;
    const point = element && this.geometry.pointOf(element);
    $("#details").classList.toggle("right", Boolean(point) && this.camera.toScreen(point)[0] < this.camera.width * 0.45);
    this.annotate();
  }

  pick = (point, reach) => this.geometry.pick(this.camera.toWorld(point), reach / this.camera.scale);

  hover(element) {
    if (element?.type === this.hovered?.type && element?.index === this.hovered?.index) return;
    this.hovered = element;
    $("#map").classList.toggle("pointing", Boolean(element));
    $("#map").title = element ? this.page.nameOf(element) : "";
    this.repaint();
  }

  annotate() {
    $("#details").hidden = !this.selected;
    patch($("#details"), this.selected && details(this.page, this.selected, this.suspects));
    patch($("#legend"), legend({ ...this, quantity: this.field?.salt ? this.quantity : "pressure" }));
    this.repaint();
  }

  repaint() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      const { canvas, camera } = this;
      const [width, height] = [camera.width, camera.height].map((size) => Math.round(size * devicePixelRatio));
      if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
      const pen = canvas.getContext("2d", { alpha: false });
      pen.setTransform(width / camera.width, 0, 0, height / camera.height, 0, 0);
      const view = paint(pen, this);
      this.current.follow(view);
      this.labels.place(view);
    });
  }

  addZoomButtons() {
    const button = (label, name, onclick) => h("button.square", { "aria-label": label, title: label, onclick }, icon(name));
    $("#zoom").append(
      button("Zoom in", "plus", () => this.camera.zoom(1.6)),
      button("Zoom out", "minus", () => this.camera.zoom(1 / 1.6)),
      button("Show everything", "fit", () => this.camera.fit()),
    );
  }

  addSearch() {
    const input = $("#find input");
    const elements = Object.entries(this.page.names).flatMap(([type, names]) => names.map((name, index) => ({ type, index, name })));
    const written = ({ type, name }) => `${name} (${type})`;
    const matches = () => {
      const text = input.value.trim().toLowerCase();
      const found = elements.filter((element) => written(element).toLowerCase().includes(text));
      return found.sort((a, b) => a.name.length - b.name.length).slice(0, 12);
    };
    const go = () => {
      const [best] = matches();
      if (!best) return toast(`This network has nothing called “${input.value}”.`, true);
      input.value = "";
      this.show({ type: best.type, index: best.index }, true);
    };
    input.oninput = () => {
      const found = matches();
      if (found.some((element) => written(element) === input.value)) go();
      else patch($("#found"), found.map((element) => h("option", { value: written(element) })));
    };
    $("#find").onsubmit = (event) => {
      event.preventDefault();
      if (input.value.trim()) go();
    };
  }
}

// Nothing flows in a closed link, though its ends differ in head. In a rig that is off, nothing flows anywhere.
function closedLinks({ flow, head }, { start, end }) {
  return flow.some(Boolean) ? [...flow.keys()].filter((link) => flow[link] === 0 && Math.abs(head[start[link]] - head[end[link]]) > 1e-5) : [];
}

// A cause lights up its element, and more faintly those that the sensors cannot tell from it.
function suspectsOf(alert, page) {
  return alert.candidates.flatMap((candidate, rank) => {
    if (rank > 0 && candidate.probability <= UNLIKELY * alert.candidates[0].probability) return [];
    return [candidate.element, ...(candidate.alike ?? [])]
      .map((name, index) => ({
        candidate,
        element: page.find(name, candidate.type),
        strength: Math.min(candidate.probability / (alert.candidates[0].probability || 1), 1) / (index ? 2 : 1),
        leading: !index && (rank === 0 || (rank < 3 && candidate.probability > 0.2)),
      }))
      .filter(({ element }) => element);
  });
}
