#!/usr/bin/python3
"""Speed through the tiers over gRPC, and the store's bounds on memory, disk and writes.

Usage: tests/bench/tiers.py [PART...], after a build. All parts by default.
"""

from __future__ import annotations

import argparse
import contextlib
import http.client
import itertools
import json
import math
import os
import random
import socket
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from signal import SIGTERM

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scenarios"))
from harness import MIB, Network, Nginx, Node, cli, eventually, noise  # noqa: E402

GIB = 1 << 30
ROUNDS = 3


@contextlib.contextmanager
def origin_network() -> Iterator[tuple[Network, Nginx]]:
    with tempfile.TemporaryDirectory() as home:
        network = Network(Path(home))
        try:
            yield network, network.start(Nginx(network.home, "expires 1d;"))
        finally:
            with contextlib.redirect_stdout(None):
                network.close()


def three_tiers(network: Network, capacity: str) -> list[Node]:
    nodes: list[Node] = []
    for tier in ("core", "regional", "stub"):
        parent = nodes[-1].address if nodes else None
        nodes.append(network.node(tier, parent=parent, capacity=capacity, memory="256MiB",
                                  origin_fallback="off" if parent else None))
    return nodes


def write_noise(path: Path, size: int) -> None:
    part = noise(64 * MIB)
    with open(path, "wb") as file:
        for _ in range(size // len(part)):
            file.write(part)
        os.fsync(file.fileno())


def timed_get(node: Node, url: str, found_at: str) -> float:
    """GB/s, with the start of the client."""
    began = time.monotonic()
    done = cli("get", url, "--cache", node.address, "-o", os.devnull, "--json")
    seconds = time.monotonic() - began
    report = json.loads(done.stdout)
    assert report["from"][found_at] == report["bytes"], report
    return float(report["bytes"]) / seconds / 1e9


def cpu_seconds(node: Node) -> float:
    assert node.process
    user, system = Path(f"/proc/{node.process.pid}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def wait_for_digest(node: Node, url: str) -> None:
    eventually(lambda: "sha256:" in cli("stat", url, "--cache", node.address).stdout)


def hit_rates(node: Node, url: str) -> list[float]:
    wait_for_digest(node, url)
    return [timed_get(node, url, "stub") for _ in range(ROUNDS + 1)][1:]


def speed() -> None:
    cold, from_disk, miss_costs, hit_costs = [], [], [], []
    with origin_network() as (network, nginx):
        write_noise(nginx.root / "f", GIB)
        url = f"{nginx.url}/f"
        for _ in range(ROUNDS):
            nodes = three_tiers(network, "4GiB")
            idle = cpu_seconds(nodes[0])
            cold.append(timed_get(nodes[-1], url, "origin"))
            wait_for_digest(nodes[0], url)
            miss_costs.append(cpu_seconds(nodes[0]) - idle)
            for node in nodes[:-1]:
                node.stop()
            from_disk += hit_rates(nodes[-1], url)
            before = cpu_seconds(nodes[-1])
            timed_get(nodes[-1], url, "stub")
            hit_costs.append(cpu_seconds(nodes[-1]) - before)
            nodes[-1].stop()
            for table in network.home.rglob("*.sst"):
                table.unlink()
        roomy = network.node(capacity="4GiB", memory="2GiB")
        timed_get(roomy, url, "origin")
        from_ram = hit_rates(roomy, url)
    for what, rates in (("cold through three tiers", cold), ("stub hit in RAM", from_ram),
                        ("stub hit on four times its memory", from_disk)):
        print(f"{what}: {statistics.median(rates):.2f} GB/s ({min(rates):.2f} to {max(rates):.2f})")
    for what, costs in (("a core's miss, with its SHA-256", miss_costs),
                        ("a hit on four times its memory", hit_costs)):
        print(f"{what}: {statistics.median(costs) * 1e9 / GIB:.2f} CPU s/GB")


def memory() -> None:
    for size in (GIB, 10 * GIB):
        with origin_network() as (network, nginx):
            with open(nginx.root / "f", "wb") as file:
                file.truncate(size)
            nodes = three_tiers(network, "2GiB")
            timed_get(nodes[-1], f"{nginx.url}/f", "origin")
            peaks = ", ".join(f"{node.options['tier']} {node.usage('status', 'VmHWM') // 1024}"
                              for node in nodes)
            print(f"peak RSS in MiB with --memory 256MiB, {size // GIB} GiB file: {peaks}")


def index(size: int = 16 * MIB) -> None:
    """What a restart takes with more and more data. Needs 33 GiB of disk."""
    with origin_network() as (network, nginx):
        node = network.node(capacity="64GiB", memory="256MiB", access_log=None)
        for begin, end in itertools.pairwise((0, 0, 16 * GIB, 32 * GIB)):
            for number in range(begin // size, end // size):
                with open(nginx.root / str(number), "wb") as file:
                    file.write(b"%d" % number)  # equal files would be stored once
                    file.truncate(size)
                timed_get(node, f"{nginx.url}/{number}", "origin")
            node.stop(SIGTERM)
            node.start()
            print(f"a restart with {node.metric('store_data_bytes') / GIB:.1f} GiB in files of "
                  f"{size // MIB} MiB: {node.usage('status', 'RssAnon'):,} KiB")


def stalls(clients: int = 120) -> None:
    """Each client starts a cold file of its own, and then reads no more."""
    with origin_network() as (network, nginx), contextlib.ExitStack() as links:
        write_noise(nginx.root / "f", 64 * MIB)
        core = network.node("core")
        stub = network.node(parent=core.address, origin_fallback="off")
        for number in range(clients):
            link = links.enter_context(socket.create_connection(("127.0.0.1", stub.port)))
            link.sendall(f"GET {nginx.url}/f?{number} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
            assert link.recv(12).endswith(b"200")
        time.sleep(5)
        print(f"peak RSS in MiB with --memory 64MiB, {clients} stalled misses: stub "
              f"{stub.usage('status', 'VmHWM') // 1024}, "
              f"core {core.usage('status', 'VmHWM') // 1024}")


def churn_once(policy: str | None, mean_size: int, requests: int) -> None:
    """Zipf popularity (0.8) over ten times the capacity, with log-normal sizes."""
    capacity, dice = 128 * MIB, random.Random(1)
    count = 10 * capacity // mean_size
    with origin_network() as (network, nginx):
        data = noise(16 * MIB)
        for rank in range(count):
            with open(nginx.root / str(rank), "wb") as file:
                size = min(int(dice.lognormvariate(math.log(mean_size) - 0.5, 1)), len(data))
                file.write(data[rank : rank + min(size, 64)])  # so that no two are equal
                file.truncate(size)
        node = network.node(capacity=capacity, memory="64MiB", policy=policy, access_log=None)
        disk, useful, finished = [0], [], threading.Event()

        def watch_disk() -> None:
            while not finished.wait(0.005):
                disk.append(node.disk_bytes())

        watcher = threading.Thread(target=watch_disk)
        watcher.start()
        weights = list(itertools.accumulate((rank + 1) ** -0.8 for rank in range(count)))
        link = http.client.HTTPConnection("127.0.0.1", node.port)
        for number, rank in enumerate(dice.choices(range(count), cum_weights=weights, k=requests)):
            link.request("GET", f"{nginx.url}/{rank}")
            link.getresponse().read()
            if number > requests // 3 and number % 100 == 0:
                useful.append(node.metric("store_data_bytes"))
        finished.set()
        watcher.join()
        written = node.usage("io", "wchar") / node.metric("store_admitted_bytes_total")
        print(f"{policy or 'default':8} {mean_size // 1024:5} KiB objects: "
              f"peak disk {max(disk) / capacity:.2f}x, useful {min(useful) / capacity:.0%} to "
              f"{max(useful) / capacity:.0%}, {written:.2f} bytes written per byte admitted, "
              f"peak RSS {node.usage('status', 'VmHWM') // 1024} MiB with --memory 64MiB")


def churn() -> None:
    for policy in ("lru", None):
        churn_once(policy, MIB, 3000)
        churn_once(policy, 64 * 1024, 25_000)


def main() -> None:
    parts: dict[str, Callable[[], None]] = {"speed": speed, "memory": memory, "index": index,
                                            "stalls": stalls, "churn": churn}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    for name in parser.parse_args().parts or parts:
        parts.get(name, lambda: parser.error(f"there is no part {name}"))()


if __name__ == "__main__":
    main()
