#!/usr/bin/python3
"""How long `tiercache purge` takes in a tree of 13 nodes on loopback, from a stub."""

from __future__ import annotations

import http.client
import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scenarios"))

from harness import Call, Network, Node, cli, get  # noqa: E402

NAMES = 20_000


def say_path(call: Call) -> None:
    call.reply(200, {"Cache-Control": "max-age=3600"}, call.path.encode())


def timed_purge(node: Node, pattern: str) -> tuple[float, int]:
    """The seconds that the command took, and the objects that it removed."""
    began = time.monotonic()
    done = cli("purge", pattern, "--cache", node.address, "--json", "--wait", "60s")
    seconds = time.monotonic() - began
    assert done.returncode == 0, done.stderr
    return seconds, sum(report["objects"] for report in json.loads(done.stdout)["nodes"])


def measure(network: Network) -> None:
    url = network.origin().add("/f", say_path)
    quiet = {"access_log": None, "memory": "256MiB"}

    def tier(name: str, count: int, above: list[Node]) -> list[Node]:
        parents = [node.address for node in above]
        return [network.node(name, parent=parents, **quiet) for _ in range(count)]

    cores = tier("core", 2, [])
    regionals = tier("regional", 3, cores)
    stubs = tier("stub", 8, regionals)
    times = []
    for _ in range(20):
        for node in cores + regionals + stubs:
            get(node.port, url)
        seconds, objects = timed_purge(stubs[0], url)
        assert objects == 13
        times.append(seconds)
    print(f"one name: median {statistics.median(times):.2f} s, longest {max(times):.2f} s")

    link = http.client.HTTPConnection("127.0.0.1", stubs[-1].port, timeout=60)
    for number in range(NAMES):
        link.request("GET", f"{url}?{number}")
        link.getresponse().read()
    seconds, objects = timed_purge(stubs[0], f"{url}?*")
    print(f"a prefix of {NAMES} names, {objects} objects in all: {seconds:.2f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        network = Network(Path(home))
        try:
            measure(network)
        finally:
            for process in network.processes:
                process.stop()


if __name__ == "__main__":
    main()
