"""What a newcomer needs to send a first reading."""

import json
import shlex

from services.mqtt.address import Broker
from twin.errors import SolverError
from twin.model import Model
from twin.network.layout import NodeKind
from twin.network.solver import Solver
from twin.readings.messages import message_of
from twin.readings.reading import Reading

_EVERYWHERE = ("0.0.0.0", "::", "")


def contact_of(model: Model, broker: Broker, is_embedded: bool, page_host: str) -> dict[str, str | None]:
    """The broker's address and a `mosquitto_pub` line. Neither holds a password."""
    is_shared = is_embedded and (broker.host in _EVERYWHERE or broker.username is not None)
    host = page_host if is_shared else broker.host
    words = ["mosquitto_pub", "-h", host, "-p", str(broker.port)]
    remark = "Try it:"
    if broker.tls:
        words += ["--cafile", "CA_FILE"]
    if broker.username is not None:
        # On a broker of its own, the twin's account is not the sensors'.
        words += ["-u", broker.username if is_embedded else "USER", "-P", "PASSWORD"]
    if broker.tls or broker.username is not None:
        remark = "Fill in the words in capitals, and try it:"
    command = None
    if reading := _plausible_reading(model):
        topic, payload = message_of(model.site, reading)
        untimed = {key: value for key, value in json.loads(payload).items() if key != "time"}
        command = shlex.join([*words, "-t", topic, "-m", json.dumps(untimed if len(untimed) > 1 else reading.value)])
    address = f"[{host}]" if ":" in host else host
    return {
        "broker": f"{'mqtts' if broker.tls else 'mqtt'}://{address}:{broker.port}",
        "command": command,
        "remark": remark if command else "Its site file has no sensors yet.",
    }


def _plausible_reading(model: Model) -> Reading | None:
    """What the model expects of one sensor, so that trying the line raises no alert."""
    gauges, network = model.gauges, model.network
    for gauge in gauges.boundaries:
        if gauge.is_head and network.node_kind[gauge.element] == NodeKind.RESERVOIR:
            value = float(network.elevation[gauge.element]) - gauge.datum
            return Reading(0.0, gauge.name, round(gauge.from_si(value), 4))
    if gauges.hydraulic:
        try:
            gauge, value = gauges.hydraulic[0], float(gauges.observe(Solver(network).solve())[0])
            return Reading(0.0, gauge.name, round(gauge.from_si(value), 3))
        except SolverError:
            pass
    background = (model.site.tracer.background or 0.0) * model.site.tracer.factor
    for gauge in gauges.values():
        return Reading(0.0, gauge.name, round(gauge.from_si(background), 3) if gauge.is_salt else 1.0)
    return None
