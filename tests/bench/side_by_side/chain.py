"""Cold files through three caches in a row, which share the machine with client and origin."""

from __future__ import annotations

import contextlib
import statistics
from collections.abc import Iterator

from harness import MIB

from .caches import Server, Setup, running
from .client import Client
from .load import Load, drive
from .report import Choice, medians, print_heading, print_row, ratio_to_best_peer

CACHES = ["tiercache", "nginx", "nginx-slice"]
LOADS = {"one file of 512 MiB, GB/s": Load("huge", 1, 512 * MIB, 1),
         "32 of 16 MiB, 4 at once, GB/s": Load("large", 32, 16 * MIB, 4)}
PROBES = Load("probe", 50, MIB, 1)


@contextlib.contextmanager
def three(name: str, origin: Server) -> Iterator[Server]:
    with contextlib.ExitStack() as stack:
        server = origin
        for _ in range(3):
            server = stack.enter_context(running(name, Setup(server)))
        yield server


def first_byte(server: Server) -> float:
    with Client(server.setup.host, server.port) as client:
        return statistics.median(client.get(f"/{PROBES.prefix}{index}")[0]
                                 for index in range(PROBES.count))


def run(choice: Choice) -> None:
    names = choice.among(CACHES)
    print_heading("Cold through three caches", "load", *names, "to best peer")
    with running("origin", Setup()) as origin:
        for title, load in LOADS.items():
            origin.publish(load.prefix, load.count, load.size)
            rates: dict[str, list[float]] = {name: [] for name in names}
            for name in names * choice.rounds:
                with three(name, origin) as edge:
                    rates[name].append(drive(edge.port, load, cpu=None).bytes_per_second)
            print_row(title, *(f"{rate / 1e9:.2f}" for rate in medians(rates).values()),
                      ratio_to_best_peer(medians(rates)))
        origin.publish(PROBES.prefix, PROBES.count, PROBES.size)
        delays = []
        for name in names:
            with three(name, origin) as edge:
                delays.append(f"{(first_byte(edge) - first_byte(origin)) * 1e3:.1f}")
        print_row("first byte, ms later than direct", *delays, "")
