"""deploy/quickstart, with the programs that are already built."""
import contextlib
import hashlib
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest
from harness import BIN, MIB, File, eventually, noise
from harness.processes import ROOT

DATA = noise(2 * MIB)


def processes_using(folder):
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            if f"{folder}/tiercache-quickstart".encode() in path.read_bytes():
                found.append(path.parent.name)
    return found


@pytest.fixture
def scratch(tmp_path):
    """The script's TMPDIR, which nothing may use by the end."""
    folder = tmp_path / "a folder"
    folder.mkdir()
    yield folder
    left = processes_using(folder)
    for stop in folder.glob("*/stop"):
        subprocess.run(["bash", stop], check=True)
    assert left == []


def start(scratch, *arguments):
    settings = {"TIERCACHE_BIN": str(BIN), "TMPDIR": str(scratch),
                "http_proxy": "http://127.0.0.1:9"}
    return subprocess.Popen([ROOT / "deploy/quickstart", *arguments], env=os.environ | settings,
                            cwd=scratch, text=True, stdout=subprocess.PIPE,
                            stderr=subprocess.STDOUT)


def run(scratch, *arguments, code=0):
    with start(scratch, *arguments) as script:
        printed = script.communicate(timeout=300)[0]
    assert script.returncode == code, printed
    return printed


def tiers_that_served(printed):
    rows = [re.split(r"\s{2,}", line.strip())[1:5] for line in printed.splitlines()
            if re.search(r"from stub\d", line)]
    return [[tier for tier, cell in zip(("stub", "regional", "core", "origin"), row) if cell != "-"]
            for row in rows]


def test_a_real_file_comes_through_three_tiers(scratch):
    printed = run(scratch)
    assert tiers_that_served(printed) == [["origin"], ["stub"], ["regional"]], printed
    assert "match the original" in printed and os.listdir(scratch) == []


def test_keep_prints_commands_that_work_and_stop_it(scratch, origin):
    printed = run(scratch, origin.add("/file", File(DATA)) + "?a=1&b=$(c)", "--keep")
    assert hashlib.sha256(DATA).hexdigest() in printed and origin.sent < 1.1 * len(DATA)
    assert len(processes_using(scratch)) == 5
    advice = re.findall("^  (.*)", printed.split("Try:")[1], re.MULTILINE)
    assert len(advice) == 5
    for line in advice:
        subprocess.run(["bash", "-c", line], cwd=scratch, check=True, timeout=120)
    assert os.listdir(scratch) == []


def test_a_failure_is_explained_and_cleaned_up(scratch, origin):
    assert "404" in run(scratch, "--keep", origin.url + "/absent", code=3)
    assert "not an http" in run(scratch, "example.test", code=2)
    assert os.listdir(scratch) == []


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_no_process(scratch, origin, how):
    file = File(DATA, hold_after=MIB)
    with start(scratch, origin.add("/file", file)) as script:
        eventually(lambda: origin.sent >= MIB, 120)
        script.send_signal(how)
        script.wait(60)
    eventually(lambda: processes_using(scratch) == [], 60)
    file.release.set()
    assert how == signal.SIGKILL or os.listdir(scratch) == []
