"""One run: load and faults, then recovery, then the findings."""

from __future__ import annotations

import collections
import contextlib
import os
import random
import select
import statistics
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from signal import SIGKILL

from harness import MIB, eventually

from . import faults, verdict
from .clients import Attempt, Client
from .files import LIFETIME, File, Files
from .fleet import FOREIGN_FILES, LONG_LIVED, MEMORY, NODES, ORIGIN, PARENT_POOL, STUBS, Fleet

CLIENTS_PER_STUB = 6
RECOVERY_SECONDS = 60
ALARMS = ("Sanitizer", "runtime error", "failed unexpectedly")
EVENTS = {"damaged extents dropped": "damaged bytes", "indexes rebuilt": "IS REBUILT",
          "stores emptied": "STARTS EMPTY", "spells without writing": "misses pass through"}


@dataclass
class Plan:
    seed: int
    faults: int
    requests: int  # at least
    interval: float = 1.0  # seconds between two faults
    pause: float = 0.05  # seconds between a client's requests


@dataclass
class Usage:
    memory: int
    descriptors: int  # but for the store's tables, which have a limit of their own
    tables: int


class Trial:
    """`violations` lists each breach of a requirement, and `counts` what was exercised."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.dice = plan, random.Random(plan.seed)
        self.faults = faults.schedule(plan.faults, plan.interval, self.dice)
        self.violations: list[str] = []
        self.counts: collections.Counter[str] = collections.Counter()
        self.usage: dict[str, list[Usage]] = {name: [] for name in NODES}
        self.slowest = self.recovery_seconds = 0.0
        self._failed: list[Attempt] = []
        self._lock, self._over = threading.Lock(), threading.Event()

    def run(self, home: Path) -> None:
        with contextlib.ExitStack() as cleanup:
            self.fleet = Fleet(home, cleanup)
            self.files = Files(self.fleet.origin.root, self.dice)
            self._suffer()
            self._recover()
            self._judge()

    def _suffer(self) -> None:
        with ThreadPoolExecutor(len(STUBS) * CLIENTS_PER_STUB + 32) as pool:
            try:
                work = [pool.submit(self._browse, stub, random.Random(self.dice.random()))
                        for stub in STUBS for _ in range(CLIENTS_PER_STUB)]
                changes = random.Random(self.dice.random())
                work.append(pool.submit(self._repeat, 0.03, lambda: self.files.change_one(changes)))
                work.append(pool.submit(self._repeat, 1, self._measure))
                self.began = time.monotonic() + 3  # the stores first get something to lose
                strikes = []
                for fault in self.faults:
                    time.sleep(max(self.began + fault.at - time.monotonic(), 0))
                    strikes.append(pool.submit(faults.strike, fault, self.fleet))
                for struck in strikes:
                    struck.result()
                eventually(lambda: self.counts["requests"] >= self.plan.requests,
                           self.plan.requests / 20)
            finally:
                self._over.set()
            for done in work:
                done.result()

    def _repeat(self, seconds: float, action: Callable[[], None]) -> None:
        while not self._over.wait(seconds):
            action()

    def _client(self, name: str, dice: random.Random) -> Client:
        return Client(name, self.fleet.nodes[name].port, self.fleet.url, dice)

    def _browse(self, stub: str, dice: random.Random) -> None:
        client = self._client(stub, dice)
        failed: Attempt | None = None
        with self.fleet.hosts[stub].space.entered(), contextlib.closing(client.link):
            while not self._over.wait(0.2 if failed else dice.expovariate(1 / self.plan.pause)):
                self._drop_link_if_restarted(client)
                attempt = client.ask(failed.file if failed else self.files.pick(dice))
                attempt.earlier = failed
                self._note(attempt)
                failed = attempt if attempt.failure and not failed else None

    @staticmethod
    def _drop_link_if_restarted(client: Client) -> None:
        """As any HTTP library does with a kept connection that its server has closed."""
        if client.link.sock and select.select([client.link.sock], [], [], 0)[0]:
            client.link.close()

    def _note(self, attempt: Attempt) -> None:
        with self._lock:
            self.counts["requests"] += 1
            self.counts["bytes compared"] += attempt.received
            self.counts["served stale, and marked so"] += attempt.stale
            if attempt.wrong:
                self.violations.append(f"WRONG: {self._describe(attempt)}")
            if attempt.failure:
                self._failed.append(attempt)
            else:
                self.slowest = max(self.slowest, attempt.ended - attempt.began)

    def _describe(self, attempt: Attempt) -> str:
        near = [f"{fault.kind} {'/'.join(fault.target)} "
                f"{fault.began - self.began:.2f} to {fault.ended - self.began:.2f}"
                for fault in self.faults if fault.overlaps(attempt.began - 3, attempt.ended)]
        return (f"{attempt.what} at {attempt.node}, {attempt.began - self.began:.2f} to "
                f"{attempt.ended - self.began:.2f} s: {attempt.wrong or attempt.failure} "
                f"[{attempt.cache_status}] during {'; '.join(near)}")

    def _measure(self) -> None:
        for name, node in self.fleet.nodes.items():
            # It may be killed at any moment.
            with contextlib.suppress(OSError, AssertionError, StopIteration):
                assert (process := node.process)
                paths = []
                for entry in os.scandir(f"/proc/{process.pid}/fd"):
                    with contextlib.suppress(FileNotFoundError):
                        paths.append(os.readlink(entry))
                tables = sum(".sst" in path for path in paths)
                memory = node.usage("status", "VmRSS") * 1024
                self.usage[name].append(Usage(memory, len(paths) - tables, tables))

    def _recover(self) -> None:
        """Nothing is done for the nodes. Each must come to serve what is current, to use all its
        parents, and to store a new file, which it then has after a kill and without the origin."""
        began = time.monotonic()
        time.sleep(LIFETIME + 1)
        kept = {name: self._await_health(name, began + RECOVERY_SECONDS) for name in NODES}
        self.recovery_seconds = time.monotonic() - began
        # Damage to a log that a node has open shows only at its next start, and costs what follows
        # it in the log. So a node has two chances.
        if forgetful := self._forgotten_after_a_kill(kept):
            for name in (ORIGIN, *NODES):
                self.fleet.hosts[name].start()
            deadline = time.monotonic() + RECOVERY_SECONDS
            kept = {name: self._await_health(name, deadline) for name in forgetful}
            self.violations += [f"NO RECOVERY: {name} no longer keeps files on its disk"
                                for name in self._forgotten_after_a_kill(kept)]

    def _await_health(self, name: str, deadline: float) -> File:
        """Returns the file that it has stored."""
        demand = 8
        while True:
            new = File(self.fleet.origin.root, f"new-{self.dice.getrandbits(48)}", 5000, self.dice)
            if self._is_well(name, new, demand):
                return new
            # A full cache rightly refuses a file until it is wanted more than what it holds.
            demand = min(2 * demand, 2048)
            if time.monotonic() > deadline:
                self.violations.append(f"NO RECOVERY: {name}")
                return new
            time.sleep(0.1)

    def _forgotten_after_a_kill(self, kept: dict[str, File]) -> list[str]:
        time.sleep(2.5)
        self.fleet.hosts[ORIGIN].process.stop()
        self.violations += [f"NO RECOVERY: {name} had died"
                            for name, node in self.fleet.nodes.items() if node.stop() != -SIGKILL]
        forgetful = []
        for name, file in kept.items():  # one at a time, so that each has only itself to ask
            self.fleet.hosts[name].start()
            if not self._serves(name, [file]):
                forgetful.append(name)
            self.fleet.nodes[name].stop()
        return forgetful

    def _serves(self, name: str, files: list[File]) -> bool:
        client = self._client(name, self.dice)
        with self.fleet.hosts[name].space.entered(), contextlib.closing(client.link):
            attempts = [client.by_http(file) for file in files]
        self.violations += [f"WRONG: {self._describe(each)}" for each in attempts if each.wrong]
        return all(not each.failure and each.version is each.file.versions[-1] for each in attempts)

    def _is_well(self, name: str, new: File, demand: int) -> bool:
        admitted = self.fleet.metric(name, "store_admitted_bytes_total")
        return (self._serves(name, self.files.changing[:20] + [new] * demand)
                and self.fleet.metric(name, "store_admitted_bytes_total") > admitted
                and (name not in PARENT_POOL or self.fleet.metric(name, "parent_healthy") == 2))

    def _judge(self) -> None:
        for attempt in self._failed:
            if why := verdict.excuse(attempt, self.faults):
                self.counts[f"failed because {why}"] += 1
            else:
                self.violations.append(f"FAILED: {self._describe(attempt)}")
        self.counts.update(f"faults: {fault.kind}" for fault in self.faults)
        self.counts["file changes"] = sum(len(file.versions) - 1 for file in self.files.changing)
        for name, node in self.fleet.nodes.items():
            output = node.output()
            self.counts.update({event: output.count(line) for event, line in EVENTS.items()})
            if any(alarm in output for alarm in ALARMS):
                self.violations.append(f"ALARM: {name}: {output}")
            if not all((node.data / file).exists() for file in FOREIGN_FILES):
                self.violations.append(f"DELETED: a file at {name} that was not the store's")

    def peak_memory(self) -> int:
        return max(sample.memory for samples in self.usage.values() for sample in samples)

    def quarters(self, name: str, figure: str) -> list[float]:
        """The median of a field of Usage in each quarter of the run."""
        values = [getattr(sample, figure) for sample in self.usage[name]]
        return [statistics.median(values[len(values) * part // 4 : len(values) * (part + 1) // 4])
                for part in range(4)]

    def growth(self) -> list[str]:
        """For a run that is long enough to have filled the caches in its first quarter."""
        found = [f"GROWTH: {name}'s {figure}: {values}" for name in LONG_LIVED
                 for figure, slack in (("memory", 8 * MIB), ("descriptors", 8))
                 if (values := self.quarters(name, figure))[3] > 1.1 * values[1] + slack]
        if self.peak_memory() > MEMORY + 150 * MIB:
            found.append(f"GROWTH: a node took {self.peak_memory() // MIB} MiB")
        return found

    def summary(self) -> str:
        lines = [f"seed {self.plan.seed}, {len(NODES)} nodes, {len(self.faults)} faults"]
        lines += [f"{count:>14,} {what}" for what, count in sorted(self.counts.items())]
        lines.append(f"slowest success {self.slowest:.1f} s; peak memory "
                     f"{self.peak_memory() // MIB} MiB; all well in {self.recovery_seconds:.0f} s")
        for name in LONG_LIVED:
            for figure, unit in (("memory", MIB), ("descriptors", 1), ("tables", 1)):
                values = [round(value / unit) for value in self.quarters(name, figure)]
                lines.append(f"{name}'s {figure} by quarter: {values}")
        return "\n".join(lines)
