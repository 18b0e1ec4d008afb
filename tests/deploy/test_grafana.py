"""Grafana itself is not run. Its queries are, on an InfluxDB that Compose's own commands have filled."""

import json
import math
import re
import time

import pytest

from grafana.source.__main__ import FOLDER, files
from services.influx import forwarder
from services.live import blindness
from simulator import Scenario
from tests.support.recordings import recording
from tests.support.rig_runs import readings
from tests.support.servers import InfluxDB, mqtt_client, wait_for
from tests.support.service import serving
from tests.support.stack import Container, GuardedInflux, ShippedBroker, compose_services
from tests.support.town_runs import DISTRICT
from tests.support.watching import variant
from twin.model import load_model

SITE = "lab (1).x"  # special in a regular expression
SCENARIO = """
duration = "27min"
parameters = { k_short = 1.2, k_long = 1.5 }
brine = [{ start = "3min", flow = 4.0, unit = "L/min" }]
faults = [
    { kind = "blockage", pipe = "D3-D4", start = "8min", end = "13min" },
    { kind = "leak", node = "D2", flow = 4.0, unit = "L/min", start = "20min" },
]
"""
BOARDS = {path.stem: json.loads(path.read_text()) for path in (FOLDER / "dashboards").glob("*.json")}
PANELS = {f"{name}: {panel['title']}": (board, panel) for name, board in BOARDS.items() for panel in board["panels"]}
(GROUP,) = json.loads((FOLDER / "provisioning" / "alerting" / "rules.json").read_text())["groups"]
RULES = {rule["uid"]: rule for rule in GROUP["rules"]}


class Stack:
    """Does to a query what Grafana does."""

    def __init__(self, influx, reader, twin):
        self.influx, self.reader, self.twin = influx, reader, twin
        self.now = time.time()

    def query(self, text, variables=(), seconds=3600, now=None):
        for name, value in ({"site": SITE} | dict(variables)).items():
            text = text.replace(f"${{{name}:regex}}", re.sub(r"[\\^$*+?.()|\[\]{}/]", r"\\\g<0>", value))
        end = round(1000 * (now or self.now))
        text = text.replace("$timeFilter", f"time >= {end - 1000 * seconds}ms and time <= {end}ms")
        text = text.replace("$__interval", "5s").replace("now()", f"{end}ms")
        assert not re.search(r"\$[\w{]", text), text
        return self.reader.query(text)

    def choices(self, board, name, site=SITE):
        (variable,) = (variable for variable in board["templating"]["list"] if variable["name"] == name)
        return [row["value"] for row in self.query(variable["query"], {"site": site})]

    def rows(self, title, target=0):
        return self.query(PANELS[title][1]["targets"][target]["query"])

    def firing(self, uid, now=None):
        """The sites for which the rule's condition holds, or None for no data."""
        query, reduce, threshold = RULES[uid]["data"]
        assert (reduce["model"]["reducer"], RULES[uid]["condition"]) == ("last", threshold["refId"])
        rows = self.query(query["model"]["query"], seconds=query["relativeTimeRange"]["from"], now=now)
        last = {
            row["site"]: [value for key, value in row.items() if key != "time" and not isinstance(value, str)]
            for row in rows
        }
        test = threshold["model"]["conditions"][0]["evaluator"]
        sign = {"gt": 1, "lt": -1}[test["type"]]
        return {site for site, (value,) in last.items() if sign * (value - test["params"][0]) > 0} if rows else None


def serve_a_town(folder, url, stack):
    """Its last hour of readings, for the panels that a rig has nothing for."""
    model = load_model(DISTRICT)
    with serving([model], folder, influx=url) as town:
        recorded = readings(model, Scenario(start=stack.now // 1 - 3300, duration=3000, interval=300), 0)
        town.site.add(recorded)
        town.wait_until_done(len(recorded), "dma")
    stack.influx.query("DROP SERIES FROM pipeline, sensor WHERE site = 'dma'")


@pytest.fixture(scope="module")
def stack(tmp_path_factory, env_file, secrets):
    folder = tmp_path_factory.mktemp("grafana")
    services = compose_services(env_file, SIMULATE="site.toml --scenario faults.toml --speed 0")
    influx = GuardedInflux(folder / "influx", secrets["INFLUX_TOKEN"])
    with influx, ShippedBroker(folder / "broker", services["mosquitto"]) as broker:
        places = {"mosquitto:1883": f"127.0.0.1:{broker.port}", "influxdb:8086": f"127.0.0.1:{influx.port}"}
        twin, simulator = (Container(folder / name, services[name], places) for name in ("twin", "simulator"))
        for site in (twin.folder / "site.toml", simulator.folder / "site.toml"):
            site.write_text(site.read_text().replace('name = "rig"', f'name = "{SITE}"'))
        (simulator.folder / "faults.toml").write_text(SCENARIO)
        before = sorted(twin.folder.rglob("*"))
        with twin:
            published = int(re.search(r"Published ([\d,]+)", simulator.run_to_its_end())[1].replace(",", ""))
            with mqtt_client(broker.port, "sensor", secrets["MQTT_SENSOR_PASSWORD"]) as sensor:
                sensor.publish(f"pipetwin/{SITE}/sensors/Q", "twenty", qos=1).wait_for_publish(60)
            twin.request("POST", f"/console/sites/{SITE}/notes", json={"text": "valve oiled"}).raise_for_status()
            twin.wait_until_done(published, SITE)
            twin.request(
                "POST", f"/api/v1/sites/{SITE}/events", json={"kind": "probe_in", "element": "Q"}
            ).raise_for_status()
            stack, done = (
                Stack(influx, influx.reader(secrets["INFLUX_READER_PASSWORD"]), twin),
                round(time.time() * 1000),
            )
            wait_for(lambda: len(stack.query(f"SELECT * FROM pipeline WHERE time > {done}ms")) > 1)
            stack.now, stack.alerts, stack.published = time.time(), twin.alerts(SITE), published
            stack.checks = [twin.passes_its_health_check()]
            assert twin.stop() == 0
        stack.checks.append(twin.passes_its_health_check())
        serve_a_town(folder / "town", f"http://admin:{secrets['INFLUX_TOKEN']}@127.0.0.1:{influx.port}/pipetwin", stack)
        stack.strays = sorted(set(twin.folder.rglob("*")) - set(before))
        yield stack


def test_the_files_are_what_their_source_gives():
    assert {path: path.read_text() for path in files()} == files(), "run python -m grafana.source"
    assert set(BOARDS) == {"sites", "operations", "faults", "salt", "calibration", "pipeline"}
    assert not [link for board in BOARDS.values() for link in board["links"] if "placement" in link]


def test_composes_commands_store_every_reading_and_log_no_secret(stack, secrets):
    assert stack.query("SELECT count(value) FROM reading WHERE site != 'dma'")[0]["count"] == stack.published
    assert stack.checks == [True, False]
    assert stack.strays == []  # the container's site folder is read-only
    log = stack.twin.log.read_text()
    assert not [name for name, value in secrets.items() if name != "COMPOSE_PROJECT_NAME" and value in log]


def test_variables_offer_the_sites_own_names(stack):
    offered = {
        (name, variable["name"]): stack.choices(board, variable["name"])
        for name, board in BOARDS.items()
        for variable in board["templating"].get("list", ())
        if variable["type"] == "query"
    }
    assert offered == {(name, "site"): [SITE] for name in BOARDS if name != "sites"} | {
        ("operations", "input"): ["PZ1", "PZ4", "QB"],
        ("faults", "zone"): [],
        ("operations", "sensor"): ["PZ2", "PZ3", "Q"],
        ("salt", "probe"): ["TDS1", "TDS2"],
        ("calibration", "parameter"): ["k_long", "k_short", "roughness"],
        ("calibration", "fitted"): ["PZ2", "PZ3", "Q", "TDS1", "TDS2"],
    }


@pytest.mark.parametrize("title", PANELS)
def test_a_panel_gets_the_columns_that_it_needs(stack, title):
    board, panel = PANELS[title]
    assert panel["description"]
    assert panel["fieldConfig"]["defaults"]["unit"]
    assert panel["datasource"]["uid"] == "pipetwin"
    repeat = panel.get("repeat")
    site = "dma" if repeat == "zone" else SITE
    every = [{repeat: value, "site": site} for value in stack.choices(board, repeat, site)] if repeat else [{}]
    assert every
    for variables in every:
        shown = set()
        for target in panel["targets"]:
            rows = stack.query(target["query"], variables)
            assert rows, target["query"]
            filled = {key for row in rows for key, value in row.items() if value is not None}
            assert filled == set(rows[0]), "a column is empty"
            assert panel["type"] != "xychart" or {"x", "north"} <= filled
            for tag in re.findall(r"\$tag_(\w+)", target.get("alias", "")):
                assert rows[0][tag]
            if target["resultFormat"] == "time_series":
                assert len({row["time"] for row in rows}) > 1
            shown |= {"Time" if key == "time" else key for key in filled}
        assert needed_by(panel) <= shown


def needed_by(panel):
    overrides = (override["matcher"] for override in panel["fieldConfig"]["overrides"])
    names = {matcher["options"] for matcher in overrides if matcher["id"] == "byName"}
    for transformation in panel.get("transformations", []):
        names |= set(transformation["options"].get("include", {}).get("names", []))
    return names | ({"value"} if panel["type"] == "stat" else set())


def test_the_network_has_every_node_placed_and_every_link_joined(stack, rig):
    assert [target["refId"] for target in PANELS["operations: Network"][1]["targets"]] == ["nodes", "edges"]
    nodes, edges = stack.rows("operations: Network"), stack.rows("operations: Network", 1)
    assert sorted(node["id"] for node in nodes) == sorted(rig.network.nodes)
    assert sorted(edge["id"] for edge in edges) == sorted(rig.network.links)
    assert len({(node["fixedx"], node["fixedy"]) for node in nodes} - {(None, None)}) == len(nodes)
    assert {edge[end] for edge in edges for end in ("source", "target")} == set(rig.network.nodes)
    assert all(edge["mainstat"] >= 0 and edge["thickness"] >= 1 for edge in edges)


def test_no_node_of_the_graph_covers_its_neighbour(stack):
    places = {node["id"]: (node["fixedx"], node["fixedy"]) for node in stack.rows("operations: Network")}
    lengths = sorted(
        math.dist(places[edge["source"]], places[edge["target"]]) for edge in stack.rows("operations: Network", 1)
    )
    assert lengths[len(lengths) // 2] == pytest.approx(120, abs=5) and lengths[0] > 48


def test_the_map_puts_sensors_and_suspects_on_their_nodes(stack):
    nodes, sensors, suspects = (stack.rows("operations: Map", target) for target in range(3))
    at = {node["node"]: pytest.approx((node["x"], node["north"]), abs=0.1) for node in nodes}
    assert [(each["x"], each["north"]) for each in sensors if each["sensor"] == "PZ3"] == [at["C2"]]
    assert [(each["x"], each["north"]) for each in suspects if each["element"] == "D2"] == [at["D2"]]


def test_a_notification_has_the_alerts_message_and_cause(stack):
    [alert], rule = [alert for alert in stack.alerts if not alert["ended"]], RULES["pipetwin-alert"]
    first = alert["candidates"][0]
    rows = stack.query(rule["data"][0]["model"]["query"], seconds=10)
    assert [(row["kind"], row["cause"]) for row in rows] == [(alert["kind"], f"{first['cause']} {first['element']}")]
    summary = re.sub(r"{{ \$labels\.(\w+) }}", lambda label: rows[0][label[1]], rule["annotations"]["summary"])
    assert "Most likely: a leak of about" in summary and summary.endswith(f"leak {first['element']}.")


def test_silence_turns_the_verdicts_tile_from_green(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(forwarder, "_HEARTBEAT", 0.5)
    with (
        InfluxDB(tmp_path / "influx") as influx,
        serving([variant(rig, twin={"lateness": 1})], tmp_path, influx=influx.url) as twin,
    ):

        def tile(title, later=0):
            query, now = PANELS[f"operations: {title}"][1]["targets"][0]["query"], time.time() + later
            return [row["value"] for row in Stack(influx, influx, twin).query(query, {"site": "rig"}, now=now)]

        monkeypatch.setattr(blindness, "_LEAST_SILENCE", 600)
        twin.site.add(recording("healthy")[:3200])
        wait_for(lambda: tile("Verdict") == [0])
        monkeypatch.setattr(blindness, "_LEAST_SILENCE", 1)
        wait_for(lambda: tile("Verdict") == [1] and tile("Last reading")[0] > 10)
        wait_for(lambda: Stack(influx, influx, twin).firing("pipetwin-blind") == {"rig"})
        assert tile("Verdict", later=120) == []  # as when the service itself has died


def test_the_alert_tables_show_what_the_api_says(stack):
    opened, ended = ([alert for alert in stack.alerts if bool(alert["ended"]) == over] for over in (False, True))
    for title, alerts in (("Alerts that are open", opened), ("Alerts that ended", ended)):
        assert sorted(row["message"] for row in stack.rows(f"operations: {title}")) == sorted(
            alert["message"] for alert in alerts
        )
    ranked = [candidate for alert in opened for candidate in alert["candidates"][:5] if candidate["probability"]]
    assert [row["element"] for row in stack.rows("operations: Likely causes")] == [c["element"] for c in ranked]
    places = [(row["node"], row["flow"]) for row in stack.rows("operations: Likely places of a leak")]
    assert places == [(c["element"], pytest.approx(c["size"])) for c in ranked if c["cause"] == "leak"]
    assert "D2" in dict(places)


def test_the_shares_of_a_split_add_up(stack):
    totals = {}
    for row in stack.rows("salt: Flow splits in the model"):
        totals[row["from"]] = totals.get(row["from"], 0) + row["share"]
    assert list(totals.values()) == pytest.approx([1] * len(totals), abs=2e-3)


@pytest.mark.parametrize("name", sorted(set(BOARDS) - {"sites"}))
def test_alerts_and_notes_are_annotations(stack, name):
    counts = []
    for annotation in BOARDS[name]["annotations"]["list"]:
        target = annotation["target"]
        rows, measurement = stack.query(target["query"]), re.search(r'FROM "(\w+)"', target["query"])[1]
        counts.append(len(rows))
        for column in (value for key, value in target.items() if key.endswith("Column")):
            assert all(row[column.removeprefix(f"{measurement}.")] for row in rows)
        assert all(row["ended_ms"] * 1000 > row["time"] for row in rows if "timeEndColumn" in target)
    assert counts == [len(stack.alerts), sum(bool(alert["ended"]) for alert in stack.alerts), 1, 1]


def test_only_the_rule_for_an_open_alert_fires_while_the_twin_runs(stack):
    rules = set(RULES) - {"pipetwin-blind"}  # the simulator has stopped, so that is a matter of seconds
    assert {uid: stack.firing(uid) for uid in rules} == {uid: set() for uid in rules} | {"pipetwin-alert": {SITE}}


def test_a_silent_twin_fires_though_another_reports(stack):
    later = stack.now + 300
    at = round(later - 5) * 10**9
    stack.influx.write(
        f"pipeline,site=other accepting=0,failing=0,blind=1,open_alerts=0 {at}\n"
        f"sensor,site=other,sensor=Q age=2000 {at}"
    )
    try:
        assert {uid: stack.firing(uid, later) for uid in RULES} == {
            "pipetwin-alert": None,
            "pipetwin-silent": {SITE},
            "pipetwin-failing": {"other"},
            "pipetwin-blind": {"other"},
            "pipetwin-no-readings": {"other"},
        }
    finally:
        stack.influx.query("DROP SERIES WHERE site = 'other'")
    assert stack.firing("pipetwin-silent", later + 2 * 86_400) is None
    assert RULES["pipetwin-silent"]["noDataState"] == "Alerting"
    assert stack.query(PANELS["operations: Service"][1]["targets"][0]["query"], now=later) == []
