"""A scripted HTTP origin, for the faults that real servers will not produce on demand."""

from __future__ import annotations

import http.server
import re
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from .processes import free_port


class Call(http.server.BaseHTTPRequestHandler):
    """One request, and the means to answer it."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Origin

    def log_message(self, format: str, *args: object) -> None:
        pass

    def do_GET(self) -> None:
        fields = {name.lower(): value for name, value in self.headers.items()}
        self.record = Request(
            self.command, self.path, fields, self._read_body(), self.client_address[1]
        )
        self.server.requests.append(self.record)
        self.server.files.get(self.path.split("?")[0], File(b"", status=404, max_age=None))(self)

    do_HEAD = do_POST = do_PUT = do_DELETE = do_OPTIONS = do_TRACE = do_GET

    def _read_body(self) -> bytes:
        if "Transfer-Encoding" not in self.headers:
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        parts = []
        while size := int(self.rfile.readline(), 16):
            parts.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(parts)

    def wanted(self, size: int) -> tuple[int, int] | None:
        """The half-open range that was asked for."""
        asked = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        if not asked:
            return None
        if not asked[1]:
            return max(size - int(asked[2]), 0), size
        return int(asked[1]), min(int(asked[2] or size) + 1, size)

    def begin(self, status: int, headers: Mapping[str, object]) -> None:
        self.send_response(status)
        for name, value in headers.items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()

    def write(self, data: bytes | memoryview, chunked: bool = False) -> None:
        with self.server.lock:
            self.server.sent += len(data)
            self.record.sent += len(data)
        self.wfile.write(b"%x\r\n%s\r\n" % (len(data), data) if chunked else data)

    def reply(self, status: int, headers: Mapping[str, object], body: bytes = b"") -> None:
        self.begin(status, {"Content-Length": len(body), **headers})
        if self.command != "HEAD":
            self.write(body)


@dataclass
class Request:
    method: str
    path: str
    headers: dict[str, str]
    body: bytes = field(repr=False)
    client_port: int
    sent: int = 0  # of its reply's body


@dataclass
class File:
    """One resource, and the ways in which its server departs from the textbook."""

    body: bytes = field(repr=False)
    etag: str | None = '"v1"'
    max_age: int | None = 3600
    headers: dict[str, str] = field(default_factory=dict)
    status: int = 200
    ranges: bool = True
    chunked: bool = False
    cut_after: int | None = None  # the next body ends early, after this many bytes
    hold_after: int | None = None  # the next body waits for `release` after this many
    release: threading.Event = field(default_factory=threading.Event)
    before: Callable[[File], None] | None = None  # runs ahead of each reply
    rate: float | None = None  # bytes a second, for each connection

    def __call__(self, call: Call) -> None:
        if self.before:
            self.before(self)
        status, body = self.status, memoryview(self.body)
        control = None if self.max_age is None else f"max-age={self.max_age}"
        headers: dict[str, object] = {"ETag": self.etag, "Cache-Control": control, **self.headers}
        wanted = call.wanted(len(body))
        if status == 200 and self.etag and call.headers.get("If-None-Match") == self.etag:
            return call.begin(304, headers)
        if status == 200 and self.ranges:
            headers["Accept-Ranges"] = "bytes"
            if wanted and call.headers.get("If-Range", self.etag) == self.etag:
                span = f"{wanted[0]}-{wanted[1] - 1}" if wanted[0] < wanted[1] else "*"
                headers["Content-Range"] = f"bytes {span}/{len(body)}"
                status, body = (416 if span == "*" else 206), body[wanted[0] : wanted[1]]
        framing: dict[str, object] = (
            {"Transfer-Encoding": "chunked"} if self.chunked else {"Content-Length": len(body)}
        )
        call.begin(status, {**headers, **framing})
        if call.command != "HEAD":
            self._send(call, body)

    def _send(self, call: Call, body: memoryview) -> None:
        cut, hold, self.cut_after, self.hold_after = self.cut_after, self.hold_after, None, None
        body = body[:cut]
        self._send_part(call, body[:hold])
        if hold is not None:
            self.release.wait(120)
            self._send_part(call, body[hold:])
        if cut is not None:
            call.close_connection = True
        elif self.chunked:
            call.wfile.write(b"0\r\n\r\n")

    def _send_part(self, call: Call, body: memoryview) -> None:
        for at in range(0, len(body), 65536):
            call.write(body[at : at + 65536], self.chunked)
            if self.rate:
                time.sleep(65536 / self.rate)


class Origin(http.server.ThreadingHTTPServer):
    """Serves `files`, each a File or any function of a Call, and counts requests and bytes."""

    request_queue_size = 256
    block_on_close = False

    def __init__(self, port: int = 0) -> None:
        self.port = port or free_port()
        super().__init__(("127.0.0.1", self.port), Call)
        self.url = f"http://127.0.0.1:{self.port}"
        self.files: dict[str, Callable[[Call], None]] = {}
        self.requests: list[Request] = []
        self.sent = 0
        self.lock = threading.Lock()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def add(self, path: str, file: Callable[[Call], None]) -> str:
        """Returns its URL."""
        self.files[path] = file
        return self.url + path

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: object, client_address: object) -> None:
        """A cache that hangs up mid-reply is no fault of the origin's."""
