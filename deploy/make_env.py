"""Write the stack's random secrets to .env. What the file already holds is kept: `python deploy/make_env.py [FILE]`."""

import os
import re
import secrets
import sys
from pathlib import Path

SECRETS = {
    "MQTT_SENSOR_PASSWORD": "Broker, user sensor",
    "MQTT_VIEWER_PASSWORD": "Broker, user viewer",
    "MQTT_TWIN_PASSWORD": "Broker, user twin",
    "CONSOLE_PASSWORD": "Console and API, user pipetwin",
    "GRAFANA_PASSWORD": "Grafana, user admin. Only its first start reads this",
    "GRAFANA_SECRET_KEY": "Encrypts what Grafana stores",
    "INFLUX_PASSWORD": "InfluxDB, user admin. Only its first start reads this",
    "INFLUX_TOKEN": "InfluxDB's API. Only its first start reads this",
    "INFLUX_READER_PASSWORD": "InfluxDB, user grafana, who may only read",
}

HEAD = """\
# Secrets and settings of docker-compose.yml (docs/guides/stack.md). Keep a copy with your backups.
COMPOSE_PROJECT_NAME=pipetwin
# SITE_FOLDER=/path/to/your/site
# SITE_FILES=site.toml
"""


def main(path: Path) -> None:
    text = path.read_text(encoding="utf-8-sig") if path.exists() else ""
    given = set(re.findall(r"^(?:export +)?(\w+) *= *\S", text, re.MULTILINE))
    missing = [name for name in SECRETS if name not in given]
    # 24 letters and digits need no quoting in a URL, and fit the password field of a sensor's firmware.
    lines = [f"\n# {SECRETS[name]}\n{name}={secrets.token_hex(12)}\n" for name in missing]
    with open(path, "a", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        path.chmod(0o600)
        file.writelines(lines if text else [HEAD, *lines])
    print(f"Wrote {len(missing)} new secrets to {path}." if missing else f"The secrets in {path} are kept.")
    print("By default the console is at http://localhost:8000, and Grafana at http://localhost:3000.")


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / ".env")
    except (OSError, UnicodeDecodeError) as error:
        sys.exit(f"cannot write the secrets: {error}")
