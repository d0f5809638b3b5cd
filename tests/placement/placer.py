"""Runs `tiercache-plan place` on files that a test writes."""

import json
import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = Path(os.environ.get("TIERCACHE_BIN", ROOT / "build/bin")) / "tiercache-plan"
EXAMPLES = ROOT / "placement/examples"

# S - M - N - T, and 10 bytes over all three links.
LINE = "from,to\nS,M\nM,N\nN,T\n"
ONE_FLOW = "source,destination,bytes\nS,T,10\n"


class Planner:
    """Each keyword argument is an option that takes a file: a path, or the file's content."""

    def __init__(self, folder):
        self.folder = folder

    def call(self, *options, **files):
        command = [PROGRAM, "place", *map(str, options)]
        for name, content in files.items():
            if not isinstance(content, Path):
                data = content if isinstance(content, bytes) else content.encode()
                (self.folder / name).write_bytes(data)
                content = name
            command += [f"--{name}", content]
        return subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=600)

    def text(self, *options, **files):
        result = self.call(*options, **files)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def json(self, *options, **files):
        return json.loads(self.text("--json", *options, **files))

    def error(self, *options, **files):
        result = self.call(*options, **files)
        assert result.returncode in (1, 2) and not result.stdout, result
        return result.stderr


def savings(plan):
    return [(site["node"], site["saved_byte_hops"]) for site in plan["sites"]]
