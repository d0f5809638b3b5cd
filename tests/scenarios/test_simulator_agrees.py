"""The simulator predicts a live node, from the trace that the node was given or from its log."""

import csv
import json
import subprocess

import pytest
from harness import BIN, File, eventually, get, noise


def plan(*arguments):
    return subprocess.run([BIN / "tiercache-plan", *map(str, arguments)], check=True,
                          capture_output=True, text=True, timeout=300).stdout


def simulated(trace, node, policy):
    capacity = int(node.metric("store_data_limit_bytes"))
    printed = plan("simulate", trace, "--capacity", capacity, "--policy", policy, "--json")
    return json.loads(printed)[0]


@pytest.mark.parametrize("policy, log_format", [
    ("adaptive", "json"), ("lru", "squid"), ("s3fifo", "combined")])
def test_byte_hit_rates_agree_within_three_points(network, origin, tmp_path, policy, log_format):
    trace = tmp_path / "trace.csv"
    plan("workload", "--objects", 400, "--requests", 1000, "--sizes", "64KiB:2", "1MiB",
         "--ranges", 0.1, "-o", trace)
    rows = list(csv.DictReader(trace.read_text().splitlines()))
    pool = noise(4 << 20, 1)
    # Each has bytes of its own, since the node keeps equal files once.
    bodies = {name: pool[int(name) : int(name) + int(size)]
              for name, size in {(row["id"], row["size"]) for row in rows}}
    urls = {name: origin.add(f"/{name}", File(body)) for name, body in bodies.items()}
    trace.write_text("url,size,range\n" + "".join(
        f"{urls[row['id']]},{row['size']},{row['range']}\n" for row in rows))
    node = network.node(capacity="32MiB", policy=policy, access_log_format=log_format)

    for row in rows:
        first, last = map(int, (row["range"] or f"0-{int(row['size']) - 1}").split("-"))
        reply = get(node.port, urls[row["id"]], (first, last + 1) if row["range"] else None)
        assert reply.body == bodies[row["id"]][first : last + 1]
    sent = sum(int(row["sent"]) for row in rows)
    live = 1 - origin.sent / sent

    predicted = simulated(trace, node, policy)
    print(f"{policy}: live {live:.4f}, simulated {predicted['byte_hit_rate']:.4f}")
    assert predicted["bytes"] == sent
    assert live == pytest.approx(predicted["byte_hit_rate"], abs=0.03)
    assert live < simulated(trace, node, "infinite")["byte_hit_rate"] - 0.1  # it had to evict

    log = node.home / "access.log"
    eventually(lambda: log.read_text().count("\n") == len(rows))
    replayed = simulated(log, node, policy)
    assert (replayed["requests"], replayed["bytes"]) == (len(rows), sent)
    assert live == pytest.approx(replayed["byte_hit_rate"], abs=0.03)


def test_replies_that_may_not_be_kept_are_left_out(network, origin):
    node = network.node()
    for control in "max-age=60", "no-store":
        url = origin.add(f"/{control}", File(b"abc", headers={"Cache-Control": control}))
        assert [get(node.port, url).body for _ in range(2)] == [b"abc"] * 2
    node.logged(4)
    row = simulated(node.home / "access.log", node, "adaptive")
    assert (row["requests"], row["misses"], row["skipped_lines"]) == (2, 1, 2)
