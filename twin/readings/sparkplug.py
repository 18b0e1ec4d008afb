"""Sparkplug B payloads (Eclipse Sparkplug 3.0, section 6). Only scalar metrics are read, so no protobuf library is
needed: a message is a list of numbered fields, each a varint, 4 or 8 bytes, or a run of bytes with its length."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

PREFIX = "spBv1.0/"

_SIGNED = {1: 8, 2: 16, 3: 32, 4: 64}  # data type -> bits
_TIMESTAMP, _METRIC = 1, 2  # fields of a payload
_NAME, _ALIAS, _TIME, _TYPE, _IS_NULL, _INT, _LONG, _FLOAT, _DOUBLE, _BOOLEAN, _STRING = 1, 2, 3, 4, 7, *range(10, 16)

Aliases = dict[str, tuple[str, int]]  # by a metric's alias, or its name: its name and data type


class Metric(NamedTuple):
    name: str | None  # None where only an alias was sent, and no birth message has explained it
    time: int | None  # ms since 1970
    value: float | bool | str | None


def birth_topic(topic: str) -> str:
    """Of the node or device whose data come on `topic`."""
    levels = topic.split("/")
    return "/".join([*levels[:2], levels[2][:1] + "BIRTH", *levels[3:]])


def read_metrics(payload: bytes, aliases: Aliases, *, is_birth: bool) -> list[Metric]:
    """A birth message fills `aliases` anew. Raises `ValueError` for what is no such payload."""
    fields = list(_fields(payload))
    sent = next((value for number, value in fields if number == _TIMESTAMP), None)
    metrics = [dict(_fields(value)) for number, value in fields if number == _METRIC and isinstance(value, bytes)]
    if not metrics:
        raise ValueError("it has no metric")
    if is_birth:
        aliases.clear()
    found = []
    for metric in metrics:
        given = metric.get(_NAME)
        name = given.decode("utf-8", "replace") if isinstance(given, bytes) else None
        keys = [f"{kind} {key!r}" for kind, key in (("alias", metric.get(_ALIAS)), ("name", name)) if key is not None]
        if is_birth and name:
            aliases |= dict.fromkeys(keys, (name, _whole(metric.get(_TYPE)) or 0))
        known = next((aliases[key] for key in keys if key in aliases), (name, 0))
        time = _whole(metric.get(_TIME, sent))
        found.append(Metric(name or known[0], time or None, _value(metric, _whole(metric.get(_TYPE)) or known[1])))
    return found


def _value(metric: dict[int, int | bytes], kind: int) -> float | bool | str | None:
    if metric.get(_IS_NULL):
        return None
    for number, shape in ((_FLOAT, "<f"), (_DOUBLE, "<d")):
        if isinstance(packed := metric.get(number), bytes) and len(packed) == struct.calcsize(shape):
            value = struct.unpack(shape, packed)[0]
            return float(f"{value:.7g}") if number == _FLOAT else float(value)
    if (whole := _whole(metric.get(_INT, metric.get(_LONG)))) is not None:
        half = 2 ** (_SIGNED.get(kind, 66) - 1)
        return float((whole + half) % (2 * half) - half)
    if _BOOLEAN in metric:
        return bool(metric[_BOOLEAN])
    text = metric.get(_STRING)
    return text.decode("utf-8", "replace") if isinstance(text, bytes) else None


def _whole(value: int | bytes | None) -> int | None:
    return value if isinstance(value, int) else None


def _fields(data: bytes) -> Iterator[tuple[int, int | bytes]]:
    at = 0
    while at < len(data):
        key, at = _varint(data, at)
        if key & 7 == 0:
            value, at = _varint(data, at)
            yield key >> 3, value
            continue
        if key & 7 not in (1, 2, 5):
            raise ValueError("it is not protobuf")
        size, at = _varint(data, at) if key & 7 == 2 else (8 if key & 7 == 1 else 4, at)
        if at + size > len(data):
            raise ValueError("it is cut short")
        yield key >> 3, data[at : at + size]
        at += size


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, at + count + 1
    raise ValueError("it is cut short")
