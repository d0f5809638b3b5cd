#!/usr/bin/python3
"""The long fault test of docs/reliability.md. Run it as root, after a build."""

from __future__ import annotations

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scenarios"))
from harness import namespaces  # noqa: E402
from survival import Plan, Trial  # noqa: E402


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--requests", type=int, default=100_000, help="at least so many")
    parser.add_argument("--interval", type=float, default=1, help="seconds between faults")
    given = parser.parse_args()
    if reason := namespaces.why_unavailable():
        parser.error(reason)
    if given.faults < 1:
        parser.error("--faults must be at least 1")
    home = Path(tempfile.mkdtemp(prefix="tiercache-survival-"))
    trial = Trial(Plan(given.seed, given.faults, given.requests, given.interval))
    trial.run(home)
    violations = trial.violations + trial.growth()
    print(*violations[:40], trial.summary(), f"{len(violations)} violations", sep="\n")
    if violations:
        print(f"The nodes' logs are in {home}.")
        return 1
    shutil.rmtree(home)
    return 0


if __name__ == "__main__":
    sys.exit(main())
