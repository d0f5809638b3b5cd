"""tiercache-plan workload: each option leaves its mark on the trace."""

import csv
import statistics
from collections import Counter, defaultdict

import pytest
from planner import analyze, output, rates, refusal, workload

SMALL = ["--objects", 2000, "--requests", 10_000]


def rows(*arguments):
    return list(csv.DictReader(output("workload", *arguments).splitlines()))


@pytest.mark.parametrize("kind", [SMALL, ["--swarm", "--blocks", 20]])
def test_the_seed_decides_the_trace(kind):
    first, again, other = (output("workload", *kind, "--seed", seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("skew, plateau", [(0.78, 4), (0.6, 50), (1.1, 0)])
def test_analyze_recovers_skew_and_plateau(tmp_path, skew, plateau):
    found = analyze(workload(tmp_path / "w", "--objects", 5000, "--requests", 400_000, "--skew",
                             skew, "--plateau", plateau, "--format", "oracleGeneral"))
    assert found["requests"] == 400_000
    assert found["skew"] == pytest.approx(skew, abs=0.04)
    assert found["plateau"] == pytest.approx(plateau, rel=0.25, abs=0.3)


def test_size_classes():
    made = rows(*SMALL, "--sizes", "1KB:3", "1MB", "--size-spread", 0)
    sizes = Counter({row["id"]: row["size"] for row in made}.values())
    assert set(sizes) == {"1000", "1000000"}
    assert sizes["1000"] / sizes["1000000"] == pytest.approx(3, rel=0.15)


def test_popularity_rises_and_then_fades():
    made = rows("--objects", 4000, "--requests", 40_000, "--skew", 0.6, "--lifetime", 0.05)
    places = [place for place, row in enumerate(made) if row["id"] == "1"]
    assert places[-1] - places[0] < 0.3 * len(made)
    ages = [(place - places[0]) / (places[-1] - places[0]) for place in places]
    assert 0.15 < statistics.median(ages) < 0.45


def test_the_stack_adds_correlation_and_keeps_popularity(tmp_path):
    plain, stacked = (workload(tmp_path / str(depth), *SMALL, "--stack-depth", depth)
                      for depth in (0, 50))
    assert analyze(plain) == analyze(stacked)
    before, after = (rates(path, "--policy", "lru", "--capacity", "3%")["lru"][0]
                     for path in (plain, stacked))
    assert after > 1.5 * before


def test_ranges_and_aborts(tmp_path):
    found = analyze(workload(tmp_path / "w", *SMALL, "--ranges", "30%", "--aborts", 0.66))
    assert found["range_requests"] == pytest.approx(3000, rel=0.05)
    assert found["aborted_requests"] == pytest.approx(6600, rel=0.05)


def test_split_downloads_send_the_same_bytes(tmp_path):
    whole, split = (analyze(workload(tmp_path / "w", *SMALL, "--aborts", 0.5, "--split", size))
                    for size in (0, "50MB"))
    assert split["requests"] > 2 * whole["requests"]
    for key in "bytes", "working_set_bytes", "one_timers":
        assert split[key] == whole[key]


@pytest.mark.parametrize("neighbours", [1, 10])
def test_every_peer_of_a_swarm_gets_each_block_once(neighbours):
    events = defaultdict(list)
    for row in rows("--swarm", "--blocks", 40, "--isp", 2, "--neighbours", neighbours):
        events[row["event"]].append((row["client"], row["range"]))
        assert row["event"] != "get" or int(row["peer"]) % 14 != 2
    assert len(events["leave"]) == 10
    assert len(set(events["have"])) == len(events["have"]) == 400
    assert len(set(events["get"])) == len(events["get"]) > 300


def test_knowing_the_swarm_pays(tmp_path):
    path = workload(tmp_path / "w", "--swarm", "--blocks", 400, "--isp", 2)
    found = rates(path, "--capacity", "10MiB", "--granularity", "range", "--policy", "belady",
                  "crb", "frb", "crb-neighbours", "adaptive", "random", "mrb")
    assert found["belady"] > found["crb"] > found["random"] > found["mrb"]
    assert min(found["frb"], found["crb-neighbours"], found["adaptive"]) > found["random"]


@pytest.mark.parametrize("arguments, message", [
    (["--objects", 0], "from 1 to"),
    (["--aborts", 66], "from 0 to 1"),
    (["--skew", "nan"], "is not a number"),
    (["--sizes", "5MB:0"], "is not a number"),
    (["--blocks", 5], "needs --swarm"),
    (["--swarm", "--aborts", 0.5], "does not apply"),
    (["--swarm", "--isp", 15], "more than --isps"),
    (["--ranges", 1, "--format", "oracleGeneral"], "has no ranges"),
    (["-o", "/dev/full"], "No space left"),
])
def test_wrong_options_are_explained(arguments, message):
    assert message in refusal("workload", *arguments)
