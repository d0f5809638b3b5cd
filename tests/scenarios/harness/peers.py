"""Scripted BitTorrent peers, for what real ones will not do on demand."""

from __future__ import annotations

import hashlib
import socket
import struct
from collections.abc import Iterable

from .namespaces import read_exactly

BLOCK = 16 << 10
UNCHOKE, INTERESTED, REQUEST, PIECE, HAVE_ALL, HAVE_NONE, EXTENDED = 1, 2, 6, 7, 14, 15, 20


def message(kind: int, payload: bytes = b"") -> bytes:
    return struct.pack(">IB", len(payload) + 1, kind) + payload


def read_message(link: socket.socket) -> tuple[int, bytes]:
    while True:
        body = read_exactly(link, struct.unpack(">I", read_exactly(link, 4))[0])
        if body:
            return body[0], body[1:]


class Swarm:
    """A v1 torrent of one file, with a seed for it and clients."""

    def __init__(self, data: bytes, piece_length: int = 256 << 10) -> None:
        self.data, self.piece_length = data, piece_length
        hashes = b"".join(hashlib.sha1(data[at:at + piece_length]).digest()
                          for at in range(0, len(data), piece_length))
        self.info = b"d6:lengthi%de4:name1:f12:piece lengthi%de6:pieces%d:%se" % (
            len(data), piece_length, len(hashes), hashes)
        self.infohash = hashlib.sha1(self.info).digest()
        self.tells_metadata = True
        self.served = 0  # by the seed, in bytes of the file

    def opening(self, has_metadata: bool, holdings: int) -> bytes:
        size = b"13:metadata_sizei%de" % len(self.info) if has_metadata else b""
        return (b"\x13BitTorrent protocol\0\0\0\0\0\x10\0\x04" + self.infohash + b"p" * 20
                + message(holdings) + message(EXTENDED, b"\0d1:md11:ut_metadatai3ee%se" % size))

    def seed(self, link: socket.socket) -> None:
        read_exactly(link, 68)
        link.sendall(self.opening(self.tells_metadata, HAVE_ALL) + message(UNCHOKE))
        while True:
            kind, payload = read_message(link)
            if kind == REQUEST:
                piece, offset, size = struct.unpack(">III", payload)
                at = piece * self.piece_length + offset
                self.served += size
                link.sendall(message(PIECE, payload[:8] + self.data[at:at + size]))
            elif kind == EXTENDED and payload[0] == 3:
                part = int(payload.split(b"piecei")[1].rstrip(b"e"))
                link.sendall(message(EXTENDED, b"\3d8:msg_typei1e5:piecei%dee%s" % (
                    part, self.info[part * BLOCK:][:BLOCK])))

    def greet(self, link: socket.socket) -> None:
        """As a client, up to being unchoked."""
        link.sendall(self.opening(False, HAVE_NONE) + message(INTERESTED))
        read_exactly(link, 68)
        while read_message(link)[0] != UNCHOKE:
            pass

    def requests(self, offsets: Iterable[int]) -> bytes:
        return b"".join(
            message(REQUEST, struct.pack(">III", *divmod(at, self.piece_length),
                                         min(BLOCK, len(self.data) - at))) for at in offsets)

    def download(self, link: socket.socket) -> bytes:
        with link:
            self.greet(link)
            got = bytearray(len(self.data))
            offsets = range(0, len(got), BLOCK)
            for first in range(0, len(offsets), 256):
                batch = offsets[first:first + 256]
                link.sendall(self.requests(batch))
                for _ in batch:
                    kind, payload = read_message(link)
                    assert kind == PIECE, kind
                    piece, offset = struct.unpack(">II", payload[:8])
                    at = piece * self.piece_length + offset
                    got[at:at + len(payload) - 8] = payload[8:]
            return bytes(got)
