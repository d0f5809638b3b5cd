"""A short run of the fault test. tests/bench/faults.py is the long one."""

import os
import random
import shutil
from types import SimpleNamespace

import pytest
from harness import File, namespaces
from survival import Plan, Trial, files, verdict
from survival.clients import Attempt, Client
from survival.faults import KINDS, Fault, schedule


def test_twelve_nodes_under_faults(tmp_path):
    if reason := namespaces.why_unavailable():
        pytest.skip(reason)
    trial = Trial(Plan(seed=int(os.environ.get("SEED", 1)), faults=36, requests=2000))
    trial.run(tmp_path)
    print(trial.summary())
    assert not trial.violations, "\n".join(trial.violations[:20])
    assert all(trial.counts[f"faults: {kind}"] for kind in KINDS)
    assert trial.counts["damaged extents dropped"] and trial.counts["spells without writing"]
    excused = sum(count for what, count in trial.counts.items() if what.startswith("failed"))
    assert 0 < excused < trial.counts["requests"] / 3
    shutil.rmtree(tmp_path)


def test_the_seed_decides_the_faults():
    one, same, other = (schedule(50, 1, random.Random(seed)) for seed in (1, 1, 2))
    assert one == same != other


def test_the_clients_notice_one_wrong_byte_a_short_reply_and_an_old_version(network, origin):
    dice = random.Random(1)
    file = files.File(network.home, "f", 1000, dice)
    right = file.versions[0].body.tobytes()
    client = Client("stub1", origin.port, "", dice)

    def served(body, **more):
        etag = f'"{int(file.path.stat().st_mtime):x}-0"'
        origin.add("/f", File(body, etag, **more))
        attempt = client.by_http(file)
        return bool(attempt.wrong), bool(attempt.failure)

    assert served(right) == (False, False)
    assert served(right[:-1] + bytes([right[-1] ^ 1])) == (True, False)
    assert served(right, cut_after=500) == (False, True)
    file.versions[0].replaced_at = 0
    assert served(right) == (True, False)


@pytest.mark.parametrize("faults, excused", [
    ([], False),
    ([("kill", "stub2")], True),
    ([("freeze", "east1"), ("kill", "core2"), ("full disk", "stub2"), ("dns", "dns")], False),
    ([("freeze", "east1"), ("partition", "stub2", "east2")], True),
    ([("partition", "east1", "core1"), ("partition", "east2", "core1", "core2")], False),
    ([("freeze", "core1"), ("partition", "core2", "origin")], True),
])
def test_a_failure_is_excused_only_without_a_path(faults, excused):
    struck = [Fault(kind, tuple(target), 0, 0, 0, began=10, ended=20) for kind, *target in faults]
    during, after = (Attempt("stub2", SimpleNamespace(), "", at, at + 1) for at in (15, 20.01))
    assert bool(verdict.excuse(during, struck)) == excused
    assert not verdict.excuse(after, struck)
