import re
import stat

import yaml

from services.settings import Settings
from tests.support.stack import ROOT, compose_config, make_env


def test_secrets_are_random_private_and_kept(tmp_path, secrets):
    path = tmp_path / ".env"
    path.write_text("GRAFANA_PASSWORD=chosen\nINFLUX_TOKEN=\nSITE_FILES=a.toml")
    first = make_env(path)
    assert (first.pop("GRAFANA_PASSWORD"), first.pop("SITE_FILES")) == ("chosen", "a.toml")
    assert len(first) == len(set(first.values()) - set(secrets.values())) == 8
    assert all(len(value) >= 24 for value in first.values())
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    before = path.read_text()
    make_env(path)
    assert path.read_text() == before
    assert ".env" in (ROOT / ".gitignore").read_text().split()


def test_there_is_no_default_password(tmp_path, secrets):
    (tmp_path / "empty").touch()
    refused = compose_config(tmp_path / "empty")
    assert refused.returncode != 0
    assert "run make stack" in refused.stderr
    uses = re.findall(r"\$\{(\w*(?:PASSWORD|TOKEN|KEY))(..)", (ROOT / "docker-compose.yml").read_text())
    assert set(uses) == {(name, ":?") for name in secrets if name != "COMPOSE_PROJECT_NAME"}


def test_only_the_broker_is_open_to_other_hosts(services):
    wide = {name for name, service in services.items() for port in service.get("ports", []) if "127.0.0.1:" not in port}
    assert wide == {"mosquitto"}


def test_every_service_is_pinned_restarted_checked_and_keeps_its_data(services):
    dockerfile = (ROOT / "Dockerfile").read_text()
    images = [service["image"] for service in services.values() if "build" not in service]
    assert all(re.search(r":\d+\.\d+\.\d+", image) for image in images + re.findall(r"^FROM (\S+)", dockerfile, re.M))
    assert int(re.search(r"^USER (\d+)", dockerfile, re.M)[1]) > 0
    lasting = {name: service for name, service in services.items() if name != "influxdb-reader"}
    assert {service["restart"] for service in lasting.values()} == {"unless-stopped"}
    for name, service in lasting.items():
        if service.get("profiles") != ["simulator"]:
            assert service["healthcheck"]["test"]
            assert any(volume.startswith(f"{name}:") for volume in service["volumes"])


def test_the_twin_may_listen_widely_with_composes_environment(services, monkeypatch):
    for name, value in services["twin"]["environment"].items():
        assert name.removeprefix("PIPETWIN_").lower() in Settings.model_fields
        monkeypatch.setenv(name, value)
    settings = Settings()
    settings.check_access()
    assert settings.host == "0.0.0.0"


def test_grafana_is_pointed_at_the_twins_database_and_the_dashboards(services):
    provisioning, grafana = ROOT / "grafana" / "provisioning", services["grafana"]
    (source,) = yaml.safe_load((provisioning / "datasources" / "influxdb.yml").read_text())["datasources"]
    token = services["influxdb"]["environment"]["DOCKER_INFLUXDB_INIT_ADMIN_TOKEN"]
    url = f"{source['url']}/{source['jsonData']['dbName']}".replace("//", f"//admin:{token}@")
    assert url == services["twin"]["environment"]["PIPETWIN_INFLUX"]
    password = grafana["environment"][source["secureJsonData"]["basicAuthPassword"].removeprefix("$")]
    assert password == services["influxdb-reader"]["environment"]["INFLUX_READER_PASSWORD"]
    assert token not in grafana["environment"].values()
    (provider,) = yaml.safe_load((provisioning / "dashboards" / "pipetwin.yml").read_text())["providers"]
    assert f"{ROOT / 'grafana' / 'dashboards'}:{provider['options']['path']}:ro" in grafana["volumes"]
