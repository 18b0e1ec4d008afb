"""Where a broker is, and how to log in to it."""

from typing import Any

from services.url import ServerUrl


def parse_broker(url: str) -> "Broker":
    """The broker at `mqtt://user:password@host:1883`, or at `mqtts://host:8883?cafile=ca.pem`."""
    return Broker.parse(url, {"mqtt": 1883, "mqtts": 8883}, "mqtt://user:password@host:1883 or mqtts://host:8883")


class Broker(ServerUrl):
    def aiomqtt_options(self) -> dict[str, Any]:
        """The keyword arguments of `aiomqtt.Client`."""
        return {
            "hostname": self.host,
            "port": self.port,
            "username": self.username,
            "password": self.password,
            "tls_context": self.tls,
        }


def sensor_topic(site: str, sensor: str) -> str:
    return f"pipetwin/{site}/sensors/{sensor}"


def alerts_topic(site: str, *, of_updates: bool = False) -> str:
    return f"pipetwin/{site}/alerts" + ("/updates" if of_updates else "")
