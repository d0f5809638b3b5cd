#!/usr/bin/python3
"""One node with many clients, and with many objects: the figures of docs/reliability.md.

Usage: tests/bench/scale.py [clients] [restart], after a build. Both by default.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import random
import resource
import selectors
import socket
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from signal import SIGKILL, SIGTERM

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scenarios"))
from harness import MIB, Network, Nginx, Node, get, noise  # noqa: E402

IDLE, SLOW, OBJECTS = 10_000, 1_000, 1_000_000
SLOW_SECONDS, SLOW_RATE = 15, 32 * 1024
BODY = noise(16 * MIB)


@contextlib.contextmanager
def origin_network(directives: str) -> Iterator[tuple[Network, Nginx]]:
    with tempfile.TemporaryDirectory() as home:
        network = Network(Path(home))
        try:
            yield network, network.start(Nginx(network.home, f"expires 1d; {directives}"))
        finally:
            with contextlib.redirect_stdout(None):
                network.close()


def ask(node: Node, url: str, first: int = 0) -> socket.socket:
    link = socket.socket()
    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16384)
    link.settimeout(60)
    link.connect(("127.0.0.1", node.port))
    link.sendall(f"GET {url} HTTP/1.1\r\nHost: x\r\nRange: bytes={first}-\r\n\r\n".encode())
    return link


def read_slowly(positions: dict[socket.socket, int]) -> int:
    """Compares what each is sent with BODY from its position on. Returns how many were refused."""
    refused = 0
    for link in list(positions):
        with link.makefile("rb", buffering=0) as head:
            if b" 206 " not in head.readline():
                refused += 1
                del positions[link]
            while head.readline().strip():
                pass
    for _ in range(SLOW_SECONDS * 2):
        next_round = time.monotonic() + 0.5
        for link, at in positions.items():
            part = link.recv(SLOW_RATE // 2)
            assert part and part == BODY[at : at + len(part)]
            positions[link] += len(part)
        time.sleep(max(next_round - time.monotonic(), 0))
    return refused


def clients_once(memory: int, cached: bool) -> None:
    with origin_network("") as (network, nginx), contextlib.ExitStack() as links:
        (nginx.root / "small").write_bytes(b"small")
        (nginx.root / "f").write_bytes(BODY)
        node = network.node(capacity="16GiB", memory=memory, access_log=None)
        urls = [f"{nginx.url}/f?{number}" for number in range(SLOW)]
        if cached:  # 1 GiB of different files
            urls = [f"{nginx.url}/{number % 64}" for number in range(SLOW)]
            for number, url in enumerate(urls[:64]):
                (nginx.root / str(number)).write_bytes(BODY + bytes([number]))
                assert get(node.port, url).status == 200
        for _ in range(IDLE):
            link = links.enter_context(ask(node, f"{nginx.url}/small"))
            assert link.recv(4096).startswith(b"HTTP/1.1 206")
        dice = random.Random(1)
        starts = [dice.randrange(8 * MIB) for _ in urls]
        refused = read_slowly({links.enter_context(ask(node, url, first)): first
                               for url, first in zip(urls, starts)})
        waits = [get(node.port, f"{nginx.url}/small").first_byte for _ in range(100)]
        assert node.process
        assert len(os.listdir(f"/proc/{node.process.pid}/fd")) > IDLE + SLOW - refused
        print(f"--memory {memory // MIB}MiB, {IDLE} idle and {SLOW} slow clients on "
              f"{'hits' if cached else 'misses'}: peak RSS {node.usage('status', 'VmHWM') // 1024} "
              f"MiB of {memory // MIB + 150}, {refused} refused, "
              f"another client's hit takes {1000 * statistics.median(waits):.1f} ms")


def clients() -> None:
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    for memory in (64 * MIB, 512 * MIB):
        for cached in (True, False):
            clients_once(memory, cached)


def fetch_many(node: Node, urls: Iterator[str]) -> None:
    """Each reply's body ends in a tilde."""
    with selectors.DefaultSelector() as waiting:
        for _, url in zip(range(32), urls):
            waiting.register(ask(node, url), selectors.EVENT_READ)
        while waiting.get_map():
            for key, _ in waiting.select():
                link = key.fileobj
                assert isinstance(link, socket.socket)
                reply = link.recv(4096)
                assert reply and not reply.startswith(b"HTTP/1.1 5"), reply
                if not reply.endswith(b"~"):
                    continue
                if url := next(urls, ""):
                    link.sendall(f"GET {url} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
                else:
                    waiting.unregister(link)
                    link.close()


def drop_from_page_cache(folder: Path) -> None:
    for path in folder.rglob("*"):
        if path.is_file():
            with open(path, "rb") as file:
                os.fsync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def restart(kept: Path | None) -> None:
    answer = 'access_log off; keepalive_requests 10000000; return 200 "$uri $uri $uri~";'
    with origin_network(answer) as (network, nginx):
        data = kept or network.home / "store"
        node = network.node(memory="1GiB", capacity="10GiB", access_log=None, data_dir=data)
        if not (data / "prefix").exists():
            prefix = f"{nginx.url}/debian/pool/main/package_"
            fetch_many(node, (f"{prefix}{number}" for number in range(OBJECTS)))
            time.sleep(3)
            (data / "prefix").write_text(prefix)
        prefix = (data / "prefix").read_text()
        nginx.stop()
        dice = random.Random(1)
        for how, cold in ((SIGKILL, False), (SIGTERM, False), (SIGKILL, True)):
            node.stop(how)
            if cold:
                drop_from_page_cache(data)
            began = time.monotonic()
            node.start()
            assert get(node.port, f"{prefix}0").status == 200
            seconds = time.monotonic() - began
            for number in dice.sample(range(OBJECTS), 1000):
                assert get(node.port, f"{prefix}{number}").body.endswith(b"_%d~" % number)
            print(f"{node.metric('store_objects'):.0f} objects, after {how.name}"
                  f"{', not in the page cache' * cold}: first hit in {seconds:.2f} s, "
                  f"peak RSS {node.usage('status', 'VmHWM') // 1024} MiB with --memory 1GiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="clients, restart")
    parser.add_argument("--store", type=Path, help="keep the million objects here, for another run")
    given = parser.parse_args()
    parts: dict[str, Callable[[], None]] = {"clients": clients,
                                            "restart": lambda: restart(given.store)}
    for name in given.parts or parts:
        parts.get(name, lambda: parser.error(f"there is no part {name}"))()


if __name__ == "__main__":
    main()
