#!/usr/bin/python3
"""Prints the tables of docs/planning.md. The real networks come from --data."""

import argparse
import json
import os
import random
import subprocess
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = Path(os.environ.get("TIERCACHE_BIN", ROOT / "build/bin")) / "tiercache-plan"
TOPOLOGIES = Path(os.environ.get("TIERCACHE_DATA", ROOT / "data")) / "topologies"
NETWORKS = ["Abilene.gml", "sndlib-abilene.txt", "Nsfnet.gml", "sndlib-nobel-us.txt",
            "sndlib-geant.txt", "Geant2012.gml", "Ntt.gml", "sndlib-germany50.txt", "Interoute.gml",
            "DialtelecomCz.gml", "Cogentco.gml", "rocketfuel-1239.weights.intra", "Kdl.gml"]


def place(topology: Path, *options: object) -> dict[str, Any]:
    """The plan, with the seconds and the peak memory that it took."""
    command = [PROGRAM, "place", "--json", "--topology", topology, *options]
    start = time.monotonic()
    with subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE) as process:
        assert process.stdout
        plan: dict[str, Any] = json.load(process.stdout)
        _, _, usage = os.wait4(process.pid, 0)
    return plan | {"seconds": time.monotonic() - start, "mebibytes": usage.ru_maxrss / 1024}


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    row(*cells)
    row("---", *["---:"] * (len(cells) - 1))


def write_csv(path: Path, rows: Iterable[tuple[int, ...]]) -> Path:
    with path.open("w") as file:
        file.writelines(",".join(map(str, cells)) + "\n" for cells in rows)
    return path


def speed(data: Path) -> None:
    dice = random.Random(1)
    tree = [(node, dice.randrange(node)) for node in range(1, 5000)]
    chords = [(dice.randrange(5000), dice.randrange(5000)) for _ in range(5000)]
    pairs = ((a, b, dice.randrange(10**9)) for a in range(754) for b in range(754) if a != b)
    header("20 caches, all-pairs demand", "seconds", "MiB", "proven gap")
    with tempfile.TemporaryDirectory() as folder:
        demands = write_csv(Path(folder, "demands.csv"), pairs)
        mesh = write_csv(Path(folder, "mesh.csv"), tree + chords)
        cases: list[tuple[str, Path, list[object]]] = [
            ("Kdl, gravity", data / "Kdl.gml", []),
            ("Kdl, 567,762 rows of CSV", data / "Kdl.gml", ["--demands", demands]),
            ("Kdl, gravity, `exact`", data / "Kdl.gml", ["--method", "exact"]),
            ("5,000 nodes and 10,000 random links, gravity", mesh, [])]
        for name, topology, options in cases:
            plan = place(topology, "--caches", 20, *options)
            row(name, f"{plan['seconds']:.1f}", f"{plan['mebibytes']:.0f}", f"{plan['gap']:.2%}")


def methods(data: Path) -> None:
    header("network", "nodes", "`danzig`", "greedy ranking", "`greedy`", "its bound", "`exact`",
           "worst shortfall")
    for name in NETWORKS:
        plans = {(method, caches): place(data / name, "--caches", caches, "--method", method)
                 for method in ("danzig", "greedy", "exact") for caches in (2, 4, 8, 16)}
        greedy, exact = plans["greedy", 8], plans["exact", 8]
        savings = [plans["danzig", 8]["saved_cost"],
                   greedy["greedy_ranking"][-1]["cumulative_cost"],
                   greedy["saved_cost"], greedy["bound"], exact["saved_cost"]]
        # Against the solver's bound, which is the optimum unless it ran out of time.
        shortfall = max(1 - plans["greedy", caches]["saved_cost"] / plan["bound"]
                        for (method, caches), plan in plans.items() if method == "exact")
        proven = all(plan["optimal"] for (method, _), plan in plans.items() if method == "exact")
        row(name.split(".")[0], greedy["network"]["nodes"],
            *(f"{saved / greedy['total_cost']:.2%}" for saved in savings),
            f"{'' if proven else 'at most '}{shortfall:.2%}")


def edges(data: Path) -> None:
    header("network", "edge caches", "core caches", "model", "replay, 100 GB each",
           "replay, as much disk in all")
    for name in NETWORKS:
        count = place(data / name, "--caches", 1, "--method", "danzig")["network"]["edge_nodes"]
        caches = round(count * 8 / 35)
        plan = place(data / name, "--caches", caches, "--candidates", "core", "--capacity", "100GB",
                     "--policy", "lfu", "--requests", 8000 * count)  # enough to warm every edge
        replay = plan["replay"]
        row(name.split(".")[0], count, caches, f"{plan['saved_cost'] / plan['total_cost']:.0%}",
            f"{replay['saved_share'] / replay['edges_same_size_share']:.0%}",
            f"{replay['saved_share'] / replay['edges_same_disk_share']:.0%}")


def main() -> None:
    tables = {table.__name__: table for table in (speed, methods, edges)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--data", type=Path, default=TOPOLOGIES,
                        help="a folder with the Topology Zoo, SNDlib and Rocketfuel files")
    arguments = parser.parse_args()
    missing = [name for name in NETWORKS if not (arguments.data / name).is_file()]
    if missing:
        parser.error(f"{arguments.data} lacks {', '.join(missing)}")
    tables[arguments.table](arguments.data)


if __name__ == "__main__":
    main()
