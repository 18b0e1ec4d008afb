// One site's page: its description, the latest state and field from the server, and the parts that show them.

import { ParameterCharts } from "./charts/parameters.js";
import { SensorCharts } from "./charts/sensors.js";
import { ZoneCharts } from "./charts/zones.js";
import { siteClock } from "./format.js";
import { NetworkView } from "./map/view.js";
import { showAlerts } from "./panels/alerts.js";
import { showDemo } from "./panels/demo.js";
import { showEvents } from "./panels/events.js";
import { showNotebook, startExperiment } from "./panels/experiment.js";
import { showMessages } from "./panels/messages.js";
import { Past } from "./panels/past.js";
import { Register } from "./panels/register.js";
import { showStatus } from "./panels/status.js";
import { Trial } from "./panels/trial.js";
import { listen, unpacked } from "./server.js";

export class Page {
  state = null;
  live = null; // the latest field
  instead = null; // what the map shows in its place: a `field`, its `state`, and `words` for it
  connected = true;

  constructor(site) {
    this.site = site;
    this.clock = siteClock(site.timezone);
    this.names = { node: site.nodes.id, link: site.links.id, sensor: site.sensors.map(({ name }) => name) };
    this.indices = mapValues(this.names, (names) => new Map(names.map((name, index) => [name, index])));
    document.body.classList.remove("loading");
    this.map = new NetworkView(this);
    this.history = new SensorCharts(this);
    this.parameters = new ParameterCharts(this);
    this.zones = new ZoneCharts(this);
    this.register = new Register(this);
    this.past = new Past(this);
    this.trial = new Trial(this);
    startExperiment(this);

    const handlers = {
      // A twin that was restarted with another network or other sensors needs a new page.
      hello: ({ edition, contact }) => {
        if (edition !== site.edition) location.reload();
        site.contact = contact;
        this.history.forget();
      },
      record: (record) => (this.record = record),
      state: (state) => this.showState(state),
      field: (field) => {
        this.live = unpacked(field);
        if (!this.instead) this.map.showField();
      },
    };
    listen(this.address("events"), handlers, () => {
      this.connected = false;
      showStatus(this);
    });
  }

  /** The address of one of this site's routes. A list in `query` repeats its key. */
  address(path, query = {}) {
    const pairs = Object.entries(query).flatMap(([key, value]) => [value ?? []].flat().map((item) => [key, item]));
    return `console/sites/${encodeURIComponent(this.site.name)}/${path}${pairs.length ? "?" : ""}${new URLSearchParams(pairs)}`;
  }

  /** The address of one of this site's routes in the public API. */
  api = (path) => `api/v1/sites/${encodeURIComponent(this.site.name)}/${path}`;

  nameOf = ({ type, index }) => this.names[type][index];

  /** The node, link or sensor of this name, or null. */
  find(name, type) {
    const index = this.indices[type]?.get(name);
    return index == null ? null : { type, index };
  }

  get openAlerts() {
    return this.state?.alerts.filter((alert) => alert.ended == null) ?? [];
  }

  get field() {
    return this.instead?.field ?? this.live;
  }

  /** The sensors and alerts of the moment on the map. */
  get shown() {
    return this.instead?.state ?? this.state;
  }

  showInstead(instead) {
    this.instead = instead;
    this.map.showField();
    this.map.showState();
  }

  showState(state) {
    // Sensors' names are users' text: one called "constructor" must not find Object's.
    this.state = { ...this.record, ...state, sensors: Object.setPrototypeOf(state.sensors, null) };
    this.connected = true;
    for (const show of [showStatus, showAlerts, showDemo, showEvents, showNotebook, showMessages]) show(this);
    for (const part of [this.map, this.past, this.history, this.zones, this.register, this.parameters]) part.showState();
  }
}

const mapValues = (object, change) => Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));
