"""The store's bounds, and what it makes of crashes and damage, in a real daemon."""

import contextlib
import itertools
import os
import random
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import BIN, MIB, File, eventually, get, noise

BODY = noise(3 * MIB)


def flip(node, pattern):
    """Damages the first byte of `pattern` wherever the node has stored it."""
    for path in node.data.rglob("*.sst"):
        stored = bytearray(path.read_bytes())
        if (at := stored.find(pattern)) >= 0:
            stored[at] ^= 0xFF
            path.write_bytes(stored)


def test_after_a_kill_at_any_moment_older_data_is_a_hit_and_nothing_is_wrong(network, origin):
    node = network.node()
    dice = random.Random(7)
    bodies = {
        origin.add(f"/{seed}", File(BODY[seed : seed + size])): BODY[seed : seed + size]
        for seed in range(400)
        for size in [dice.choice((100, 5000, 300_000, 900_000))]
    }
    urls = list(bodies)
    for url in urls[:40]:
        get(node.port, url)
    time.sleep(3)
    for first in range(40, 400, 90):
        threading.Timer(dice.uniform(0.05, 1.3), node.signal, [signal.SIGKILL]).start()
        for url in itertools.cycle(urls[first : first + 90]):
            if get(node.port, url).status == 0:
                break
        node.stop()
        node.start()
    sent = origin.sent
    assert all(get(node.port, url).body == bodies[url] for url in urls[:40])
    assert origin.sent == sent
    assert all(get(node.port, url).body == body for url, body in bodies.items())


@pytest.mark.parametrize("etag", ['"strong"', None])
def test_damage_is_a_miss_that_is_repaired_and_counted(network, origin, etag):
    tiers = network.tiers()
    url = origin.add("/f", File(BODY, etag=etag))
    get(tiers[0].port, url)
    for node in tiers:
        node.stop(signal.SIGTERM)
        flip(node, BODY[1_234_567:1_234_599])
        node.start()
    for _ in range(2):
        assert get(tiers[0].port, url).body == BODY
    assert origin.sent == len(BODY) + (256 * 1024 if etag else len(BODY))
    assert [node.metric("damaged_total", where="disk") for node in tiers] == [1, 1, 1]


@pytest.mark.parametrize("pattern", ["*.sst", "MANIFEST-*", "CURRENT", "*.log"])
@pytest.mark.parametrize("harm", ["cut", "scrambled", "deleted"])
def test_a_node_starts_and_is_right_whatever_happened_to_its_files(network, origin, pattern, harm):
    node = network.node()
    url = origin.add("/f", File(BODY))
    get(node.port, url)
    node.stop(signal.SIGTERM)
    (node.data / "notes.txt").write_text("not ours")
    for path in node.data.rglob(pattern):
        size = path.stat().st_size
        if harm == "deleted":
            path.unlink()
        else:
            path.write_bytes(path.read_bytes()[: size // 2] if harm == "cut" else noise(size))
    node.start()
    assert get(node.port, url).body == BODY
    node.stop(signal.SIGTERM)
    node.start()
    assert "; hit" in get(node.port, url).cache_status[0]
    assert (node.data / "notes.txt").exists()


def test_the_disk_and_its_writes_stay_bounded_under_a_skewed_load(network, origin):
    capacity = 48 * MIB
    node = network.node(capacity=capacity)
    dice = random.Random(3)
    sizes = [int(dice.lognormvariate(12, 1)) % len(BODY) for _ in range(1500)]
    urls = [
        origin.add(f"/{rank}", File(memoryview(BODY)[rank : rank + size]))
        for rank, size in enumerate(sizes)
    ]
    ranks = dice.choices(
        range(len(urls)), [(rank + 1) ** -0.8 for rank in range(len(urls))], k=2500
    )
    peak = 0
    with ThreadPoolExecutor(3) as pool:
        replies = pool.map(
            lambda rank: get(node.port, urls[rank]).body == BODY[rank : rank + sizes[rank]], ranks
        )
        for number, right in enumerate(replies):
            assert right
            peak = max(peak, node.disk_bytes() if number % 5 == 0 else 0)
    admitted = node.metric("store_admitted_bytes_total")
    assert admitted > 2 * capacity and node.metric("store_evictions_total") > 0
    assert peak <= 1.1 * capacity
    assert node.metric("store_data_bytes") >= 0.8 * capacity
    assert node.metric("store_written_bytes_total") <= 1.5 * admitted


def test_small_objects_do_not_take_a_block_each(network, origin):
    node = network.node()
    for number in range(500):
        get(node.port, origin.add(f"/{number}", File(noise(1000, number))))
    node.stop(signal.SIGTERM)
    assert 500 * 1000 < node.disk_bytes() < 500 * 3000


def test_a_disk_that_fails_keeps_hits_coming_and_passes_misses_through(network, origin):
    node = network.node(prefix=["prlimit", f"--fsize={MIB}"], access_log=None)
    small = origin.add("/small", File(b"small"))
    get(node.port, small)
    eventually(lambda: node.metric("store_written_bytes_total") > 0)
    url = origin.add("/f", File(BODY * 3))
    assert get(node.port, url).body == BODY * 3
    eventually(lambda: node.metric("store_write_errors_total") > 0)
    assert get(node.port, url).body == BODY * 3
    assert "; hit" in get(node.port, small).cache_status[0]
    assert "misses pass through" in node.output()


def test_a_deleted_segment_frees_its_space_even_while_it_is_open(network, origin):
    node = network.node(capacity="16MiB", policy="lru")
    get(node.port, origin.add("/first", File(noise(8 * MIB))))
    eventually(lambda: node.metric("store_written_bytes_total") >= 8 * MIB)
    with contextlib.ExitStack() as stack:
        tables = [stack.enter_context(open(path)).fileno() for path in node.data.rglob("*.sst")]
        for seed in range(2, 7):
            get(node.port, origin.add(f"/{seed}", File(noise(8 * MIB, seed))))
        eventually(lambda: sum(os.fstat(table).st_blocks for table in tables) * 512 < MIB)


def test_a_smaller_capacity_keeps_what_fits(network, origin):
    node = network.node()
    for seed in range(12):
        get(node.port, origin.add(f"/{seed}", File(noise(2 * MIB, seed))))
    node.stop(signal.SIGTERM)
    node.options["capacity"] = "16MiB"
    node.start()
    eventually(lambda: node.disk_bytes() <= 1.1 * 16 * MIB)
    assert node.metric("store_data_bytes") >= 8 * MIB


def test_a_newer_format_and_a_store_in_use_are_refused_untouched(network, origin):
    node = network.node()
    get(node.port, origin.add("/f", File(BODY)))

    def refusal():
        command = [
            BIN / "tiercached",
            "--data-dir",
            node.data,
            "--grpc",
            "off",
            "--http",
            "off",
            "--admin",
            "off",
        ]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
        assert done.returncode == 1
        return done.stderr

    def snapshot():
        return {path: path.stat().st_mtime_ns for path in node.data.rglob("*")}

    assert "another node" in refusal()
    node.stop(signal.SIGTERM)
    assert (node.data / "FORMAT").read_text() == "tiercache store format 1\n"
    (node.data / "FORMAT").write_text("tiercache store format 2\n")
    before = snapshot()
    assert "format 2" in refusal()
    assert snapshot() == before
