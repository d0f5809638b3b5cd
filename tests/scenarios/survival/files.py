"""The origin's files, and every version that each has had."""

from __future__ import annotations

import math
import os
import random
import time
from dataclasses import dataclass, field
from pathlib import Path

from harness import MIB, noise

LIFETIME = 2  # seconds, of the files that change
NGINX = f"""
    expires 1d;
    location ~ changing {{ expires {LIFETIME}s; }}
    if ($uri ~ large) {{ set $limit_rate 2m; }}  # so that faults strike in mid-transfer
"""
_NOISE = memoryview(noise(12 * MIB))
_EPOCH = 1_700_000_000


@dataclass
class Version:
    body: memoryview = field(repr=False)
    replaced_at: float = math.inf


class File:
    """No two versions have the same bytes, but most have the same size."""

    def __init__(self, root: Path, name: str, size: int, dice: random.Random) -> None:
        self.path, self.name, self.least_size = root / name, name, size
        self.versions: list[Version] = []
        self.change(dice)

    def change(self, dice: random.Random) -> None:
        size = self.least_size + dice.choice((0, 0, 0, 1000))
        start = dice.randrange(len(_NOISE) - size)
        self.versions.append(Version(_NOISE[start : start + size]))
        draft = self.path.with_suffix(".draft")
        draft.write_bytes(self.versions[-1].body)
        os.utime(draft, (0, _EPOCH + len(self.versions) - 1))
        if len(self.versions) > 1:
            self.versions[-2].replaced_at = time.monotonic()
        draft.rename(self.path)

    def tagged(self, etag: str) -> Version:
        """nginx's ETag begins with the file's time."""
        return self.versions[int(etag.strip('"').split("-")[0], 16) - _EPOCH]


class Files:
    """Together they are larger than any node's capacity, so that stores churn."""

    def __init__(self, root: Path, dice: random.Random) -> None:
        def make(kind: str, count: int, least: int, most: int) -> list[File]:
            return [File(root, f"{kind}-{'fixed' if number % 3 else 'changing'}-{number}",
                         int(least * (most / least) ** dice.random()), dice)
                    for number in range(count)]

        self.small, self.large = make("small", 900, 100, 100_000), make("large", 12, MIB, 5 * MIB)
        self.changing = [file for file in self.small + self.large if "changing" in file.name]

    def pick(self, dice: random.Random) -> File:
        """Some are far more popular than others."""
        files = self.large if dice.random() < 0.02 else self.small
        return files[int(len(files) * dice.random() ** 2.5)]

    def change_one(self, dice: random.Random) -> None:
        while "changing" not in (file := self.pick(dice)).name:
            pass
        file.change(dice)
