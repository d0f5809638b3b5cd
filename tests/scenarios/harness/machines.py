"""Throw-away copies of this machine, for installing the package as an operator would."""

from __future__ import annotations

import contextlib
import shlex
from collections.abc import Iterator
from pathlib import Path

from . import disks
from .namespaces import Namespace
from .processes import MIB, ROOT, Process

PATH = "/usr/sbin:/usr/bin:/sbin:/bin"


class Machine:
    """An overlay on the root file system, without the checkout, in a network namespace."""

    def __init__(self, root: Path, space: Namespace) -> None:
        self.root, self.space = root, space

    def path(self, absolute: str) -> Path:
        return self.root / absolute.lstrip("/")

    def command(self, *words: str) -> list[str]:
        return ["chroot", str(self.root), "/usr/bin/env", "-i", f"PATH={PATH}", *words]

    def shell(self, script: str) -> str:
        return self.space.run(*self.command("bash", "-euo", "pipefail", "-c", script))

    def service(self) -> Process:
        """Stands in for systemd: the unit's command, as its user, with its directories. Start it
        inside `space`."""
        lines = self.path("/lib/systemd/system/tiercached.service").read_text().splitlines()
        unit = dict(line.split("=", 1) for line in lines if "=" in line)
        user, group = unit["User"], unit["Group"]
        self.shell(f"install -d -o {user} -g {group} /var/cache/{unit['CacheDirectory']} "
                   f"/var/log/{unit['LogsDirectory']}")
        return Process(self.command("setpriv", f"--reuid={user}", f"--regid={group}",
                                    "--clear-groups", "--no-new-privs", "--bounding-set=-all",
                                    *shlex.split(unit["ExecStart"])),
                       7422, self.root.parent / "journal")


@contextlib.contextmanager
def machine(home: Path, space: Namespace) -> Iterator[Machine]:
    """Needs disks.keep_mounts_private()."""
    with disks.small_disk(home, 512 * MIB):
        root, upper, work = home / "root", home / "upper", home / "work"
        for folder in (root, upper, work):
            folder.mkdir()
        disks.mount("-t", "overlay", "-o", f"lowerdir=/,upperdir={upper},workdir={work}", "copy",
                    root)
        disks.mount("-t", "proc", "proc", root / "proc")
        disks.mount("--bind", "/dev", root / "dev")
        for hidden in (root / "run", root / "tmp", root / ROOT.relative_to("/")):
            if hidden.exists():
                disks.mount("-t", "tmpfs", "empty", hidden)
        yield Machine(root, space)
