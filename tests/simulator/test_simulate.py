"""tiercache-plan simulate: cases small enough to work out by hand, and the default's standing."""

import csv
import random
from collections import OrderedDict
from xml.etree import ElementTree

import pytest
from planner import REAL_TRACES, output, plan, rates, refusal, simulate, workload

needs_real_traces = pytest.mark.skipif(not REAL_TRACES.is_dir(), reason="no TIERCACHE_DATA")


@pytest.fixture
def trace(tmp_path):
    def write(*rows, header="time,id,size"):
        path = tmp_path / "trace.csv"
        path.write_text("\n".join([header, *rows]) + "\n")
        return path
    return write


def letters(text):
    return [f"{60 * time},{name},10" for time, name in enumerate(text)]


def figures(row, *keys):
    return tuple(row[key] for key in keys)


def test_without_a_policy_it_runs_the_default_alone(trace):
    [row] = simulate(trace(*letters("aba")), "--capacity", "1KiB")
    assert figures(row, "policy", "capacity_bytes", "requests", "misses", "bytes",
                   "missed_bytes") == ("adaptive", 1024, 3, 2, 30, 20)


def test_lru_agrees_with_a_plain_model(trace):
    dice = random.Random(1)
    sizes = [dice.randint(1, 900) for _ in range(300)]
    names = [int(300 * dice.random() ** 2) for _ in range(70_000)]  # more than one batch
    path = trace(*(f"{name},{sizes[name]}" for name in names), header="id,size")
    for row in simulate(path, "--capacity", 1000, 30_000, "--policy", "lru", "--threads", 3):
        held, used, missed = OrderedDict(), 0, 0
        for name in names:
            if held.pop(name, None) is None:
                used, missed = used + sizes[name], missed + sizes[name]
            held[name] = sizes[name]
            while used > row["capacity_bytes"]:
                used -= held.popitem(last=False)[1]
        assert row["missed_bytes"] == missed


def test_offline_policies(trace):
    rows = simulate(trace(*letters("abcabcabccc")), "--capacity", 15, "--policy", "lru", "belady",
                    "static-optimum", "most-popular", "infinite")
    assert [110 - row["missed_bytes"] for row in rows] == [20, 40, 50, 40, 80]


def test_belady_by_range_keeps_the_piece_needed_soonest(trace):
    path = trace(*(f"t,100,{10 * piece},10" for piece in (0, 1, 2, 0, 1, 2)),
                 header="id,size,offset,length")
    rows = simulate(path, "--capacity", 20, "--granularity", "range", "--policy", "lru", "belady")
    assert [row["misses"] for row in rows] == [6, 4]


@pytest.mark.parametrize("amount", ["2", "50%", "2m"])
def test_warm_up(trace, amount):
    [row] = simulate(trace(*letters("abac")), "--capacity", 100, "--warm-up", amount)
    assert figures(row, "requests", "misses") == (2, 1)


def test_capacity_as_a_share_of_the_distinct_bytes(trace):
    assert simulate(trace(*letters("abab")), "--capacity", "50%")[0]["capacity_bytes"] == 10


@pytest.mark.parametrize("hits, missed", [("partial", 75), ("full", 100)])
def test_full_and_partial_hits(trace, hits, missed):
    path = trace("a,100,0-49", "a,100,25-74", "a,100,10-69", header="id,size,range")
    [row] = simulate(path, "--capacity", 100, "--hits", hits)
    assert figures(row, "bytes", "misses", "missed_bytes") == (160, 2, missed)


@pytest.mark.parametrize("aborts, missed, fetched", [("honour", 30, 30), ("ignore", 10, 100)])
def test_aborts(trace, aborts, missed, fetched):
    path = trace("a,100,10", "a,100,30", header="id,size,sent")
    [row] = simulate(path, "--capacity", 100, "--aborts", aborts)
    assert figures(row, "bytes", "missed_bytes", "fetched_bytes") == (40, missed, fetched)


def test_another_size_is_another_version_unless_only_bytes_sent_are_known(trace):
    for header, missed in ("id,size", 30), ("id,bytes", 20):
        [row] = simulate(trace("a,10", "a,20", header=header), "--capacity", 100)
        assert row["missed_bytes"] == missed


def test_a_parent_serves_what_its_children_miss(trace):
    path = trace(*letters("abab"))
    [row] = simulate(path, "--capacity", 10, "--parent", 15, 20, "--policy", "lru")
    assert figures(row, "requests", "misses", "missed_bytes") == (4, 2, 20)
    assert [tier["missed_bytes"] for tier in row["tiers"]] == [40, 40, 20]


def test_clients_keep_to_their_own_edge(trace):
    path = trace(*(f"a,10,client{number % 40}" for number in range(80)), header="id,size,client")
    [row] = simulate(path, "--capacity", 10, "--caches", 4, "--parent", "10:2", 10)
    assert [tier["misses"] for tier in row["tiers"]] == [4, 2, 1]


def test_table_csv_svg_and_progress(trace, tmp_path):
    path = trace(*letters("abab" * 300)).rename(tmp_path / "<b>&.csv")
    ask = ["simulate", path, "--capacity", 10, 20, "--policy", "lru,fifo"]
    assert output(*ask).splitlines()[2].split()[:6] == [
        "lru", "20", "B", "1,200", "99.83%", "99.83%"]
    done = plan(*ask, "--csv", "--progress", "--svg", tmp_path / "chart.svg")
    assert [row["misses"] for row in csv.DictReader(done.stdout.splitlines())] == ["1200", "2"] * 2
    assert "simulating: 1,024 requests" in done.stderr
    chart = ElementTree.parse(tmp_path / "chart.svg")
    assert [title.text for title in chart.findall(".//{*}title")][:3] == [
        "<b>&.csv", "lru at 10 B: 0.00%", "lru at 20 B: 99.83%"]


@pytest.mark.parametrize("arguments, message", [
    (["--capacity", "lots"], "is not a size"),
    (["--capacity", 0], "at least one byte"),
    (["--capacity", 9, "--policy", "lur"], "choose from adaptive, lru"),
    (["--capacity", 9, "--warm-up", 4], "takes the whole trace"),
    (["--capacity", 9, "--warm-up", 0.5], "is not a number of requests"),
    (["--capacity", 9, "--parent", "9:2"], "more caches than the one below"),
    (["--capacity", 9, "--parent", 9, "--policy", "belady"], "one cache only"),
    (["--capacity", 9, "--hits", "some"], "partial|full"),
])
def test_wrong_options_are_explained(trace, arguments, message):
    assert message in refusal("simulate", trace(*letters("abab")), *arguments)


def test_the_default_uses_a_cache_that_is_smaller_than_one_of_its_chunks(tmp_path):
    (tmp_path / "trace").write_text("id,sent\nold,1000\nf,3000\n" + "f,500\n" * 10)
    [row] = simulate(tmp_path / "trace", "--capacity", 1000)
    assert row["misses"] <= 4


def test_a_pipe_is_read_once():
    text = "id,size\na,1\n"
    assert plan("simulate", "-", "--capacity", 9, stdin=text).returncode == 0
    assert "must be a file" in refusal("simulate", "-", "--capacity", "5%", stdin=text)


def test_totals_that_overflow_are_refused(trace):
    path = trace(*(f"0,{name},{2 ** 61}" for name in range(9)))
    assert "16 EiB" in refusal("simulate", path, "--capacity", 9, "--policy", "lru")
    assert "16 EiB" in refusal("analyze", path)


@pytest.mark.parametrize("shape", [[], ["--lifetime", 0.15], ["--aborts", 0.66]])
def test_the_default_beats_every_other_online_policy(tmp_path, shape):
    path = workload(tmp_path / "w.csv", "--objects", 20_000, "--requests", 40_000, *shape)
    found = rates(path, "--capacity", "2%", "--policy", "all")
    assert found.pop("adaptive") > max(found.values())


@needs_real_traces
def test_the_figures_of_libcachesim_are_reproduced():
    header, *lines = (REAL_TRACES / "cloudPhysicsIO.expected.tsv").read_text().splitlines()
    expected = {(name, metric): [int(number) for number in numbers]
                for name, metric, *numbers in map(str.split, lines)}
    for name in "LRU", "FIFO", "LFU", "MRU":
        rows = simulate(REAL_TRACES / "cloudPhysicsIO.oracleGeneral.bin", "--policy", name,
                        "--capacity", *header.split()[2:])
        assert [row["misses"] for row in rows] == expected[name, "miss_cnt"]
        assert [row["missed_bytes"] for row in rows] == expected[name, "miss_byte"]


@needs_real_traces
@pytest.mark.parametrize("name", ["cloudPhysicsIO.oracleGeneral.bin", "apache-combined.log",
                                  "nasa_19950801.tsv", "squid-native.log"])
def test_the_default_is_never_far_below_lru_on_real_traces(name):
    shares = [f"{share}%" for share in (1, 5, 10, 20, 30.5, 33, 50, 81)]
    found = rates(REAL_TRACES / name, "--policy", "adaptive", "lru", "--capacity", *shares)
    assert all(ours >= 0.98 * lru for ours, lru in zip(found["adaptive"], found["lru"])), found
