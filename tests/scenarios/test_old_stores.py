"""Every release opens the stores that earlier ones wrote, and finds all that they held.

data/stores/ keeps two for each release: one of files, and one of a torrent. Running this file
records the current release's, if they are missing.
"""

import hashlib
import shutil
import signal
import tempfile
import time
from pathlib import Path

import pytest
from harness import BIN, File, Network, Node, Origin, cli, eventually, fetch, get
from harness.build_tree import run
from harness.peers import Swarm
from harness.processes import ROOT
from harness.uploads import upload

STORES = ROOT / "tests/scenarios/data/stores"
PORT = 11999  # part of the stored names, and outside the range of free_port()
URL = f"http://127.0.0.1:{PORT}"
FOR_EVER = (1 << 31) - 1
# Repetitive, so that it costs the repository little. It spans two blocks.
LONG = b"".join(b"%07d\n" % (line // 64) for line in range(34_000))
SHORT = hashlib.sha512(b"short").digest()
PART = (262_000, 263_000)
TORRENT = Swarm(LONG[:40_000])


def files():
    def in_a_language(call):
        language = call.headers["Accept-Language"]
        File(language.encode(), f'"{language}"', FOR_EVER, {"Vary": "Accept-Language"})(call)

    return {"/long": File(LONG, '"long"', FOR_EVER, {"Content-Type": "text/x-lines"}),
            "/twin": File(LONG, '"twin"', FOR_EVER), "/part": File(LONG[1:], '"part"', FOR_EVER),
            "/empty": File(b"", '"empty"', FOR_EVER), "/varying": in_a_language,
            "/in-the-log": File(SHORT, '"short"', FOR_EVER)}


def assert_serves_all(node, headers, but=""):
    for path, body in (("/long", LONG), ("/twin", LONG), ("/empty", b""), ("/in-the-log", SHORT)):
        assert path == but or get(node.port, URL + path, headers=headers).body == body
    assert get(node.port, f"{URL}/long", headers=headers).headers["content-type"] == "text/x-lines"
    assert get(node.port, f"{URL}/part", PART, headers).body == LONG[1:][slice(*PART)]
    for language in ("de", "sv"):
        reply = get(node.port, f"{URL}/varying", headers={"Accept-Language": language, **headers})
        assert reply.body == language.encode()


def stores(pattern):
    found = sorted(STORES.glob(pattern))
    assert found or __name__ == "__main__"
    return pytest.mark.parametrize("store", found, ids=lambda path: path.name)


@stores("*[0-9]")
def test_a_store_of_an_earlier_release(network, store):
    origin = Origin(PORT)
    network.origins.append(origin)
    origin.files = files()
    node = Node(network.home / "node")
    shutil.copytree(store, node.data)
    network.start(node)
    assert fetch(node.address, f"sha256:{hashlib.sha256(LONG).hexdigest()}")[0] == LONG
    assert f"{URL}/twin" in cli("ls", "--pinned", "--cache", node.address).stdout
    assert_serves_all(node, {})
    assert_serves_all(node, {"Cache-Control": "no-cache"})  # by the stored validators
    assert origin.requests and origin.sent == 0
    assert get(node.port, f"{URL}/part").body == LONG[1:]
    assert origin.sent == len(LONG) - 1 - (PART[1] - PART[0])
    assert "error" not in node.output() and "warning" not in node.output()


@stores("*-torrent")
def test_a_torrent_stored_by_an_earlier_release(network, store):
    node = Node(network.home / "node")
    shutil.copytree(store, node.data)
    network.start(node)
    assert get(node.port, f"/urn:btih:{TORRENT.infohash.hex()}").body == TORRENT.data
    assert "error" not in node.output() and "warning" not in node.output()


def record_torrent(home):
    network = Network(home)
    node = network.node(node_name="recorder")
    assert upload(node, TORRENT.infohash, TORRENT.info, TORRENT.data) == "OK"
    node.stop(signal.SIGTERM)
    network.close()
    return node.data


def record_files(home):
    """It ends with a kill, so that the store has a log as well as tables."""
    network, origin = Network(home), Origin(PORT)
    origin.files = files()
    node = network.node(node_name="recorder")
    assert_serves_all(node, {}, but="/in-the-log")
    eventually(lambda: node.metric("deduplicated_bytes_total") == len(LONG))
    for command, path in (("pin", "/twin"), ("purge", "/purged/")):
        assert cli(command, URL + path, "--cache", node.address).returncode == 0
    node.stop(signal.SIGTERM)
    node.start()
    get(node.port, f"{URL}/in-the-log")
    time.sleep(3)
    network.close()
    return node.data


if __name__ == "__main__":
    release = run(BIN / "tiercached", "--version").split()[-1]
    for name, record in ((release, record_files), (f"{release}-torrent", record_torrent)):
        if not (STORES / name).exists():
            with tempfile.TemporaryDirectory() as folder:
                shutil.copytree(record(Path(folder)), STORES / name)
