"""A node on a disk that is full, failing or damaged, and afterwards."""

import random
import resource
import shutil
import signal

import pytest
from harness import MIB, File, Node, cli, disks, eventually, get, namespaces, noise

BODY = noise(MIB + 5)


@pytest.fixture
def node_on_small_disk(network):
    """Not yet started."""
    if reason := namespaces.why_unavailable():
        pytest.skip(reason)
    disks.keep_mounts_private()
    node = Node(network.home / "node", capacity="32MiB")
    network.processes.append(node)
    with disks.small_disk(node.data, 48 * MIB):
        yield node


def is_hit(node, url):
    reply = get(node.port, url)
    assert reply.status == 200
    return "; hit" in reply.cache_status[-1]


def stored(node, origin, path="/kept"):
    """The URL of a new file, once the node has it on its disk."""
    url = origin.add(path, File(path.encode() + BODY))
    written = node.metric("store_written_bytes_total")
    eventually(lambda: get(node.port, url) and node.metric("store_written_bytes_total") > written
               and is_hit(node, url))
    node.stop(signal.SIGTERM)
    node.start()
    assert is_hit(node, url)
    return url


def assert_degraded(node, origin, kept=None):
    url = origin.add("/passing", File(BODY))
    eventually(lambda: get(node.port, url).body == BODY
               and node.metric("store_write_errors_total") > 0)
    assert get(node.port, origin.add("/also-passing", File(BODY[1:]))).body == BODY[1:]
    assert "misses pass through" in node.output()
    assert not kept or is_hit(node, kept)


@pytest.mark.parametrize("restart", [None, signal.SIGKILL, signal.SIGTERM])
def test_a_full_disk_serves_hits_and_is_written_again_when_there_is_room(
        node_on_small_disk, origin, restart):
    node = node_on_small_disk
    node.start()
    kept = stored(node, origin)
    filler = disks.fill(node.data)
    assert_degraded(node, origin, kept)
    if restart:
        node.stop(restart)
        disks.fill(node.data)
        node.start()
        assert "CANNOT BE WRITTEN" in node.output()
        assert_degraded(node, origin, kept)
    filler.unlink()
    stored(node, origin, "/later")
    assert is_hit(node, kept)


def test_a_first_start_on_a_full_disk_passes_through(node_on_small_disk, origin):
    node = node_on_small_disk
    filler = disks.fill(node.data)
    node.start()
    assert_degraded(node, origin)
    filler.unlink()
    stored(node, origin)


def test_a_disk_that_has_turned_read_only_serves_hits(node_on_small_disk, origin):
    node = node_on_small_disk
    node.start()
    kept = stored(node, origin)
    node.stop()
    disks.mount("-o", "remount,ro", node.data)
    node.start()
    assert_degraded(node, origin, kept)
    disks.mount("-o", "remount,rw", node.data)
    stored(node, origin, "/later")


def test_a_smaller_capacity_makes_room_on_a_full_disk(node_on_small_disk, origin):
    node = node_on_small_disk
    node.start()
    urls = [origin.add(f"/{seed}", File(noise(MIB, seed))) for seed in range(24)]
    assert all(get(node.port, url).status == 200 for url in urls)
    node.stop(signal.SIGTERM)
    disks.fill(node.data)
    node.options["capacity"] = "12MiB"
    node.start()
    eventually(lambda: "can be written again" in node.output())
    assert sum(is_hit(node, url) for url in reversed(urls)) >= 4
    stored(node, origin)


def test_writes_that_fail_for_a_while_cost_nothing_that_was_held(network, origin):
    node = network.node(access_log=None)
    kept = stored(node, origin)
    limits = resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE)
    # Its own messages still fit.
    resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
    for number in range(50):
        get(node.port, origin.add(f"/{number}", File(b"x")))
    assert_degraded(node, origin, kept)
    resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, limits)
    stored(node, origin, "/later")
    assert is_hit(node, kept)


def test_a_store_that_is_deleted_under_a_node_is_begun_again(network, origin):
    node = network.node()
    url = stored(node, origin)
    shutil.rmtree(node.data)
    eventually(lambda: get(node.port, origin.add("/f", File(BODY))).body == BODY
               and "STARTS EMPTY" in node.output())
    assert get(node.port, url).body.endswith(BODY)
    stored(node, origin, "/later")


def test_a_damaged_block_of_the_index_costs_only_the_names_in_it(network, origin):
    node = network.node()
    urls = [origin.add(f"/{number:03}", File(noise(100, number))) for number in range(400)]
    assert all(get(node.port, url).status == 200 for url in urls)
    for _ in range(2):  # a start moves the log into a table
        node.stop(signal.SIGTERM)
        node.start()
    node.stop()
    table = max(disks.tables(node.data, of_index=True), key=lambda path: path.stat().st_size)
    data = bytearray(table.read_bytes())
    data[data.index(b"rname http") + 10_000] ^= 0xFF
    table.write_bytes(data)
    node.start()
    listed = cli("ls", "--cache", node.address).stdout.count(origin.url)
    assert 370 < listed < 400
    eventually(lambda: "IS REBUILT" in node.output())
    stored(node, origin)
    assert sum(is_hit(node, url) for url in urls) == listed
    assert node.output().count("IS REBUILT") == 1 and "STARTS EMPTY" not in node.output()


@pytest.mark.parametrize("how", ["scramble", "delete"])
def test_a_damaged_stamp_costs_nothing(network, origin, how):
    node = network.node()
    kept = stored(node, origin)
    node.stop()
    disks.harm(node.data / "FORMAT", how, random.Random(1))
    node.start()
    assert is_hit(node, kept) and "STAMP" in node.output()
    assert (node.data / "FORMAT").read_text() == "tiercache store format 1\n"


def test_with_every_file_scrambled_it_says_so_and_deletes_only_its_own(network, origin):
    node = network.node()
    stored(node, origin)
    node.stop()
    for path in node.data.rglob("*"):
        if path.is_file():
            disks.harm(path, "scramble", random.Random(1))
    foreign = [node.data / name for name in ("1.sst", "db/notes.txt", "db/backup/1.sst")]
    for path in foreign:
        path.parent.mkdir(exist_ok=True)
        path.write_text("not the store's")
    node.start()
    assert "STARTS EMPTY" in node.output()
    stored(node, origin)
    assert all(path.read_text() == "not the store's" for path in foreign)


@pytest.mark.parametrize("name", ["FORMAT", "db/CURRENT"])
def test_a_directory_that_is_another_programs_is_refused_untouched(network, name):
    node = Node(network.home / "node")
    (node.data / "db").mkdir(parents=True)
    (node.data / name).write_text("not the store's")
    before = sorted(node.data.rglob("*"))
    with pytest.raises(RuntimeError, match="a tiercache store"):
        node.start()
    assert sorted(node.data.rglob("*")) == before
    assert (node.data / name).read_text() == "not the store's"


def test_another_capacity_or_memory_keeps_the_cache(network, origin):
    node = network.node()
    kept = stored(node, origin)
    for capacity, memory in (("1TiB", "1GiB"), ("8MiB", "16MiB"), ("256MiB", "64MiB")):
        node.stop(signal.SIGTERM)
        node.options.update(capacity=capacity, memory=memory)
        node.start()
        assert is_hit(node, kept)
