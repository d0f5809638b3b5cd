#!/usr/bin/python3
"""Prints the simulator's speed and memory, for docs/simulator.md."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

from planner import PLAN, workload

# format, requests, objects of 64 KiB, policy, objects held
CASES = [("oracleGeneral", 10_000_000, 100_000, "lru", 10_000),
         ("oracleGeneral", 1_000_000, 100_000, "lru", 10_000),
         ("csv", 1_000_000, 100_000, "lru", 10_000),
         ("oracleGeneral", 1_000_000, 100_000, "adaptive", 10_000),
         ("oracleGeneral", 5_000_000, 2_000_000, "lru", 1_000_000),
         ("oracleGeneral", 5_000_000, 2_000_000, "adaptive", 1_000_000)]


def measure(trace: Path, policy: str, held: int) -> tuple[float, float]:
    """Seconds and peak MiB."""
    start = time.monotonic()
    with subprocess.Popen([PLAN, "simulate", trace, "--policy", policy, "--capacity",
                           str(held << 16)], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.monotonic() - start, usage.ru_maxrss / 1024


def main() -> None:
    print("| trace | requests | objects held | policy | million requests/s | peak MiB |")
    print("| --- | --: | --: | --- | --: | --: |")
    with tempfile.TemporaryDirectory() as folder:
        for form, requests, objects, policy, held in CASES:
            trace = Path(folder) / f"{form}-{requests}"
            if not trace.exists():
                workload(trace, "--format", form, "--requests", requests, "--objects", objects,
                         "--sizes", "64KiB")
            seconds, memory = min(measure(trace, policy, held) for _ in range(3))
            print(f"| {form} | {requests:,} | {held:,} | `{policy}` "
                  f"| {requests / seconds / 1e6:.1f} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    main()
