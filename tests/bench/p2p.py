#!/usr/bin/python3
"""Measures interception in network namespaces. Needs root and two cores.

The node has one core, and the peers have the other. The last three loads show which clients
each means reaches, and take some minutes; the others take under one.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import io
import os
import resource
import socket
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scenarios"))

from harness import MIB, Network, eventually, noise  # noqa: E402
from harness.namespaces import Site, World, read_exactly, why_unavailable  # noqa: E402
from harness.peers import BLOCK, PIECE, Swarm, message  # noqa: E402
from harness.torrent_clients import Torrent  # noqa: E402

NODE_CORE, PEER_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
PINNED = ["taskset", "-c", str(NODE_CORE)]
SECONDS = 3
PIECE_MESSAGE = BLOCK + 13


def busy_seconds() -> list[float]:
    """Of the node's core and the peers', since much of forwarding runs in interrupts."""
    rows = {row[0]: row[1:8] for row in map(str.split, Path("/proc/stat").read_text().splitlines())}
    cores = [[int(word) for word in rows[f"cpu{core}"]] for core in (NODE_CORE, PEER_CORE)]
    return [(sum(ticks) - ticks[3] - ticks[4]) / os.sysconf("SC_CLK_TCK") for ticks in cores]


def report(label: str, move: Callable[[], int]) -> None:
    """Repeats `move`, which tells how many bytes it has moved."""
    moved, began, busy = 0, time.monotonic(), busy_seconds()
    while time.monotonic() - began < SECONDS:
        moved += move()
    node, peers = ((now - then) * 1e9 / moved for now, then in zip(busy_seconds(), busy))
    print(f"{label:36} {moved * 8e-9 / (time.monotonic() - began):5.1f} Gbit/s  "
          f"CPU s/GB: {node:.2f} on the node's core, {peers:.2f} on the peers'", flush=True)


def drain(link: socket.socket, size: int, room: bytearray) -> int:
    left = size
    while left > 0:
        got = link.recv_into(room, min(left, len(room)))
        if got == 0:
            raise EOFError("the connection ended")
        left -= got
    return size


def warmed(world: World, size: int, memory: str) -> tuple[Site, Swarm, tuple[str, int]]:
    site = world.site(prefix=PINNED, memory=memory, capacity="2GiB")
    swarm = Swarm(noise(MIB) * (size // MIB), MIB)
    address = world.serve(swarm.seed)
    assert swarm.download(site.inside.connect(address)) == swarm.data
    eventually(lambda: site.metric("p2p_files_published_total") == 1)
    return site, swarm, address


def cached(world: World, label: str, size: int, memory: str) -> None:
    site, swarm, address = warmed(world, size, memory)
    assert swarm.download(site.inside.connect(address)) == swarm.data
    link = site.inside.connect(address)
    room, window = bytearray(MIB), 2 * MIB
    swarm.greet(link)
    batches = [swarm.requests(range(at, at + window, BLOCK)) for at in range(0, size, window)]
    link.sendall(batches[-1])

    def once_through() -> int:
        for batch in batches:
            link.sendall(batch)
            drain(link, window // BLOCK * PIECE_MESSAGE, room)
        return size

    report(label, once_through)
    assert swarm.served == size, "some were misses"
    site.node.stop()


def hits(world: World) -> None:
    cached(world, "BitTorrent hits from RAM", 128 * MIB, "512MiB")
    cached(world, "BitTorrent hits, 4 times --memory", 256 * MIB, "64MiB")


def connections(cold: bool, world: World) -> None:
    """Every client asks for 1 MiB, and none reads until all have asked."""
    site, swarm, address = warmed(world, 256 * MIB, "128MiB")
    if cold:
        swarm = Swarm(noise(MIB, 2) * 256, MIB)
        address = world.serve(swarm.seed)
    links = [site.inside.connect(address) for _ in range(2000)]
    starts = [number * 37 % 256 * MIB for number in range(len(links))]
    for link in links:
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 32 << 10)
        swarm.greet(link)
    for link, start in zip(links, starts):
        link.sendall(swarm.requests(range(start, start + MIB, BLOCK)))
    time.sleep(2)
    sessions = site.metric("p2p_open_sessions")
    for link, start in zip(links, starts):
        answers = read_exactly(link, MIB // BLOCK * PIECE_MESSAGE)
        last = (start // MIB).to_bytes(4, "big") + (MIB - BLOCK).to_bytes(4, "big")
        assert message(PIECE, last + swarm.data[start + MIB - BLOCK:start + MIB]) in answers
        link.close()
    print(f"{sessions:.0f} connections, --memory 128MiB: at most "
          f"{site.node.usage('status', 'VmHWM') >> 10} MiB resident, "
          f"{site.node.usage('status', 'RssFile') >> 10} MiB of it program and libraries; "
          f"{site.metric('p2p_cached_bytes_total') / MIB:.0f} MiB from the cache")


def spliced(world: World) -> None:
    block, room = noise(4 * MIB), bytearray(MIB)

    def pour(link: socket.socket) -> None:
        while True:
            link.sendall(block)

    def copy(link: socket.socket) -> None:
        os.sched_setaffinity(0, {NODE_CORE})  # this thread's
        part = memoryview(bytearray(512 << 10))
        with site.gateway.connect(source) as onward:
            onward.settimeout(None)
            while got := onward.recv_into(part):
                link.sendall(part[:got])

    def stream(label: str, address: tuple[str, int]) -> None:
        with site.inside.connect(address) as link:
            report(label, lambda: drain(link, 64 * MIB, room))

    site = world.bare_site()
    source = world.serve(pour)
    stream("forwarded by the kernel", source)
    with site.gateway.serve(site.host[:-1] + "1", copy) as relay:
        stream("relayed by read and write", relay.getsockname())
    site.intercept()
    site.start_node(prefix=PINNED)
    stream("spliced by the node", source)
    assert site.metric("p2p_unidentified_bytes_total") > 0


def clients(means: str, world: World) -> None:
    """How much of a cached torrent each client still takes from outside."""
    # The site comes first, since it waits for the link that the seed listens on.
    site = world.site(*([means] if means == "--refuse-utp" else []),
                      local_peer="lan" if means == "--local-peer" else None)
    torrent = Torrent(world, {"file": noise(32 * MIB)})
    torrent.warm(site)
    world.router.run(*"tc qdisc add dev site1 root tbf rate 50mbit burst 64k latency 50ms".split())
    transmission = functools.partial(torrent.with_transmission, site.inside)
    no_utp = {"utp-enabled": False}
    downloads: dict[str, Callable[[], None]] = {
        "libtorrent": lambda: torrent.with_libtorrent(site.inside, {}),
        "aria2": lambda: torrent.with_aria2(site.inside),
        "aria2 --bt-enable-lpd": lambda: torrent.with_aria2(site.inside, "--bt-enable-lpd"),
        "Transmission": lambda: transmission({}),
        "Transmission, no uTP": lambda: transmission(no_utp),
        "Transmission, no uTP, tolerated": lambda: transmission({**no_utp, "encryption": 0}),
        "Transmission, lpd": lambda: transmission({"lpd-enabled": True})}
    for client, download in downloads.items():
        if "lpd" in client and means != "--local-peer":
            continue
        try:
            outcome = f"{torrent.share_outside(site, download):6.1%} crossed the outside link"
        except AssertionError as error:
            outcome = f"failed: {error}"
        print(f"{means:14} {client:32} {outcome}", flush=True)


def main() -> None:
    loads: dict[str, Callable[[World], None]] = {
        "hits": hits, "connections": functools.partial(connections, False),
        "cold-connections": functools.partial(connections, True), "spliced": spliced,
        **{means.lstrip("-"): functools.partial(clients, means)
           for means in ("interception", "--refuse-utp", "--local-peer")}}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=loads, nargs="+", default=list(loads))
    only = parser.parse_args().only
    if reason := why_unavailable():
        sys.exit(reason)
    os.sched_setaffinity(0, {PEER_CORE})
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    for name in only:
        with tempfile.TemporaryDirectory() as home:
            network = Network(Path(home))
            try:
                with contextlib.closing(World(network)) as world:
                    loads[name](world)
            finally:
                with contextlib.redirect_stdout(io.StringIO()):
                    network.close()


if __name__ == "__main__":
    main()
