"""A client on one connection that times and discards what it gets."""

from __future__ import annotations

import re
import socket
import time


class Client(socket.socket):
    def __init__(self, host: str, port: int) -> None:
        super().__init__()
        self.settimeout(120)
        self.connect((host, port))
        self._sink = bytearray(1 << 20)  # MSG_TRUNC leaves it untouched

    def get(self, path: str, span: tuple[int, int] | None = None,
            most: int | None = None) -> tuple[float, float]:
        """Seconds until the body's first byte and its last. After `most` bytes, close it."""
        ask = f"Range: bytes={span[0]}-{span[1] - 1}\r\n" if span else ""
        began = time.monotonic()
        self.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n{ask}\r\n".encode())
        start = b""
        while not start.partition(b"\r\n\r\n")[2]:
            start += self.recv(4096) or self._fail(path)
        first_byte = time.monotonic() - began
        head, _, body = start.partition(b"\r\n\r\n")
        length = re.search(rb"(?i)\ncontent-length: *(\d+)", head)
        assert length and head[9:12] == (b"206" if span else b"200"), head
        left = (most or int(length[1])) - len(body)
        while left > 0:
            size = self.recv_into(self._sink, min(left, len(self._sink)), socket.MSG_TRUNC)
            left -= size or len(self._fail(path))
        return first_byte, time.monotonic() - began

    @staticmethod
    def _fail(path: str) -> bytes:
        raise ConnectionError(f"the reply for {path} was cut short")
