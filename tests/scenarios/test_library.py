"""Runs the C++ programs of tests/client/ against a real cache."""
import os
import subprocess

from harness import BIN, MIB, File, noise

PROGRAMS = BIN.parent / "tests/bin"
DATA = noise(3 * MIB)


def test_a_program_uses_the_library(network, origin, tmp_path):
    (tmp_path / "original").write_bytes(DATA)
    settings = {"CACHE": network.node().address, "URL": origin.add("/file", File(DATA)),
                "ORIGINAL": str(tmp_path / "original"), "SCRATCH": str(tmp_path)}
    subprocess.run([PROGRAMS / "library_user"], env=os.environ | settings, check=True, timeout=300)


def test_the_documented_example(network, origin, tmp_path):
    arguments = [network.node().address, origin.add("/file", File(DATA)), tmp_path / "out"]
    printed = subprocess.check_output([PROGRAMS / "documented_example", *arguments], timeout=120)
    assert printed.startswith(b"%d bytes of " % len(DATA))
    assert (tmp_path / "out").read_bytes() == DATA
