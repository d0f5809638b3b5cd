#!/usr/bin/python3
"""Rewrites the tables and the chart of docs/policies.md. The real traces come from --data."""

import argparse
import re
import statistics
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from planner import REAL_TRACES, ROOT, analyze, output, rates, simulate, workload

PAGE = ROOT / "docs/policies.md"
SHAPES = {"steady": "", "flat": "--skew 0.6 --plateau 50", "drifting": "--lifetime 0.15",
          "correlated": "--stack-depth 300", "aborts": "--aborts 0.66",
          "ranges": "--ranges 1 --objects 10000"}
REAL = {"CloudPhysics": "cloudPhysicsIO.oracleGeneral.bin", "Apache": "apache-combined.log",
        "NASA": "nasa_19950801.tsv", "Squid": "squid-native.log"}
YARDSTICKS = ["most-popular", "static-optimum", "belady", "infinite"]
RIVALS = ["lru", "lfu", "gdsp", "lsb"]
PUBLISHED_SWARM = {"mixed": {"random": 13.6, "lru": 36.9, "crb-neighbours": 52.3, "mrb": 23.2},
                   "uniform": {"random": 14.8, "lru": 22.3, "crb-neighbours": 41.7, "mrb": 24.2},
                   "slow": {"random": 24.8, "lru": 72.2, "crb-neighbours": 71.8, "mrb": 71.8}}


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def at_one_size(trace: Path, *arguments: object) -> dict[str, float]:
    return {name: found[0] for name, found in rates(trace, *arguments).items()}


def standings(scratch: Path, data: Path) -> str:
    def column(trace: Path, capacity: str) -> dict[str, float]:
        return at_one_size(trace, "--capacity", capacity, "--policy", "all", *YARDSTICKS)

    columns = {name: column(workload(scratch, *shape.split()), "2%")
               for name, shape in SHAPES.items()}
    columns |= {name: column(data / REAL[name], "10%") for name in list(REAL)[:3]}

    def cell(found: dict[str, float], policy: str) -> str:
        best = max(rate for name, rate in found.items() if name not in YARDSTICKS)
        return ("**{:.1f}**" if found[policy] == best else "{:.1f}").format(100 * found[policy])

    return table(["policy", *columns],
                 ([f"`{policy}`", *(cell(found, policy) for found in columns.values())]
                  for policy in columns["steady"]))


def real_sweep(data: Path) -> str:
    # LRU's curve on CloudPhysics leaps near 30.5% and 81%, and a learner does worst there.
    shares = [0.1, 0.2, 0.5, 1, 2, *range(5, 100, 5), 30.5, 81]
    rows = []
    for name, file in REAL.items():
        found = rates(data / file, "--policy", "all", "--capacity", *(f"{s}%" for s in shares))
        ours = found.pop("adaptive")
        over_lru = [a / b for a, b in zip(ours, found["lru"]) if b > 0]
        over_best = [(rate / max(found[other][i] for other in found), shares[i],
                      max(found, key=lambda other: found[other][i])) for i, rate in enumerate(ours)]
        worst, share, winner = min(over_best)
        rows.append([name, f"{min(over_lru):.3f}", f"{statistics.mean(over_lru):.2f}",
                     f"{sum(ratio >= 0.99 for ratio, _, _ in over_best)} of {len(shares)}",
                     f"{worst:.2f}" + (f" (`{winner}` at {share}%)" if worst < 0.995 else "")])
    return table(["trace", "over LRU, worst", "over LRU, mean", "sizes within 1% of the best",
                  "over the best other, worst"], rows)


def partial_caching(scratch: Path) -> str:
    rows = []
    for name in "steady", "flat":
        for aborts in "", "honour", "ignore":
            more = ["--requests", 600_000, "--aborts", 0.66] if aborts else []
            workload(scratch, "--objects", 250_000, *SHAPES[name].split(), *more)
            ask = ["--capacity", "500GB", "--policy"]
            found = at_one_size(scratch, *ask, "partial", "adaptive", "static-optimum")
            found |= at_one_size(scratch, *ask, *RIVALS, "--aborts", aborts or "honour")
            coarse = at_one_size(scratch, *ask, "partial", "--segment", "32MiB")["partial"]
            remark = {"": "", "honour": ", aborts", "ignore": ", aborts, rivals finish"}[aborts]
            gains = [found["partial"] / found[rival] - 1 for rival in RIVALS]
            rows.append([name + remark, f"{analyze(scratch)['cacheable_byte_share']:.0%}",
                         f"{found['partial']:.1%}", *(f"{gain:+.0%}" for gain in gains),
                         "yes" if min(gains) >= 0.4 else "no", f"{coarse:.1%}",
                         f"{found['adaptive']:.1%}", f"{found['static-optimum']:.1%}"])
    return table(["workload", "cacheable", "`partial`", *(f"over `{rival}`" for rival in RIVALS),
                  "all +40%?", "32 MiB segments", "`adaptive`", "`static-optimum`"], rows)


def ranges_and_aborts(scratch: Path) -> str:
    workload(scratch, "--ranges", 1, "--aborts", 0.66, "--objects", 10_000, "--requests", 1_000_000)
    ask = ["--capacity", "200GB", "--policy", "infinite", "lru", "lru-range", "lsb", "adaptive"]
    runs = [simulate(scratch, *ask, *more.split())
            for more in ("", "--hits full", "--aborts ignore")]
    return table(
        ["policy", "full hits", "partial hits", "gain", "aborts ignored", "traffic when ignored"],
        ([f"`{usual['policy']}`", f"{full['byte_hit_rate']:.1%}", f"{usual['byte_hit_rate']:.1%}",
          f"{usual['byte_hit_rate'] / full['byte_hit_rate'] - 1:+.0%}",
          f"{eager['byte_hit_rate']:.1%}",
          f"{eager['fetched_bytes'] / usual['fetched_bytes']:.2f}×"]
         for usual, full, eager in zip(*runs)))


def swarms(scratch: Path) -> str:
    policies = ["random", "lru", "mru", "crb-neighbours", "crb", "frb", "mrb", "adaptive", "belady"]
    found: dict[tuple[str, str], list[float]] = defaultdict(list)
    for bandwidth in PUBLISHED_SWARM:
        for isp in range(1, 15):
            workload(scratch, "--swarm", "--bandwidth", bandwidth, "--isp", isp)
            for policy, rate in at_one_size(scratch, "--capacity", "25MiB", "--granularity",
                                            "range", "--policy", *policies).items():
                found[bandwidth, policy].append(100 * rate)
    header, rows = ["policy"], [[f"`{policy}`"] for policy in policies]
    for bandwidth, published in PUBLISHED_SWARM.items():
        header += [bandwidth, "published"]
        for policy, row in zip(policies, rows):
            mean = statistics.mean(found[bandwidth, policy])
            row += [f"{mean:.1f}", str(published.get(policy, ""))]
    return table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=REAL_TRACES, help="the folder of real traces")
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder) / "trace.csv"
        tables = {"partial": partial_caching(scratch), "ranges": ranges_and_aborts(scratch),
                  "swarms": swarms(scratch)}
        if data.is_dir():
            tables |= {"standings": standings(scratch, data), "real": real_sweep(data)}
        else:
            print(f"{data} is absent, so the tables with real traces are kept", file=sys.stderr)
        output("simulate", workload(scratch.with_name("steady")), "--svg", PAGE.with_suffix(".svg"),
               "--capacity", *(f"{2 ** power}GiB" for power in range(4, 13)),
               "--policy", "adaptive", "lru", "s3fifo", "gdsp", "lfu", "partial", "belady")
    PAGE.write_text(re.sub(
        r"(<!-- table (\w+) -->\n)((?:\|.*\n)*)",
        lambda marker: marker[1] + tables.get(marker[2], marker[3]), PAGE.read_text()))


if __name__ == "__main__":
    main()
