"""The faults: a schedule drawn from the seed, and what each does to the fleet."""

from __future__ import annotations

import itertools
import random
import threading
import time
from dataclasses import dataclass, field
from signal import SIGCONT, SIGKILL, SIGSTOP

from harness import disks

from .fleet import LONG_LIVED, NODES, Fleet, upstream_of

KINDS = ("kill", "freeze", "partition", "partition", "dns", "full disk", "damaged data",
         "damaged index", "kill and damage")
SHORTEST, LONGEST = 1.0, 7.0  # seconds
INDEX_FILES = ("db/MANIFEST-*", "db/*.log", "db/CURRENT", "db/OPTIONS-*", "FORMAT")


@dataclass
class Fault:
    kind: str
    target: tuple[str, ...]  # a host, or a node and those of its links that are cut
    at: float  # seconds into the run
    lasts: float
    seed: int = field(repr=False)
    # By the monotonic clock: just before it struck, and just after it was over.
    began: float = field(default=float("inf"), repr=False)
    ended: float = field(default=float("inf"), repr=False)

    @property
    def stops_its_host(self) -> bool:
        return self.kind in ("kill", "freeze", "kill and damage", "dns")

    def overlaps(self, began: float, ended: float) -> bool:
        return self.began <= ended and began <= self.ended

    @property
    def switch(self) -> tuple[str, str]:
        """What it works, and no other fault may meanwhile."""
        return self.target[0], "process" if self.stops_its_host else self.kind

    def excludes(self, other: Fault) -> bool:
        return self.switch == other.switch and other.at < self.at + self.lasts + 1


def _target(kind: str, dice: random.Random) -> tuple[str, ...]:
    if kind == "dns":
        return ("dns",)
    name = dice.choice([name for name in NODES if "kill" not in kind or name not in LONG_LIVED])
    if kind != "partition":
        return (name,)
    links = upstream_of(name)
    return (name, *(links if dice.random() < 0.2 else [dice.choice(links)]))


def schedule(count: int, interval: float, dice: random.Random) -> list[Fault]:
    """Each kind has its turn. They overlap, four at a time if `interval` is a second."""
    faults: list[Fault] = []
    kinds = itertools.chain.from_iterable(dice.sample(KINDS, len(KINDS)) for _ in range(count))
    while len(faults) < count:
        kind = next(kinds)
        fault = Fault(kind, _target(kind, dice), (len(faults) + dice.random()) * interval,
                      dice.uniform(SHORTEST, LONGEST), dice.getrandbits(32))
        if not any(earlier.excludes(fault) for earlier in faults):
            faults.append(fault)
    return faults


def _damage(fault: Fault, fleet: Fleet, dice: random.Random) -> None:
    data = fleet.nodes[fault.target[0]].data
    victims = []
    if fault.kind != "damaged index":
        victims += [path for path in disks.tables(data, of_index=False) if dice.random() < 0.3]
    if fault.kind != "damaged data":
        index = disks.tables(data, of_index=True)
        others = sorted(data.glob(dice.choice(INDEX_FILES)))
        victims += [dice.choice(index)] if index and dice.random() < 0.6 else others
    for path in victims:
        disks.harm(path, dice.choice(disks.HARMS), dice)


def _stop(fault: Fault, fleet: Fleet, dice: random.Random) -> None:
    host = fleet.hosts[fault.target[0]]
    if fault.kind == "freeze" or (fault.kind == "dns" and dice.random() < 0.5):
        host.process.signal(SIGSTOP)
        time.sleep(fault.lasts)
        host.process.signal(SIGCONT)
        return
    assert host.process.stop() == -SIGKILL, f"it had died: {host.process.output()[-1000:]}"
    if fault.kind == "kill and damage":
        _damage(fault, fleet, dice)
    time.sleep(fault.lasts)
    host.start()  # as its supervisor would


def _partition(fault: Fault, fleet: Fleet, dice: random.Random) -> None:
    how = dice.choice(("dropped", "dropped", "refused"))
    pairs = [(fault.target[0], other) for other in fault.target[1:]]
    backwards = [(other, one) for one, other in pairs]
    pairs = dice.choice((pairs + backwards, pairs + backwards, pairs, backwards))
    for pair in pairs:
        fleet.set_link("add", how, *pair)
    time.sleep(fault.lasts)
    for pair in pairs:
        fleet.set_link("delete", how, *pair)


def _fill_disk(fault: Fault, fleet: Fleet) -> None:
    disk = fleet.nodes[fault.target[0]].data
    filler, until = disks.fill(disk), time.monotonic() + fault.lasts
    while time.monotonic() < until:
        time.sleep(0.05)
        disks.fill(disk)
    filler.unlink()


def strike(fault: Fault, fleet: Fleet) -> None:
    """Returns when it is over."""
    dice = random.Random(fault.seed)
    with fleet.switches.setdefault(fault.switch, threading.Lock()):  # one before may be late
        fault.began = time.monotonic()
        if fault.stops_its_host:
            _stop(fault, fleet, dice)
        elif fault.kind == "partition":
            _partition(fault, fleet, dice)
        elif fault.kind == "full disk":
            _fill_disk(fault, fleet)
        else:
            _damage(fault, fleet, dice)
        fault.ended = time.monotonic()
