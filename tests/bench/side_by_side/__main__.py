"""Measures tiercache beside other caches on this machine, which should be otherwise idle."""

from __future__ import annotations

import argparse
import os

from . import chain, growth, latency, long_link, throughput, wan
from .caches import LAUNCHERS
from .report import Choice

PARTS = {"throughput": throughput.run, "latency": latency.run, "chain": chain.run,
         "long-link": long_link.run, "wan": wan.run, "growth": growth.run}


def main() -> None:
    parser = argparse.ArgumentParser("tests/bench/compare", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} [all]")
    parser.add_argument("--caches", nargs="+", choices=list(LAUNCHERS), metavar="NAME",
                        help=f"only these of {', '.join(LAUNCHERS)}")
    parser.add_argument("--loads", nargs="+", choices=list(throughput.LOADS),
                        help="only these loads of the throughput part")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1, help="of the wan part's workload")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("it needs two CPUs: one for the cache, and one for its client and origin")
    os.environ["PATH"] += ":/usr/sbin"
    for part in given.parts or PARTS:
        PARTS[part](Choice(given.caches, given.loads, given.rounds, given.seed))


main()
