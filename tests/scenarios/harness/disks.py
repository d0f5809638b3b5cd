"""Small file systems that can be filled, and damage to files."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import random
import subprocess
from collections.abc import Iterator
from pathlib import Path

CLONE_NEWNS = 0x20000
HARMS = ("flip", "zero", "cut", "scramble", "delete")


def mount(*arguments: str | Path) -> None:
    subprocess.run(["mount", *arguments], check=True)


def keep_mounts_private() -> None:
    """What this thread, and those that it starts, mount from now on vanishes with the process."""
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNS) != 0:
        raise OSError(ctypes.get_errno(), "cannot make a mount namespace")
    mount("--make-rprivate", "/")


@contextlib.contextmanager
def small_disk(path: Path, size: int) -> Iterator[Path]:
    """Needs keep_mounts_private()."""
    path.mkdir(parents=True, exist_ok=True)
    mount("-t", "tmpfs", "-o", f"size={size}", "small", path)
    try:
        yield path
    finally:
        subprocess.run(["umount", "--lazy", path], check=True)


def fill(disk: Path) -> Path:
    """Takes all the room that is left, and returns the file that holds it."""
    filler = disk / "filler"
    with open(filler, "ab", buffering=0) as file:
        try:
            while True:
                file.write(bytes(1 << 20))
        except OSError as error:
            assert error.errno == errno.ENOSPC, error
    return filler


def harm(path: Path, how: str, dice: random.Random) -> None:
    """In place, so that a process which has the file open sees it too. It may be gone already."""
    with contextlib.suppress(FileNotFoundError), open(path, "r+b", buffering=0) as file:
        data = bytearray(file.read())
        at = dice.randrange(len(data) or 1)
        if how == "delete":
            path.unlink()
        elif how == "cut":
            file.truncate(at)
        elif data:
            stretch = len(data[at : at + 4096])
            file.seek(0 if how == "scramble" else at)
            file.write({"flip": bytes([data[at] ^ 0xFF]), "zero": bytes(stretch),
                        "scramble": dice.randbytes(len(data))}[how])


def tables(data: Path, of_index: bool) -> list[Path]:
    """A store's segments, or the tables of its index: only those are compressed."""
    found = []
    for path in sorted(data.glob("db/*.sst")):
        with contextlib.suppress(FileNotFoundError):
            if (b"NoCompression" not in path.read_bytes()[-2000:]) == of_index:
                found.append(path)
    return found
