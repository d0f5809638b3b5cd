"""SIGHUP and SIGTERM."""

import concurrent.futures
import http.client
import json
import signal
import socket
import time

import pytest
from harness import MIB, File, eventually, fetch, get, noise, raw
from harness.authority import Authority

DATA = noise(4 * MIB)


class Reloadable:
    """A node whose `keys` are in a file, and whose other settings are flags."""

    def __init__(self, network, **keys):
        self.path = network.home / "node.toml"
        self.write(keys)
        self.node = network.node(config=self.path, allow_origin=None, capacity=None)

    def write(self, keys):
        self.path.write_text(
            "".join(f"{key} = {json.dumps(value, default=str)}\n" for key, value in keys.items())
        )

    def hang_up(self):
        """What the node has to say about it."""
        before = len(self.node.output())
        self.node.signal(signal.SIGHUP)
        eventually(lambda: "reloaded" in self.node.output()[before:])
        return self.node.output()[before:]

    def reload(self, **keys):
        self.write(keys)
        return self.hang_up()


def test_transfers_go_on_while_the_parent_and_the_mounts_change(network, origin):
    old, new = network.node("core"), network.node("core")
    stub = Reloadable(network, parent=old.address, mount=f"/old={origin.url}")
    files = [File(DATA, hold_after=MIB) for _ in range(2)]
    urls = [origin.add(f"/{number}", file) for number, file in enumerate(files)]
    with concurrent.futures.ThreadPoolExecutor() as pool:
        over_http = pool.submit(get, stub.node.port, "/old/0")
        over_grpc = pool.submit(fetch, stub.node.address, urls[1], "--retries", "0")
        eventually(lambda: origin.sent == 2 * MIB)
        assert "reloaded: mount, parent\n" in stub.reload(
            parent=new.address, mount=f"/new={origin.url}"
        )
        origin.add("/next", File(b"x"))
        assert get(stub.node.port, "/old/next").status == 404
        assert get(stub.node.port, "/new/next").cache_status[0].startswith(new.home.name)
        for file in files:
            file.release.set()
        assert over_http.result().body == over_grpc.result()[0] == DATA
    assert len(origin.requests) == 3
    stub.reload(mount=f"/new={origin.url}")
    assert len(get(stub.node.port, "/new/missing").cache_status) == 1
    stub.reload(parent=old.address)
    assert get(stub.node.port, f"{origin.url}/other").cache_status[0].startswith(old.home.name)


def test_rules_apply_to_connections_that_are_already_open(network, origin):
    stub = Reloadable(network, allow_origin="127.0.0.1")
    url = origin.add("/f", File(b"x", max_age=0))
    link = http.client.HTTPConnection("127.0.0.1", stub.node.port, timeout=60)

    def ask():
        link.request("GET", url)
        reply = link.getresponse()
        return reply.status, reply.read().decode()

    assert ask() == (200, "x")
    stub.reload()
    status, complaint = ask()
    assert status == 403 and "--allow-origin" in complaint and len(origin.requests) == 1
    stub.reload(allow_origin="127.0.0.1", ttl=f"{origin.url}=1h")
    assert [ask(), ask()] == [(200, "x")] * 2 and len(origin.requests) == 2
    stub.reload(allow_client="10.0.0.0/8")
    assert "--allow-client" in ask()[1]


@pytest.mark.parametrize(
    "mistake, complaint",
    [
        ("gateway = of", "node.toml:2: "),
        ('gatway = "off"', "did you mean gateway?"),
        ('capacity = "lots"', "node.toml:2: capacity"),
        ('token-file = "/dev/null"', "holds no token"),
        (None, "No such file"),
    ],
)
def test_a_bad_file_changes_nothing(network, origin, mistake, complaint):
    stub = Reloadable(network, mount=f"/old={origin.url}")
    origin.add("/f", File(b"x"))
    stub.path.write_text(
        f'mount = "/new={origin.url}"\n{mistake}\n'
    ) if mistake else stub.path.unlink()
    said = stub.hang_up()
    assert "error: not reloaded, so the old settings stay in force" in said and complaint in said
    assert [get(stub.node.port, path).status for path in ("/old/f", "/new/f")] == [200, 404]
    stub.reload(mount=f"/new={origin.url}")
    assert get(stub.node.port, "/new/f").status == 200


def test_keys_that_need_a_restart_are_named_and_the_rest_apply(network, origin):
    stub = Reloadable(network, capacity="32MiB")
    keys = {
        "capacity": "64MiB",
        "policy": "lru",
        "tier": "core",
        "allow_origin": "127.0.0.1",
        **Authority(network.home / "ca").issue("node", "127.0.0.1"),
    }
    for applied in ("allow-origin", "nothing to apply"):
        said = stub.reload(**keys)
        assert (
            "need a restart: capacity, policy, tls-ca, tls-cert, tls-key\n" in said
        )  # a flag sets the tier
        assert f"reloaded: {applied}\n" in said
    assert fetch(stub.node.address, origin.add("/f", File(b"x")))[0] == b"x"
    assert stub.node.metric("store_capacity_bytes") == 32 * MIB


def test_reloads_under_load_fail_no_request(network, origin):
    parents = [network.node("core").address for _ in range(2)]
    stub = Reloadable(network, parent=parents[0], mount=f"/m={origin.url}")
    origin.add("/f", File(DATA[:100_000]))
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        replies = [pool.submit(get, stub.node.port, f"/m/f?{number // 2}") for number in range(400)]
        turn = 0
        while not replies[-1].done() or turn < 2:
            turn += 1
            stub.reload(parent=parents[turn % 2], mount=f"/m={origin.url}", negative_ttl=turn)
    assert all(reply.result().body == DATA[:100_000] for reply in replies)


def test_sigterm_lets_transfers_finish_and_takes_no_new_ones(network, origin):
    core = network.node("core", drain_timeout="60s")
    child = network.node(parent=core.address, origin_fallback="off")
    files = [File(DATA, hold_after=MIB) for _ in range(3)]
    urls = [origin.add(f"/{number}", file) for number, file in enumerate(files)]

    def listens(port):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with concurrent.futures.ThreadPoolExecutor() as pool:
        replies = [pool.submit(get, core.port, urls[0]), pool.submit(get, child.port, urls[1])]
        over_grpc = pool.submit(fetch, core.address, urls[2], "--retries", "0")
        eventually(lambda: origin.sent == 3 * MIB)
        core.signal(signal.SIGTERM)
        eventually(lambda: not any(map(listens, (core.port, core.admin_port, core.grpc_port))))
        for file in files:
            file.release.set()
        assert [reply.result().body for reply in replies] + [over_grpc.result()[0]] == [DATA] * 3
    assert core.process.wait(30) == 0
    core.start()
    assert all(get(core.port, url).body == DATA for url in urls) and len(origin.requests) == 3


def test_a_draining_parent_waits_until_its_child_has_read_everything(network, origin):
    core = network.node("core", drain_timeout="60s")
    child = network.node(parent=core.address, origin_fallback="off")
    file = File(DATA, hold_after=3 * MIB)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        reply = pool.submit(get, child.port, origin.add("/f", file))
        eventually(lambda: child.metric("upstream_bytes_total") == 3 * MIB)
        core.signal(signal.SIGTERM)
        time.sleep(0.5)
        child.signal(signal.SIGSTOP)
        file.release.set()
        time.sleep(1.5)
        waited = core.process.poll() is None
        child.signal(signal.SIGCONT)
        assert reply.result().body == DATA and waited
    assert core.process.wait(30) == 0
    core.stop()


def test_a_child_sends_new_misses_round_a_draining_parent(network, origin):
    core = network.node("core", drain_timeout="60s")
    child = network.node(parent=core.address)
    file = File(DATA, hold_after=MIB)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        reply = pool.submit(get, child.port, origin.add("/f", file))
        eventually(lambda: origin.sent == MIB)
        core.signal(signal.SIGTERM)
        eventually(lambda: get(core.admin_port, "/healthz").status == 0)
        time.sleep(0.2)
        origin.add("/action", lambda call: call.reply(200, {}, b"done"))
        posted = raw(child.port, f"POST {origin.url}/action HTTP/1.0\r\n\r\n".encode())
        assert posted.endswith(b"done")
        later = get(child.port, origin.add("/later", File(b"later")))
        assert later.body == b"later" and len(later.cache_status) == 1
        file.release.set()
        assert reply.result().body == DATA
    assert len(origin.requests) == 3
    core.stop()


def test_the_drain_ends_at_its_timeout_and_the_cut_is_visible(network, origin):
    node, file = network.node(drain_timeout="300ms"), File(DATA, hold_after=MIB)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        reply = pool.submit(get, node.port, origin.add("/f", file))
        eventually(lambda: origin.sent == MIB)
        assert node.stop(signal.SIGTERM) == 0
        assert reply.result().status == 0
    file.release.set()
