"""What each cache serves on one core, with its client and origin on another."""

from __future__ import annotations

import contextlib

from harness import MIB

from .caches import CACHE_CPU, CLIENT_CPU, Setup, running
from .load import Load, drive
from .report import Choice, medians, print_heading, print_row, ratio_to_best_peer

CACHES = ["tiercache", "nginx", "nginx-slice", "varnish", "squid", "ats", "ats-slice"]
SECONDS = 2
LOADS = {
    "small": ("4 KiB hits, a second", Load("f", 1000, 4096, 64)),
    "large": ("16 MiB hits, GB/s", Load("f", 8, 16 * MIB, 8)),
    "ranges": ("256 KiB range hits, GB/s", Load("f", 8, 16 * MIB, 16, span=256 * 1024)),
    "beyond-memory": ("hits on 3× the memory, GB/s", Load("f", 48, 16 * MIB, 8)),
    "cold": ("cold fill, GB/s", Load("f", 32, 16 * MIB, 4)),
}


def hits(names: list[str], load: Load, rounds: int) -> dict[str, float]:
    rates: dict[str, list[float]] = {name: [] for name in names}
    with contextlib.ExitStack() as stack:
        origin = stack.enter_context(running("origin", Setup(cpu=CLIENT_CPU)))
        origin.publish(load.prefix, load.count, load.size)
        servers = [stack.enter_context(running(name, Setup(origin, cpu=CACHE_CPU)))
                   for name in names]
        for server in servers:
            for _ in range(3):
                drive(server.port, load.once())
        origin.stop()  # from here on a miss is an error
        for _ in range(rounds):
            for server in servers:
                rates[server.name].append(drive(server.port, load, SECONDS).bytes_per_second)
    return medians(rates)


def misses(names: list[str], load: Load, rounds: int) -> dict[str, float]:
    rates: dict[str, list[float]] = {name: [] for name in names}
    with running("origin", Setup(cpu=CLIENT_CPU)) as origin:
        origin.publish(load.prefix, load.count, load.size)
        for name in names * rounds:
            with running(name, Setup(origin, cpu=CACHE_CPU)) as server:
                rates[name].append(drive(server.port, load).bytes_per_second)
    return medians(rates)


def run(choice: Choice) -> None:
    names = choice.among(CACHES)
    print_heading("Throughput on one core", "load", *names, "to best peer")
    for kind in choice.loads or LOADS:
        title, load = LOADS[kind]
        # Varnish keeps all of its capacity in memory.
        able = [name for name in names if (kind, name) != ("beyond-memory", "varnish")]
        rates = (misses if kind == "cold" else hits)(able, load, choice.rounds)
        shown = {name: f"{rate / load.size:,.0f}" if kind == "small" else f"{rate / 1e9:.2f}"
                 for name, rate in rates.items()}
        print_row(title, *(shown.get(name, "") for name in names), ratio_to_best_peer(rates))
