"""The bytes that each cache takes from the origin for one workload, with equal disk."""

from __future__ import annotations

import csv
import random
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from signal import SIGHUP

from harness import BIN, MIB, noise

from .caches import Server, Setup, running
from .client import Client
from .report import Choice, print_heading, print_row, ratio_to_best_peer

CACHES = ["tiercache", "nginx", "nginx-slice", "nginx-slice-2", "varnish-file", "squid",
          "squid-lfuda", "ats", "ats-slice"]
CAPACITY, MEMORY = 512 * MIB, 64 * MIB
WORKLOAD = ["--objects", "1000", "--requests", "3000", "--sizes", "1MiB:55", "8MiB:30", "48MiB:15",
            "--ranges", "0.3", "--aborts", "0.2"]
CROWD, CROWD_SHARE = 8, 0.01
WARM_UP_SHARE = 1 / 3


@dataclass
class Download:
    file: str
    size: int
    span: tuple[int, int] | None
    taken: int  # before the client hangs up
    clients: int


def workload(seed: int) -> list[Download]:
    trace = subprocess.check_output(
        [BIN / "tiercache-plan", "workload", *WORKLOAD, "--seed", str(seed)], text=True)
    dice, downloads = random.Random(seed), []
    for row in csv.DictReader(trace.splitlines()):
        first, _, last = row["range"].partition("-")
        span = (int(first), int(last) + 1) if last else None
        downloads.append(Download(row["id"], int(row["size"]), span, max(int(row["sent"]), 1),
                                  CROWD if dice.random() < CROWD_SHARE else 1))
    return downloads


def wait_for_cleaning(server: Server) -> int:
    """nginx and Squid delete in the background, which a replay at full speed would outrun."""
    deadline, nudged = time.monotonic() + 15, False
    while (used := server.disk_bytes()) > 1.1 * CAPACITY and time.monotonic() < deadline:
        if server.name.startswith("nginx") and not nudged:
            assert server.process
            server.process.send_signal(SIGHUP)  # its cleaner would sleep for up to 10 s
            nudged = True
        time.sleep(0.02)
    return used


def replay(server: Server, downloads: list[Download]) -> float:
    """Returns the mean disk use."""
    def fetch(download: Download) -> None:
        with Client(server.setup.host, server.port) as client:
            client.get(f"/{download.file}", download.span, download.taken)

    disk, unchecked = [], 0
    with ThreadPoolExecutor(CROWD) as pool:
        for download in downloads:
            list(pool.map(fetch, [download] * download.clients))
            if (unchecked := unchecked + download.size) > CAPACITY // 8:
                disk.append(wait_for_cleaning(server))
                unchecked = 0
    time.sleep(2)  # for fills that outlive their clients
    return statistics.mean(disk)


def sent_by(origin: Server) -> int:
    return sum(map(int, (origin.home / "sent").read_text().split()))


def measure(name: str, files: Path, downloads: list[Download], warm_up: int) -> tuple[int, float]:
    """The origin's bytes and the mean disk use, after the warm-up."""
    with running("counting-origin", Setup()) as origin:
        for file in files.iterdir():
            (origin.store / file.name).hardlink_to(file)
        with running(name, Setup(origin, CAPACITY, MEMORY)) as server:
            replay(server, downloads[:warm_up])
            before = sent_by(origin)
            disk = replay(server, downloads[warm_up:])
            return sent_by(origin) - before, disk


def run(choice: Choice) -> None:
    downloads, names = workload(choice.seed), choice.among(CACHES)
    warm_up = int(len(downloads) * WARM_UP_SHARE)
    wanted = sum(download.taken * download.clients for download in downloads[warm_up:])
    print_heading(f"Clients take {wanted / 1e9:.1f} GB through {CAPACITY // MIB} MiB of disk",
                  "cache", "origin, GB", "byte hit rate", "its range", "mean disk, MiB")
    rates = {}
    # Only bytes count here, and some peers spend minutes asleep on their locks.
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(3) as pool:
        for number, (file, size) in enumerate({d.file: d.size for d in downloads}.items()):
            with open(f"{folder}/{file}", "wb") as sparse:
                sparse.write(noise(64, number))  # so that no two are equal
                sparse.truncate(size)
        found = list(pool.map(lambda name: measure(name, Path(folder), downloads, warm_up),
                              names * choice.rounds))
    for index, name in enumerate(names):
        fetched, disk = zip(*found[index::len(names)])
        median = statistics.median(fetched)
        rates[name] = 1 - median / wanted
        print_row(name, f"{median / 1e9:.2f}", f"{rates[name]:.1%}",
                  f"{1 - max(fetched) / wanted:.1%} to {1 - min(fetched) / wanted:.1%}",
                  f"{statistics.mean(disk) / MIB:.0f}")
    print_row("to best peer", "", ratio_to_best_peer(rates), "", "")
