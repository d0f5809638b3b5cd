"""Starting, waiting for and ending processes."""

from __future__ import annotations

import contextlib
import os
import random
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from signal import Signals

MIB = 1 << 20
ROOT = Path(__file__).resolve().parents[3]
BIN = Path(os.environ.get("TIERCACHE_BIN", ROOT / "build/bin")).resolve()
# A node that is started with this prefix has one event loop.
ONE_CPU = ("taskset", "-c", str(min(os.sched_getaffinity(0))))

_reservations: list[socket.socket] = []


def free_port() -> int:
    """A port below the ephemeral range that no other test of this machine will be given."""
    while True:
        port = random.SystemRandom().randrange(12000, 32000)
        reservation = socket.socket(socket.AF_UNIX)
        try:
            reservation.bind(f"\0tiercache-port-{port}")
            for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
                with socket.socket(type=kind) as probe:
                    probe.bind(("127.0.0.1", port))
        except OSError:
            reservation.close()
            continue
        _reservations.append(reservation)
        while len(_reservations) > 200:
            _reservations.pop(0).close()
        return port


def noise(size: int, seed: int = 1) -> bytes:
    """Incompressible bytes."""
    return random.Random(seed).randbytes(size)


def disk_bytes(folder: Path) -> int:
    """What its files really take, while they come and go."""
    blocks = {}
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                status = os.stat(f"{parent}/{name}")
                blocks[status.st_ino] = status.st_blocks
    return 512 * sum(blocks.values())


def eventually(holds: Callable[[], object], seconds: float = 30) -> None:
    deadline = time.monotonic() + seconds
    while not holds():
        if time.monotonic() > deadline:
            raise AssertionError(f"still not so after {seconds} s")
        time.sleep(0.02)


class Process:
    """A server in a process group of its own, which is ready once it listens on `port`."""

    def __init__(self, command: Sequence[str | Path], port: int, log: Path) -> None:
        self.command, self.ready_port, self.log = [str(part) for part in command], port, log
        self.ready_host = "127.0.0.1"
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        with open(self.log, "ab") as log:
            process = self.process = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                start_new_session=True)

        def listens() -> bool:
            if process.poll() is not None:
                raise RuntimeError(f"{self.command[0]} did not start: {self.output()}")
            with socket.socket() as probe:
                return probe.connect_ex((self.ready_host, self.ready_port)) == 0

        eventually(listens, 60)

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def signal(self, number: Signals) -> None:
        assert self.process
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)

    def stop(self, how: Signals = Signals.SIGKILL) -> int | None:
        """Returns the exit status, or None if it was not running."""
        if not self.process:
            return None
        self.signal(how)
        status = self.process.wait(60)
        self.process = None
        return status

    def usage(self, file: str, key: str) -> int:
        """A figure from /proc, such as ("status", "VmHWM") in KiB or ("io", "wchar")."""
        assert self.process
        lines = Path(f"/proc/{self.process.pid}/{file}").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{key}:"))
