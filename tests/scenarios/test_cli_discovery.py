"""Where the tiercache command goes by itself. Each test has a network namespace to itself."""
import ctypes
import json
import signal
import subprocess
import sys

import grpc
import pytest
from harness import Dns, Process, command
from harness.scripted_node import ScriptedNode, fail, honest

CLONE_NEWNET = 0x40000000
NEAR = "192.0.2.9"  # in the subnet of an interface
FAR = "198.51.100.7"  # reachable, but only by a route
SERVICE = "_tiercache._tcp.site.test"
DATA = b"compressible " * 50_000


@pytest.fixture(autouse=True)
def namespace():
    libc = ctypes.CDLL(None)
    with open("/proc/thread-self/ns/net") as outside:
        if libc.unshare(CLONE_NEWNET) != 0:
            pytest.skip("making a network namespace needs root")
        try:
            subprocess.run(["ip", "-batch", "-"], text=True, check=True, input="link set lo up\n"
                           f"address add 192.0.2.1/24 dev lo\nroute add local {FAR} dev lo\n")
            yield
        finally:
            assert libc.setns(outside.fileno(), CLONE_NEWNET) == 0


@pytest.fixture
def get(network):
    """Fetches from a host, with these ports published by SRV; gives the cache used and warnings."""
    (network.home / "file").write_bytes(DATA)
    network.start(Process([sys.executable, "-m", "http.server", "-b", "0.0.0.0", "-d", network.home,
                           "80"], 80, network.home / "origin.log"))

    def fetch(host, ports=(), *options, code=0):
        dns = network.start(Dns(network.home, [(SERVICE, port, 0, 1) for port in ports]))
        out = network.home / "out"
        done = command.run("get", f"http://{host}/file", "-o", out, "--json", *options,
                           "--dns-server", dns.address, code=code,
                           env={"LOCALDOMAIN": "other.test site.test"})
        assert code or out.read_bytes() == DATA
        return done.stdout and json.loads(done.stdout)["cache"], done.stderr.decode()
    return fetch


def test_the_search_domain_comes_first_then_localhost_then_the_origin(network, get):
    published, local = network.node(), network.node(grpc_port=7420)
    ports = [published.grpc_port]
    assert get(FAR, ports) == (f"host.test:{published.grpc_port}", "")
    assert get(FAR) == ("localhost:7420", "")
    published.stop()
    assert get(FAR, ports)[0] == "localhost:7420"
    local.signal(signal.SIGSTOP)
    cache, warning = get(FAR, ports)
    assert cache is None and "no cache answers" in warning and "going direct" in warning


def test_sources_on_the_own_network_go_direct_unless_a_cache_is_named(network, get):
    node = network.node(grpc_port=7420)
    for host in (NEAR, "127.0.0.1", "localhost", "host.test"):
        assert get(host, [7420]) == (None, "")
    assert get(NEAR, [], "--cache", node.address) == (node.address, "")
    assert get(FAR, [7420], "--direct") == (None, "")


def test_a_working_caches_refusal_stands(network, get):
    node = ScriptedNode(lambda _, context: context.abort(grpc.StatusCode.PERMISSION_DENIED, "no"),
                        lambda _, context: fail(context), port=7420)
    try:
        get(FAR, code=4)
        get(FAR, code=7)
    finally:
        node.stop()
    assert "GET" not in (network.home / "origin.log").read_text()


def test_only_a_distant_cache_is_asked_to_compress(network, get):
    node = ScriptedNode(honest(DATA), host="0.0.0.0")
    try:
        for host in ("127.0.0.1", NEAR):
            get(FAR, [], "--cache", f"{host}:{node.port}")
    finally:
        node.stop()
    assert [request.accept_zstd for request in node.requests] == [False, True]
    network.node(grpc="0.0.0.0:7420", allow_client="192.0.2.0/24")
    get(FAR, [], "--cache", f"{NEAR}:7420")


def test_what_needs_a_cache_says_so(tmp_path):
    for arguments in (["ls"], ["get", "sha256:" + "0" * 64]):
        done = command.run(*arguments, "--dns-server", "127.0.0.1", cwd=tmp_path, code=7)
        assert b"no cache answers" in done.stderr
