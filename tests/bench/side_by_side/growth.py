"""What a request costs tiercache with ten times the objects, connections and file size."""

from __future__ import annotations

import contextlib
import time
from signal import SIGTERM

from harness import MIB

from .caches import CACHE_CPU, CLIENT_CPU, Server, Setup, running
from .load import Load, drive
from .report import Choice, medians, print_heading, print_row

SECONDS = 2
MEMORY = 2048 * MIB  # all of each load stays in RAM
STEPS = {
    "10,000 objects of 4 KiB": Load("f", 10_000, 4096, 64),
    "100,000 objects": Load("many", 100_000, 4096, 64),
    "10,000 objects, 640 connections": Load("g", 10_000, 4096, 640),
    "ranges of 256 KiB in 16 MiB": Load("large", 4, 16 * MIB, 16, span=256 * 1024),
    "in 160 MiB": Load("huge", 4, 160 * MIB, 16, span=256 * 1024),
}


def memory_after_restart(server: Server) -> int:
    server.stop(SIGTERM)
    server.start()
    return server.usage("status", "RssAnon") * 1024


def run(choice: Choice) -> None:
    print_heading("Growth, on one core", "load", "µs a request", "index, KiB")
    servers, empty = {}, {}
    rates: dict[str, list[float]] = {title: [] for title in STEPS}
    with contextlib.ExitStack() as stack:
        origin = stack.enter_context(running("origin", Setup(cpu=CLIENT_CPU)))
        for title, load in STEPS.items():
            origin.publish(load.prefix, load.count, load.size)
            setup = Setup(origin, memory=MEMORY, cpu=CACHE_CPU)
            servers[title] = stack.enter_context(running("tiercache", setup))
            empty[title] = memory_after_restart(servers[title])
            for _ in range(3):
                drive(servers[title].port, load.once())
        origin.stop()  # from here on a miss is an error
        time.sleep(2)  # the last is still hashing
        for title, load in list(STEPS.items()) * choice.rounds:
            rates[title].append(drive(servers[title].port, load, SECONDS).bytes_per_second)
        for title, rate in medians(rates).items():
            print_row(title, f"{(STEPS[title].span or STEPS[title].size) / rate * 1e6:.1f}",
                      f"{(memory_after_restart(servers[title]) - empty[title]) / 1024:,.0f}")
