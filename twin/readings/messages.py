"""MQTT messages as readings, and readings as messages."""

import json
import re
from contextlib import suppress
from datetime import datetime
from typing import Any

from pydantic_core import from_json

from twin.errors import did_you_mean, quoted
from twin.readings import sparkplug
from twin.readings.clocks import earliest_time
from twin.readings.reading import LARGEST_VALUE, STATES, Reading, iso_time
from twin.site.file import Site
from twin.site.sensor import Sensor

LARGEST_PAYLOAD = 65_536  # bytes; the JSON parser itself stops at 200 levels of nesting

LARGEST_SPARKPLUG = 1_000_000  # a birth message lists every metric of its device

Listeners = list[tuple[str, Sensor]]

_MOST_REASONS = 20
_EVERY = ("*", "0")  # steps of a path that stand for each reading of an array
_TIME_KEYS = ("time", "Time", "timestamp", "received_at")
_OWN_CLOCK_AT_LEAST = 1_767_225_600.0  # 2026: a computer without a battery may itself have started in 1970
_YEAR_2001 = 978_307_200.0
_MOST_AHEAD = 366 * 86_400.0  # leaves room for an accelerated simulation
_ABSENT: Any = object()
_ARDUINO_NAN = re.compile(rb"(?<=[:,\[])\s*-?(?:nan|inf|ovf|None)\s*(?=[,}\]])")
_LOOSE_TIME = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T ,]+(\d\d?):(\d\d?)(?::(\d\d?)(\.\d+)?)? ?(.*)")


class _Rejected(Exception):
    """Why a message, or one sensor's part of it, is no reading."""


class MessageReader:
    """Reads one site's messages. A sensor always listens on its standard topic, and also on its own `topic`."""

    def __init__(self, site: Site, aliases: dict[str, sparkplug.Aliases] | None = None) -> None:
        """`aliases` are those that Sparkplug B's birth messages have given so far, by topic."""
        self.site = site
        self.aliases = aliases or {}
        self._zone = site.sensor_zone
        self._prefix = f"pipetwin/{site.name}/sensors/"
        self._earliest = earliest_time(site)
        self._last_local: dict[str, float] = {}
        self._accounted_for: set[str] = set()
        self._listeners: dict[str, Listeners] = {}
        for name, sensor in site.sensors.items():
            standard = sensor_topic(site, name)
            self._listeners.setdefault(sensor.topic or standard, []).append((name, sensor))
            if sensor.topic not in (None, standard):
                self._listeners.setdefault(standard, []).append((name, _unmapped(sensor)))
            if sensor.metric and sensor.topic:
                self._listeners.setdefault(sparkplug.birth_topic(sensor.topic), []).append((name, sensor))
        own = [topic for topic in self._listeners if not f"{topic}/".startswith(self._prefix)]
        self.topics = (f"{self._prefix}#", *own)

    def listens_to(self, topic: str) -> bool:
        """Whether one of `topics` matches."""
        return topic in self._listeners or f"{topic}/".startswith(self._prefix)

    def read(self, topic: str, payload: bytes, received: float, retained: bool) -> tuple[list[Reading], list[str]]:
        """The readings in a message that arrived at `received`, and the reasons for whatever is rejected."""
        listeners = self._listeners.get(topic)
        if listeners is None and not self.listens_to(topic):
            return [], ["the site file no longer lists this topic. The broker had kept the message from before."]
        if listeners is None:
            name = topic.removeprefix(self._prefix)
            return [], [f"the site has no sensor {quoted(name)}.{did_you_mean(name[:100], self.site.sensors)}"]
        try:
            if topic.startswith(sparkplug.PREFIX) and any(sensor.metric for _, sensor in listeners):
                parts = self._metrics(topic, payload, listeners)
            else:
                parts = _elements(_parse(payload), listeners)
        except _Rejected as rejected:
            return [], [str(rejected)]
        found = [self._read(body, own, received, retained) for body, own in parts]
        reasons = dict.fromkeys(reason for _, own in found for reason in own)
        return [reading for own, _ in found for reading in own], list(reasons)[:_MOST_REASONS]

    def _metrics(self, topic: str, payload: bytes, listeners: Listeners) -> list[tuple[Any, Listeners]]:
        """Each metric that a sensor listens to, as the body that it would be on a standard topic."""
        birth = sparkplug.birth_topic(topic)
        try:
            _check_size(payload, LARGEST_SPARKPLUG)
            metrics = sparkplug.read_metrics(payload, self.aliases.setdefault(birth, {}), is_birth=topic == birth)
        except ValueError as error:
            raise _Rejected(f"the payload is not Sparkplug B: {error}.") from None
        if all(metric.name is None for metric in metrics):
            raise _Rejected("its metrics have only aliases. Restart the edge node, or ask it for a rebirth.")
        plain = [
            (name, sensor.model_copy(update={"value_path": None, "time_path": None})) for name, sensor in listeners
        ]
        parts = [
            ({"value": metric.value} | ({"time": metric.time} if metric.time else {}), own)
            for metric in metrics
            if (own := [(name, sensor) for name, sensor in plain if sensor.metric == metric.name])
        ]
        names = [metric.name or "" for metric in metrics]
        if topic == birth and not parts:
            wanted = listeners[0][1].metric or ""
            raise _Rejected(f"{listeners[0][0]}: there is no metric {quoted(wanted)}.{did_you_mean(wanted, names)}")
        return parts

    def _read(
        self, body: Any, listeners: Listeners, received: float, retained: bool
    ) -> tuple[list[Reading], list[str]]:
        readings, reasons, absent = [], [], []
        corrected = type(body) is dict and body.get("corrected") is True
        for name, sensor in listeners:
            if corrected:
                sensor = _unmapped(sensor)
            given = _follow(body, sensor.value_path) if sensor.value_path else _plain_value(body)
            if given is _ABSENT:
                absent.append((name, sensor))
                continue
            self._accounted_for.add(name)
            try:
                readings.append(
                    Reading(self._time(name, sensor, body, received, retained), name, _value(given, sensor))
                )
            except _Rejected as rejected:
                reasons.append(f"{name}: {rejected}")
        for name, sensor in absent:
            # Sensors that share a topic need not all be in every message, but a misspelt path must show once.
            if len(absent) == len(listeners) or name not in self._accounted_for:
                self._accounted_for.add(name)
                reasons.append(f"{name}: {_no_such_path(body, sensor.value_path or ('value',), 'value_path')}")
        return readings, reasons

    def _time(self, name: str, sensor: Sensor, body: Any, received: float, retained: bool) -> float:
        given = _given_time(body, sensor.time_path)
        if given is None:
            if retained:
                raise _Rejected("a retained message without a time is an old reading of unknown age.")
            return received
        try:
            if type(given) is str and (":" in given or "T" in given):
                moment = _moment(given)
                time = (
                    moment.timestamp() if moment.tzinfo else self._local(name, moment, received + sensor.clock_offset)
                )
            else:
                time = _epoch(float(given))
        except (ValueError, TypeError, OverflowError):
            raise _Rejected(
                f"{quoted(given)} is not a time. Check the sensor's clock, and send 2026-03-02T09:00:03Z or epoch "
                'seconds; or set `time_path = ""` to use the time of arrival.'
            ) from None
        time -= sensor.clock_offset
        if not self._earliest <= time <= max(received, _OWN_CLOCK_AT_LEAST) + _MOST_AHEAD:
            raise _Rejected(
                f"its clock is broken: {quoted(given)} is {'far ahead' if time > self._earliest else 'before 2001'}. "
                'Set the clock, or set `time_path = ""` to use the time of arrival.'
            )
        return time

    def _local(self, name: str, moment: datetime, expected: float) -> float:
        """In the hour that autumn repeats, the time nearer to the arrival, or in a replay to the previous one."""
        time = moment.replace(tzinfo=self._zone).timestamp()
        later = moment.replace(tzinfo=self._zone, fold=1).timestamp()
        if later > time:
            if abs(expected - time) > 7200:
                expected = self._last_local.get(name, time - 600) + 600
            time = min(time, later, key=lambda candidate: abs(candidate - expected))
        self._last_local[name] = time
        return time


def sensor_topic(site: Site, sensor: str) -> str:
    """A sensor's standard topic. MQTT's wildcards in its name are written as in a URL."""
    return f"pipetwin/{site.name}/sensors/{sensor.replace('+', '%2B').replace('#', '%23')}"


def message_of(site: Site, reading: Reading) -> tuple[str, bytes]:
    """The topic and payload that `MessageReader` reads back as this reading, whatever the site's mapping."""
    body: dict[str, object] = {"time": iso_time(reading.time), "value": reading.value}
    if _is_mapped(site.sensors[reading.sensor]):
        body["corrected"] = True
    return sensor_topic(site, reading.sensor), json.dumps(body).encode()


def _is_mapped(sensor: Sensor) -> bool:
    return bool(
        sensor.value_path or sensor.time_path is not None or sensor.scale != 1 or sensor.offset or sensor.clock_offset
    )


def _unmapped(sensor: Sensor) -> Sensor:
    plain = {"value_path": None, "time_path": None, "scale": 1.0, "offset": 0.0, "clock_offset": 0.0}
    return sensor.model_copy(update=plain)


def _check_size(payload: bytes, limit: int) -> None:
    if len(payload) > limit:
        raise _Rejected(f"the payload has {len(payload):,} bytes, and the limit is {limit:,}.")


def _elements(body: Any, listeners: Listeners) -> list[tuple[Any, Listeners]]:
    """An array of readings, each with a time of its own, as so many bodies. Any other body stays whole."""
    whole: Listeners = []
    parts: list[tuple[Any, Listeners]] = []
    for name, sensor in listeners:
        path = sensor.value_path or ("*", "value")
        at = next((k for k, step in enumerate(path) if step in _EVERY), 0)
        array, clock = _follow(body, path[:at]), sensor.time_path
        clock = (
            clock[at + 1 :] if clock and clock[:at] == path[:at] and clock[at : at + 1] in (("*",), ("0",)) else clock
        )
        is_array = type(array) is list and array and path[at] in _EVERY
        times = [_follow(each, clock) if clock else _given_time(each, clock) for each in array] if is_array else []
        is_timed = all(time is not None and time is not _ABSENT for time in times)
        # An index that picks one of several sensors' values, all of one time, is no array of readings.
        if (
            times
            and is_timed
            and (path[at] == "*" or len(set(map(str, times))) == len(times))
            and _is_alone(name, path, at, listeners)
        ):
            own = sensor.model_copy(update={"value_path": path[at + 1 :] or None, "time_path": clock})
            parts += [(each, [(name, own)]) for each in array]
        elif times and path[at] == "*" and type(array[0]) is dict:
            raise _Rejected(f"{name}: each reading of an array needs a time of its own. Add one, or set `time_path`.")
        else:
            whole.append((name, sensor))
    return parts + [(body, whole)] * bool(whole)


def _is_alone(name: str, path: tuple[str, ...], at: int, listeners: Listeners) -> bool:
    """Whether no other sensor takes another element of the same array."""
    others = [sensor.value_path or () for other, sensor in listeners if other != name]
    return not any(own[:at] == path[:at] and own[at : at + 1] and own[at] not in _EVERY for own in others)


def _parse(payload: bytes) -> Any:
    """A payload's JSON, or its text where it is a bare word or number."""
    _check_size(payload, LARGEST_PAYLOAD)
    try:
        return from_json(payload)
    except ValueError:
        payload = payload.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\n\0")  # C strings are sent with their end
    if not payload.startswith((b"{", b"[")):
        return payload.decode("utf-8", "replace")
    try:
        return from_json(_ARDUINO_NAN.sub(b"null", payload).decode("utf-8", "replace"))
    except ValueError as error:
        raise _Rejected(f"the payload is not JSON: {error}.") from None


def _plain_value(body: Any) -> Any:
    return body.get("value", _ABSENT) if type(body) is dict else body


def _follow(body: Any, path: tuple[str, ...]) -> Any:
    for step in path:
        if type(body) is dict:
            body = body.get(step, _ABSENT)
        elif type(body) is list and step.isdecimal() and int(step) < len(body):
            body = body[int(step)]
        else:
            return _ABSENT
    return body


def _no_such_path(body: Any, path: tuple[str, ...], key: str) -> str:
    depth = max(depth for depth in range(len(path)) if _follow(body, path[:depth]) is not _ABSENT)
    reached = _follow(body, path[:depth])
    known = [".".join((*path[:depth], step)) for step in list(reached)[:8]] if type(reached) is dict else []
    instead = f" It has {', '.join(map(quoted, known))}." if known else ""
    return f"the payload has no {quoted('.'.join(path))}.{instead} Set the sensor's `{key}`."


def _value(given: Any, sensor: Sensor) -> float:
    if type(given) in (str, bool) and sensor.measures == "status":
        state = STATES.get(str(given).strip().casefold())
        if state is not None:
            return state
    try:
        if type(given) is bool or (type(given) is str and "_" in given):
            raise ValueError
        number = float("nan") if given in (None, "None", "") else float(given)
    except (ValueError, TypeError, OverflowError):
        raise _Rejected(f"{quoted(given)} is not a number. Send one such as 0.655, without its unit.") from None
    value = number * sensor.scale + sensor.offset
    if number in sensor.placeholders or value in sensor.placeholders or not abs(value) < LARGEST_VALUE:
        raise _Rejected(f"the sensor sent {quoted(given)}, which stands for no reading. Check its wiring.")
    return value


def _given_time(body: Any, path: tuple[str, ...] | None) -> Any:
    if path:
        given = _follow(body, path)
        if given is _ABSENT:
            raise _Rejected(_no_such_path(body, path, "time_path"))
        return given
    if path is None and type(body) is dict:
        for key in _TIME_KEYS:
            if key in body:
                return body[key]
        with suppress(KeyError, TypeError, ValueError, OverflowError):  # some devices' `ts` counts from their start
            stamp = body["ts"]
            return stamp if (type(stamp) is str and "-" in stamp) or _epoch(float(stamp)) >= _YEAR_2001 else None
    return None


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        loose = _LOOSE_TIME.fullmatch(text.strip().upper().replace("UTC", "Z"))
        if loose is None:
            raise
    *fields, fraction, zone = loose.groups("")
    padded = "{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>2}".format(*fields)
    return datetime.fromisoformat(padded + fraction + zone)


def _epoch(number: float) -> float:
    """Seconds, from seconds, milliseconds, microseconds or nanoseconds."""
    for per_second in (1.0, 1e3, 1e6):
        if number < 1e11 * per_second:
            return number / per_second
    return number / 1e9
