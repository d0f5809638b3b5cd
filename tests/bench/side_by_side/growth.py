"""What a request costs tiercache with ten times the objects, connections and file size."""

from __future__ import annotations

import statistics
import time
from signal import SIGTERM

from harness import MIB

from .caches import CACHE_CPU, CLIENT_CPU, Server, Setup, running
from .load import Load, drive
from .report import Choice, print_heading, print_row

SECONDS = 2
MEMORY = 2048 * MIB  # all of each load stays in RAM
STEPS = {
    "10,000 objects of 4 KiB": Load("f", 10_000, 4096, 64),
    "100,000 objects": Load("f", 100_000, 4096, 64),
    "10,000 objects, 640 connections": Load("f", 10_000, 4096, 640),
    "ranges of 256 KiB in 16 MiB": Load("large", 4, 16 * MIB, 16, span=256 * 1024),
    "in 160 MiB": Load("huge", 4, 160 * MIB, 16, span=256 * 1024),
}


def memory_after_restart(server: Server) -> int:
    server.stop(SIGTERM)
    server.start()
    return server.usage("status", "RssAnon") * 1024


def run(choice: Choice) -> None:
    print_heading("Growth, on one core", "load", "µs a request", "index, KiB")
    with running("origin", Setup(cpu=CLIENT_CPU)) as origin:
        for title, load in STEPS.items():
            origin.publish(load.prefix, load.count, load.size)
            with running("tiercache", Setup(origin, memory=MEMORY, cpu=CACHE_CPU)) as server:
                empty = memory_after_restart(server)
                for _ in range(3):
                    drive(server.port, load.once())
                time.sleep(2)  # it is still hashing
                rate = statistics.median(drive(server.port, load, SECONDS).bytes_per_second
                                         for _ in range(choice.rounds))
                print_row(title, f"{(load.span or load.size) / rate * 1e6:.1f}",
                          f"{(memory_after_restart(server) - empty) / 1024:,.0f}")
