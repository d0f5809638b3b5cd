"""A private certificate authority, made as an operator would make it."""

from __future__ import annotations

import subprocess
from pathlib import Path

from .processes import ROOT


class Authority:
    def __init__(self, folder: Path) -> None:
        self.folder, self.certificate = folder, folder / "ca.pem"

    def issue(self, role: str, *names: str, days: int = 30) -> dict[str, Path]:
        """The options of a node that has the new certificate."""
        subprocess.run(
            [ROOT / "deploy/make-ca", "--days", str(days), self.folder, role, *names],
            check=True,
            capture_output=True,
            timeout=60,
        )
        return {
            "tls_ca": self.certificate,
            "tls_cert": self.folder / f"{names[0]}.pem",
            "tls_key": self.folder / f"{names[0]}.key",
        }


def as_flags(options: dict[str, Path]) -> list[str]:
    return [f"--{key.replace('_', '-')}={path}" for key, path in options.items()]
