"""Clients that compare every byte with the origin's, also in a reply that breaks off."""

from __future__ import annotations

import http.client
import random
import subprocess
import time
from dataclasses import dataclass, field

from harness import BIN

from .files import LIFETIME, File, Version

PATIENCE = 90  # seconds
ROUNDING = 1  # HTTP's dates and ages are in whole seconds


@dataclass
class Attempt:
    node: str
    file: File = field(repr=False)
    what: str
    began: float = field(default_factory=time.monotonic)
    ended: float = 0
    version: Version | None = field(default=None, repr=False)  # which the reply's head named
    cache_status: str = ""
    received: int = 0
    failure: str = ""  # as the client saw it
    wrong: str = ""
    earlier: Attempt | None = field(default=None, repr=False)  # the failure that this one retries

    @property
    def stale(self) -> bool:
        return "detail=stale" in self.cache_status


class Client:
    """Use it on one thread, inside the namespace of its node."""

    def __init__(self, node: str, port: int, origin: str, dice: random.Random) -> None:
        self.node, self.origin, self.dice = node, origin, dice
        self.link = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)

    def ask(self, file: File) -> Attempt:
        """In one of the ways that clients do."""
        way = self.dice.random()
        if way < 0.004:
            return self.by_command(file)
        if way < 0.3:
            first, last = sorted(self.dice.sample(range(file.least_size), 2))
            return self.by_http(file, (first, last))
        return self.by_http(file, pause=0.1 if way < 0.5 and "large" in file.name else 0)

    def by_http(self, file: File, span: tuple[int, int] | None = None, pause: float = 0) -> Attempt:
        attempt = Attempt(self.node, file, f"GET {file.name} {span or ''}")
        headers = {"Range": "bytes=%d-%d" % span} if span else {}
        try:
            self.link.request("GET", f"{self.origin}/{file.name}", headers=headers)
            reply = self.link.getresponse()
            attempt.cache_status = reply.headers.get("Cache-Status", "")
            if reply.status >= 400:
                attempt.failure = f"{reply.status} {reply.read()!r}"
            else:
                self._compare(reply, attempt, span, pause)
        except (OSError, http.client.HTTPException) as error:
            attempt.failure = repr(error)
        attempt.ended = time.monotonic()
        if attempt.failure or attempt.wrong:
            self.link.close()
        return attempt

    def _compare(self, reply: http.client.HTTPResponse, attempt: Attempt,
                 span: tuple[int, int] | None, pause: float) -> None:
        version = attempt.version = attempt.file.tagged(reply.headers["ETag"])
        wanted = version.body[span[0] : span[1] + 1] if span else version.body
        head = (reply.status, reply.length, reply.headers["Content-Range"])
        if head != ((206, len(wanted), f"bytes {span[0]}-{span[1]}/{len(version.body)}")
                    if span else (200, len(wanted), None)):
            attempt.wrong = f"the head {head}"
        if not attempt.stale and version.replaced_at + LIFETIME + ROUNDING < attempt.began:
            attempt.wrong = "an expired version that is not marked as stale"
        while part := reply.read1(1 << 18):
            if part != wanted[attempt.received : attempt.received + len(part)].tobytes():
                attempt.wrong = f"bytes from {attempt.received} on"
            attempt.received += len(part)
            time.sleep(pause * len(part) / (1 << 18))
        reply.close()
        if attempt.received < len(wanted):
            attempt.failure = f"it ended after {attempt.received} of {len(wanted)} bytes"

    def by_command(self, file: File) -> Attempt:
        """Over gRPC, and without the command's own retries."""
        attempt = Attempt(self.node, file, f"tiercache get {file.name}")
        done = subprocess.run(
            [BIN / "tiercache", "get", f"{self.origin}/{file.name}", "--cache", "127.0.0.1:7420",
             "--retries", "0", "--timeout", f"{PATIENCE}s", "-q", "-o", "-"],
            capture_output=True, timeout=2 * PATIENCE, check=False)
        attempt.ended, attempt.received = time.monotonic(), len(done.stdout)
        attempt.failure = done.stderr.decode().strip() if done.returncode else ""
        part = len(done.stdout) if done.returncode else None
        matching = [each for each in file.versions if each.body[:part].tobytes() == done.stdout]
        if not matching:
            attempt.wrong = "bytes of no version"
        elif done.stdout:
            attempt.version = matching[-1]
        return attempt
