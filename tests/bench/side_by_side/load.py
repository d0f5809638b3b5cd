"""Runs the load generator."""

from __future__ import annotations

import os
import subprocess
from dataclasses import dataclass

from .caches import CLIENT_CPU, TOOLS


@dataclass(frozen=True)
class Load:
    prefix: str
    count: int
    size: int
    connections: int
    span: int = 0  # random ranges of this length, in place of whole files
    rate: float = 0  # requests a second, in place of as many as possible

    def once(self) -> Load:
        return Load(self.prefix, self.count, self.size, 4)


@dataclass
class Measured:
    bytes_per_second: float
    median_latency: float
    p99_latency: float


def drive(port: int, load: Load, seconds: float = 0, cpu: int | None = CLIENT_CPU) -> Measured:
    """Without `seconds`, it fetches each file once."""
    pin: list[object] = [] if cpu is None else ["taskset", "-c", cpu]
    if seconds and load.rate and os.geteuid() == 0:
        pin += ["chrt", "--fifo", 1]  # or it would measure its own waits for the CPU
    command = [*pin, TOOLS / "http_load", port, load.connections, seconds, load.prefix, load.count,
               load.size, load.span, load.rate]
    return Measured(*map(float, subprocess.check_output(list(map(str, command))).split()))
