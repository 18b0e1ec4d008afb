"""Stand-ins on loopback for servers that the tests cannot run. Each has only the behaviour that its docstring names,
which was read in that server's source."""

import json
import re
import socketserver
import threading
import urllib.error
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit


class _Running:
    def __enter__(self):
        self.port = self.server_address[1]
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _InfluxStandIn(_Running, ThreadingHTTPServer):
    """It passes on what it takes to a real InfluxDB 1."""

    def __init__(self, real):
        super().__init__(("127.0.0.1", 0), _Request)
        self.real, self.requests = real, 0
        self.url = f"http://127.0.0.1:{self.server_address[1]}/pipetwin"

    def pass_on(self, path, body):
        try:
            answer = self.real._post(path.lstrip("/"), body)
        except urllib.error.HTTPError as error:
            return error.code, error.read()
        return 200 if answer else 204, answer


class _Request(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.requests += 1
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        status, answer = self.server.answer(self.path, self.headers.get_content_type(), body)
        answer = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    def log_message(self, *_):
        pass


class Influx2StandIn(_InfluxStandIn):
    """InfluxDB 2.9 (`points_writer.go`): points from before `oldest` are dropped and counted, and the rest stored."""

    oldest = 0

    def answer(self, path, _content_type, body):
        if not path.startswith("/write"):
            return self.pass_on(path, body)
        lines = body.split(b"\n")
        kept = [line for line in lines if int(line.rpartition(b" ")[2]) >= self.oldest]
        answer = self.pass_on(path, b"\n".join(kept))
        if not (count := len(lines) - len(kept)):
            return answer
        message = f"partial write: dropped {count} points outside retention policy of duration 24h0m0s dropped={count}"
        return 422, {"code": "unprocessable entity", "message": f"failure writing points to database: {message}"}


class Influx3StandIn(_InfluxStandIn):
    """InfluxDB 3 Core (`iox_v1_query_api`): a query must be a form, `params` are ignored as up to 3.6, and a range
    may cover 432 files, of which there is one for each ten minutes that hold points."""

    def answer(self, path, content_type, body):
        if not path.startswith("/query"):
            return self.pass_on(path, body)
        if content_type != "application/x-www-form-urlencoded":
            return 400, {"error": "invalid content type"}
        form = dict(parse_qsl(urlsplit(path).query) + parse_qsl(body.decode()))
        form.pop("params", None)
        where = " AND ".join(re.findall(r"time [<>]=? -?\d+", form["q"]))
        if form["q"].startswith("SELECT"):
            rows = self.real.query(f'SELECT "value" FROM "reading" {where and "WHERE " + where}')
            if (files := len({row["time"] // 600_000_000 for row in rows})) > 432:
                error = f"Query would scan {files} Parquet files, exceeding the file limit."
                return 200, {"results": [{"statement_id": 0, "error": error}]}
        return self.pass_on("/query", urlencode(form).encode())


class ThingsStackStandIn(_Running, socketserver.ThreadingTCPServer):
    """The Things Stack (`applicationserver/io/mqtt`): MQTT 3.1.1 alone, and only topics under `v3/` are granted.
    Like AWS IoT, it also hangs up on a request for more than eight. Each granted topic gets one `uplink`."""

    daemon_threads = True

    def __init__(self, uplink):
        super().__init__(("127.0.0.1", 0), _Session)
        self.uplink, self.url = uplink, f"mqtt://127.0.0.1:{self.server_address[1]}"


class _Session(socketserver.StreamRequestHandler):
    def handle(self):
        while first := self.rfile.read(1):
            kind, body = first[0] >> 4, self.rfile.read(self._length())
            if kind == 1:
                self._send(0x20, bytes([0, body[6] != 4]))
                if body[6] != 4:
                    return
            elif kind == 8 and not self._subscribe(body):
                return
            elif kind == 12:
                self._send(0xD0, b"")

    def _subscribe(self, body):
        topics, at = [], 2
        while at < len(body):
            end = at + 2 + int.from_bytes(body[at : at + 2])
            topics, at = [*topics, body[at:end]], end + 1
        if len(topics) > 8:
            return False
        self._send(0x90, body[:2] + bytes(0 if topic[2:].startswith(b"v3/") else 0x80 for topic in topics))
        for topic in topics:
            if topic[2:].startswith(b"v3/"):
                self._send(0x30, topic + self.server.uplink)
        return True

    def _length(self):
        byte = self.rfile.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * self._length()

    def _send(self, first, body):
        size = bytes([len(body)] if len(body) < 128 else [128 + len(body) % 128, len(body) // 128])
        self.wfile.write(bytes([first]) + size + body)
