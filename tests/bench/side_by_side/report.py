"""What the user chose to measure, and the tables that come of it."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass
class Choice:
    caches: list[str] | None
    loads: list[str] | None
    rounds: int
    seed: int

    def among(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if not self.caches or name in self.caches]


def medians(samples: dict[str, list[float]]) -> dict[str, float]:
    return {name: statistics.median(found) for name, found in samples.items()}


def ratio_to_best_peer(scores: dict[str, float]) -> str:
    peers = [score for name, score in scores.items() if not name.startswith("tiercache")]
    return f"{scores['tiercache'] / max(peers):.2f}×" if peers and "tiercache" in scores else ""


def print_heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    print_row(*columns)
    print_row("---", *["--:"] * (len(columns) - 1))


def print_row(*cells: str) -> None:
    print("|", " | ".join([cells[0].ljust(32), *(cell.rjust(11) for cell in cells[1:])]), "|",
          flush=True)
