"""The build that the programs come from, and the tools that turn it into something installed."""

from __future__ import annotations

import subprocess
from pathlib import Path
from typing import Any

from .processes import BIN

BUILD = BIN.parent


def run(*command: str | Path, **options: Any) -> str:
    """Both outputs of a command that must succeed."""
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
                          timeout=800, check=False, **options)
    assert done.returncode == 0, f"{command}: {done.stdout}"
    return str(done.stdout)


def is_sanitized() -> bool:
    return "TIERCACHE_SANITIZE:STRING=\n" not in (BUILD / "CMakeCache.txt").read_text()


def make_package(folder: Path) -> Path:
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", folder, cwd=folder)
    (package,) = folder.glob("*.deb")
    return package
