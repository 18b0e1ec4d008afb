"""Writing to and querying one InfluxDB database."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self
from urllib.parse import urlencode

from services.url import ServerUrl
from twin.errors import InputError

_EXAMPLE = "http://user:token@host:8086/DATABASE"
_TIMEOUT = 30_000  # ms
_BAD_POINTS = (400, 413, 422)
_EXPIRED = re.compile(
    r"(?:points beyond retention policy dropped=|dropped (?=\d+ points outside retention policy))(\d+)"
)
_NO_LOGIN = (401, 403)


class InfluxError(OSError):
    """InfluxDB did not do what was asked. `status` is its HTTP status, or 0 where it did not answer."""

    def __init__(self, text: str, status: int = 0) -> None:
        super().__init__(text)
        self.status = status

    @property
    def refuses_login(self) -> bool:
        return self.status in _NO_LOGIN


def parse_influx(url: str) -> ServerUrl:
    address = ServerUrl.parse(url, {"http": 8086, "https": 443}, _EXAMPLE)
    if not address.path:
        raise InputError(f"the URL of InfluxDB must end with a database or bucket, as in {_EXAMPLE}.")
    return address


def literal(text: str) -> str:
    """An InfluxQL string. InfluxDB 3 ignored bound parameters up to 3.6."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'").replace("\n", "\\n") + "'"


class Influx:
    def __init__(self, address: ServerUrl) -> None:
        from influxdb_client import InfluxDBClient  # it takes half a second to load

        self._address = address
        has_login = bool(address.username or address.password)
        self._client = InfluxDBClient(
            address.origin,
            token=f"{address.username or ''}:{address.password or ''}" if has_login else None,
            auth_basic=has_login,
            ssl_context=address.tls,
            timeout=_TIMEOUT,
        )

    def write(self, lines: Sequence[str]) -> dict[int, str]:
        """Store points, and return why each one that InfluxDB will never take was refused, by its index.

        Where this raises `InfluxError`, some may have been stored. Sending them again does no harm.
        """
        try:
            return self._write_or_halve(lines, 0)
        except InfluxError as error:
            if error.status != 404:
                raise
            name = self._address.path.replace("\\", "\\\\").replace('"', '\\"')
            try:
                self.query(f'CREATE DATABASE "{name}"')
            except InfluxError:
                raise InfluxError(f"{error} Create the database or bucket.", error.status) from None
        return self._write_or_halve(lines, 0)

    def query(self, statement: str) -> list[dict[str, Any]]:
        """The series that one InfluxQL statement returns, with times in nanoseconds. Put text in with `literal`."""
        form = [("q", statement), ("db", self._address.path), ("epoch", "ns")]
        answer = self._request("POST", "/query", form=form)
        try:
            result = json.loads(answer)["results"][0]
        except (ValueError, LookupError, TypeError):
            raise InfluxError(f"the server at {self._address} does not answer as InfluxDB does.") from None
        if "error" in result or result.get("partial"):
            reason = result.get("error", "it cut the answer short; raise its max-row-limit")
            raise InfluxError(f"InfluxDB at {self._address} answers: {reason}.", 200)
        return result.get("series", [])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def _write_or_halve(self, lines: Sequence[str], first: int) -> dict[int, str]:
        """InfluxDB 2 and 3 may refuse a whole batch for one point in it."""
        try:
            self._request("POST", f"/write?{urlencode({'db': self._address.path})}", "\n".join(lines).encode())
            return {}
        except InfluxError as error:
            if error.status not in _BAD_POINTS:
                raise
            if (expired := _EXPIRED.search(str(error))) and 0 < int(expired[1]) <= len(lines):
                return self._write_unexpired(lines, first, int(expired[1]), str(error))
            if len(lines) == 1:
                self._request("GET", "/ping")  # a wrong port or proxy refuses everything, and then nothing is dropped
                return {first: str(error)}
        half = len(lines) // 2
        return self._write_or_halve(lines[:half], first) | self._write_or_halve(lines[half:], first + half)

    def _write_unexpired(self, lines: Sequence[str], first: int, expired: int, reason: str) -> dict[int, str]:
        """An old log may lie wholly beyond the database's retention, and halving would take two requests a point."""
        by_age = sorted(range(len(lines)), key=lambda index: int(lines[index].rpartition(" ")[2]))
        rest = by_age[expired:]
        refused = self._write_or_halve([lines[index] for index in rest], 0) if rest else {}
        reasons = dict.fromkeys(by_age[:expired], reason) | {rest[index]: text for index, text in refused.items()}
        return {first + index: text for index, text in reasons.items()}

    def _request(self, method: str, path: str, body: bytes = b"", form: list[tuple[str, str]] | None = None) -> bytes:
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError

        headers = {"Content-Type": "application/x-www-form-urlencoded" if form else "text/plain; charset=utf-8"}
        try:
            return self._client.api_client.call_api(
                path,
                method,
                header_params=headers,
                body=None if form else body,
                post_params=form,
                _preload_content=False,
                _return_http_data_only=True,
            ).data
        except ApiException as error:
            status = error.status or 0
            if status in _NO_LOGIN:
                raise InfluxError(
                    f"InfluxDB at {self._address} refuses the login. Give it as {_EXAMPLE}.", status
                ) from None
            reason = _complaint(error.body) or error.reason
            raise InfluxError(f"InfluxDB at {self._address} answers {status}: {reason}.", status) from None
        except (HTTPError, OSError) as error:
            cause = getattr(error.__cause__, "strerror", None) or type(error).__name__
            raise InfluxError(f"InfluxDB at {self._address} does not answer: {cause}.") from None


def _complaint(body: bytes | str | None) -> str:
    with suppress(ValueError, TypeError, AttributeError):
        answer = json.loads(body or "")
        return " ".join(str(answer.get("error") or answer.get("message") or "").split())[:500].rstrip(".")
    text = body.decode(errors="replace") if isinstance(body, bytes) else body or ""
    return "" if text.lstrip().startswith("<") else " ".join(text.split())[:500].rstrip(".")
