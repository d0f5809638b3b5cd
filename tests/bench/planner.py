"""Runs tiercache-plan."""

from __future__ import annotations

import json
import os
import subprocess
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
PLAN = Path(os.environ.get("TIERCACHE_BIN", ROOT / "build/bin")) / "tiercache-plan"
REAL_TRACES = Path(os.environ.get("TIERCACHE_DATA", ROOT / "data")) / "traces"


def plan(*arguments: object, stdin: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run([PLAN, *map(str, arguments)], input=stdin, capture_output=True,
                          text=True, timeout=600, check=False)


def output(*arguments: object) -> str:
    done = plan(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def refusal(*arguments: object, stdin: str = "") -> str:
    done = plan(*arguments, stdin=stdin)
    assert done.returncode in (1, 2) and not done.stdout, done
    return done.stderr


def simulate(trace: Path, *arguments: object) -> Any:
    return json.loads(output("simulate", trace, "--json", *arguments))


def analyze(trace: Path) -> Any:
    return json.loads(output("analyze", trace, "--json"))


def workload(path: Path, *arguments: object) -> Path:
    output("workload", "-o", path, *arguments)
    return path


def rates(trace: Path, *arguments: object) -> dict[str, list[float]]:
    """Each policy's byte hit rates, in the order of the capacities."""
    found: dict[str, list[float]] = {}
    for row in simulate(trace, *arguments):
        found.setdefault(row["policy"], []).append(1 - row["missed_bytes"] / row["bytes"])
    return found
