"""The services of docker-compose.yml as local processes, with Compose's own commands and environments.

Only addresses and folders are changed, so that everything listens on loopback.
"""

import copy
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from tests.support.servers import InfluxDB, Server, require
from tests.support.service import Api

ROOT = Path(__file__).parents[2]


def make_env(path):
    """Run the script that `make stack` runs, and return the variables in the file."""
    subprocess.run([sys.executable, ROOT / "deploy" / "make_env.py", path], check=True, capture_output=True)
    return dict(re.findall(r"^(\w+)=(.*)$", path.read_text(), re.MULTILINE))


def compose_config(env_file, **variables):
    """The finished process of `docker-compose config`, with every profile."""
    command = [require("docker-compose", "docker-compose"), "--env-file", env_file, "--profile", "simulator", "config"]
    return subprocess.run(command, cwd=ROOT, env={"PATH": os.defpath} | variables, capture_output=True, text=True)


def compose_services(env_file, **variables):
    done = compose_config(env_file, **variables)
    assert done.returncode == 0, done.stderr
    return yaml.safe_load(done.stdout.replace("$$", "$"))["services"]


def moved(text, places):
    for old, new in places.items():
        text = text.replace(old, str(new))
    return text


class ShippedBroker(Server):
    """The folder stands for the container's /mosquitto."""

    def __init__(self, folder, service, tls_port=None):
        super().__init__(folder)
        config = shutil.copytree(ROOT / "mosquitto", self.folder / "config", ignore=shutil.ignore_patterns("certs"))
        (self.folder / "data").mkdir()
        # Started by root, Mosquitto would change to a user who cannot read the folder.
        listeners = {
            "listener 1883": f"user root\nlistener {self.port} 127.0.0.1",
            "listener 8883": f"listener {tls_port} 127.0.0.1",
        }
        for path in config.glob("*.conf"):
            path.write_text(moved(path.read_text(), listeners))
        programs = Path(require("mosquitto", "mosquitto")).parent
        self.command, self._check = service["entrypoint"], service["healthcheck"]["test"][1:]
        self.environment = service["environment"] | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}

    def is_healthy(self):
        require("mosquitto_sub", "mosquitto-clients")
        command = [moved(word, {"1883": self.port}) for word in self._check]
        return subprocess.run(command, cwd=self.folder, env=self.environment, capture_output=True).returncode == 0


class GuardedInflux(InfluxDB):
    """Version 1 stands in for the image's 2. It demands the same login: admin, with the token as password."""

    def __init__(self, folder, token):
        super().__init__(folder, "auth-enabled = true\n")
        self._user, self._token = "admin", token

    def __enter__(self):
        self.start().query(f"CREATE USER admin WITH PASSWORD '{self._token}' WITH ALL PRIVILEGES")
        return self

    def reader(self, password):
        """The same server, as a user who may only read."""
        self.query("CREATE DATABASE pipetwin")
        self.query(f"CREATE USER grafana WITH PASSWORD '{password}'")
        self.query("GRANT READ ON pipetwin TO grafana")
        reader = copy.copy(self)
        reader._user, reader._token = "grafana", password
        return reader

    def _post(self, path, body):
        return super()._post(f"{path}{'&' if '?' in path else '?'}u={self._user}&p={self._token}", body)


class Container(Server, Api):
    """A service of the project's own image. `places` maps the other containers' addresses to local ones."""

    def __init__(self, folder, service, places):
        super().__init__(folder)
        dockerfile = (ROOT / "Dockerfile").read_text()
        image = dict(re.findall(r"^ENV (?!PATH=)(\w+)=(.*)$", dockerfile, re.MULTILINE))
        places = places | {"/data": self.folder / "data", "0.0.0.0": "127.0.0.1"}
        self.environment = {name: moved(value, places) for name, value in (image | service["environment"]).items()}
        self.environment["PIPETWIN_PORT"] = str(self.port)
        self.url, self.auth = (
            f"http://127.0.0.1:{self.port}",
            ("pipetwin", self.environment.get("PIPETWIN_HTTP_PASSWORD")),
        )
        (program,) = yaml.safe_load(re.search(r"^ENTRYPOINT (.*)$", dockerfile, re.MULTILINE)[1])
        words = shlex.split(service["command"]) if isinstance(service["command"], str) else service["command"]
        self.command = [shutil.which(program, path=Path(sys.executable).parent), *words]
        self._service, working_dir = service, re.findall(r"^WORKDIR (.*)$", dockerfile, re.MULTILINE)[-1]
        mounted = {volume.split(":")[1]: volume.split(":")[0] for volume in service["volumes"]}
        self.folder = shutil.copytree(mounted[working_dir], self.folder / "sites")

    def ready(self):
        return super().ready() and self.is_healthy()

    def passes_its_health_check(self):
        _, _, *arguments = self._service["healthcheck"]["test"]
        command = [sys.executable, *(moved(word, {"8000": self.port}) for word in arguments)]
        return subprocess.run(command, capture_output=True).returncode == 0

    def run_to_its_end(self):
        done = subprocess.run(
            self.command, cwd=self.folder, env=os.environ | self.environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stderr
