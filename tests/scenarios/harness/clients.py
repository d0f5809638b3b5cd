"""Clients for a node: HTTP, raw bytes, and the command line."""

from __future__ import annotations

import contextlib
import http.client
import json
import socket
import subprocess
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .processes import BIN


@dataclass
class Reply:
    status: int  # 0: the transfer failed in a way that a client notices
    body: bytes = field(default=b"", repr=False)
    headers: dict[str, str] = field(default_factory=dict)  # in lower case, with repeats joined
    first_byte: float = 0.0

    @property
    def cache_status(self) -> list[str]:
        return self.headers["cache-status"].split(", ")


def get(port: int, target: str, span: tuple[int, int] | None = None,
        headers: dict[str, str] | None = None, method: str = "GET", body: Any = None) -> Reply:
    """`span` is half-open. A `target` that is a URL makes it a proxy request."""
    ask = {"Range": f"bytes={span[0]}-{span[1] - 1}"} if span else {}
    began = time.monotonic()
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=90)) as link:
        try:
            link.request(method, target, body, ask | (headers or {}))
            reply = link.getresponse()
            start = reply.read(1)
            first_byte = time.monotonic() - began
            fields = {name.lower(): ", ".join(reply.headers.get_all(name, []))
                      for name in reply.headers}
            return Reply(reply.status, start + reply.read(), fields, first_byte)
        except (OSError, http.client.HTTPException):
            return Reply(0)


def raw(port: int, request: bytes) -> bytes:
    """Everything that comes back until the server closes."""
    with socket.create_connection(("127.0.0.1", port), timeout=60) as link:
        link.sendall(request)
        return b"".join(iter(lambda: link.recv(1 << 16), b""))


def cli(*arguments: str | Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run([BIN / "tiercache", *arguments], capture_output=True, text=True,
                          timeout=300, check=False)


def fetch(address: str, name: str, *arguments: str) -> tuple[bytes, dict[str, Any]]:
    """The bytes and the JSON report of a `tiercache get` that must succeed."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "output"
        done = cli("get", name, "--cache", address, "--json", "-o", output, *arguments)
        assert done.returncode == 0, done.stderr
        return output.read_bytes(), json.loads(done.stdout)
