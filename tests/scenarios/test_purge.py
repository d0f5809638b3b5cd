"""`tiercache purge`, through whole trees."""

import concurrent.futures
import hashlib
import json
import shutil
import signal
import threading
import time

import pytest
from harness import MIB, Dns, File, Node, command, eventually, fetch, free_port, get, noise
from harness.authority import Authority, as_flags

OLD, NEW = noise(MIB, 1), noise(MIB, 2)


def purge(node, name, *more, code=0):
    """The reports, by node."""
    report = command.report("purge", name, "--cache", node.address, *more, code=code)
    return {one["node"] or one["address"]: one for one in report["nodes"]}


def states(reports):
    return {name: one["state"] for name, one in reports.items()}


def cached(node):
    return [entry["name"] for entry in command.report("ls", "--cache", node.address)]


def status(node):
    return json.loads(get(node.admin_port, "/status.json").body)


def digest(data):
    return "sha256:" + hashlib.sha256(data).hexdigest()


@pytest.fixture
def tree(network):
    """A core, two regionals, and two stubs that use both and one that uses the second."""
    core = network.node("core")
    only = {"origin_fallback": "off"}
    regionals = [network.node("regional", parent=core.address, **only) for _ in range(2)]
    both = [node.address for node in regionals]
    return [core, *regionals, *(network.node(parent=up, **only) for up in (both, both, both[1]))]


def test_from_any_node_it_reaches_all_even_if_the_validators_are_the_same(tree, origin):
    file = File(OLD)
    url, kept = origin.add("/f", file), origin.add("/f2", File(b"kept"))
    for number, start in enumerate((tree[3], tree[0], tree[1])):
        assert all(get(node.port, url).body == file.body for node in tree)
        assert all(get(node.port, kept).body == b"kept" for node in tree)
        file.body = noise(MIB, 10 + number)
        began = time.monotonic()
        reports = purge(start, url, "--wait", "30s")
        assert time.monotonic() - began < 15  # it did not wait for the time to run out
        assert {
            name: (one["state"], one["objects"], one["bytes"]) for name, one in reports.items()
        } == {node.home.name: ("purged", 1, MIB) for node in tree}
        assert all(cached(node) == [kept] for node in tree)
    assert len(origin.requests) == 3 + 1


def test_no_node_keeps_old_bytes_however_busy_the_clients_are(tree, origin):
    file, done = File(b"0"), threading.Event()
    url = origin.add("/f", file)

    def keep_asking(node):
        for _ in range(20_000):
            if done.is_set():
                return
            assert get(node.port, url).status == 200

    with concurrent.futures.ThreadPoolExecutor(len(tree)) as pool:
        clients = [pool.submit(keep_asking, node) for node in tree[3:] * 2]
        try:
            for version in range(1, 19):
                file.body = b"%d" % (version % 10)
                purge(tree[version % len(tree)], url, "--wait", "30s")
                assert [get(node.port, url).body for node in tree] == [file.body] * len(tree)
        finally:
            done.set()
    for client in clients:
        client.result()


def test_prefixes_and_what_they_leave(network, origin):
    mirror = network.origin()
    node = network.node(mirror=f"{origin.url}/m={mirror.url}/n")
    paths = [
        "/a/",
        "/a/1",
        "/a/b/2",
        "/a.b",
        "/ab",
        "/m/1",
        "/q",
        "/q?page=2",
        "/s?token=SECRET1",
        "/s?token=SECRET2",
    ]
    public = {"Cache-Control": "public, max-age=600"}
    for path in paths:
        origin.add(path.split("?")[0], lambda call: call.reply(200, public, call.path.encode()))
    for pattern, more, gone in [
        ("/a/", ["--exact"], ["/a/"]),
        ("/a/", [], ["/a/", "/a/1", "/a/b/2"]),
        ("/a.*", [], ["/a.b"]),
        ("/a*", [], paths[:5]),
        ("/a", [], []),
        ("/q", [], ["/q"]),
        ("/q?*", [], ["/q?page=2"]),
        ("/s?token=SECRET1", [], paths[-2:]),
        ("/s?...", [], paths[-2:]),
        ("*", [], paths),
    ]:
        for path in paths:
            get(node.port, origin.url + path)
        before = len(origin.requests)
        purge(node, origin.url.upper() + pattern, *more)
        for path in paths:
            get(node.port, origin.url + path)
        assert [request.path for request in origin.requests[before:]] == gone, pattern
    purge(node, f"{mirror.url}/n/")
    assert f"{origin.url}/m/1" not in cached(node) and len(cached(node)) == len(paths) - 1
    node.stop(signal.SIGTERM)
    node.start()  # nothing is in memory now
    assert purge(node, "*")[node.home.name]["objects"] == len(paths) - 1
    node.stop()
    node.start()
    assert cached(node) == [] and "SECRET" not in node.output()
    for wrong in ("", "example.org/f", "sha256:ab*", digest(b"") + "*"):
        command.run("purge", wrong, "--cache", node.address, code=2)


def test_parts_fills_in_flight_and_questions_in_flight_leave_nothing(network, origin):
    stub, *_ = tiers = network.tiers()
    filling, asked, may_answer = (
        File(noise(8 * MIB), hold_after=MIB),
        threading.Event(),
        threading.Event(),
    )
    get(stub.port, origin.add("/d/part", File(OLD)), (0, 1000))
    origin.add("/d/asked", File(OLD, before=lambda _: (asked.set(), may_answer.wait(60))))
    origin.add("/d/filling", filling)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        replies = [
            pool.submit(get, stub.port, f"{origin.url}/d/{name}") for name in ("filling", "asked")
        ]
        eventually(lambda: asked.is_set() and len(cached(stub)) == 2)
        assert [
            one["objects"] for one in purge(stub, f"{origin.url}/d/", "--wait", "30s").values()
        ] == [2] * 3
        filling.release.set()
        may_answer.set()
        assert [reply.result().body for reply in replies] == [filling.body, OLD]
    for node in tiers:
        node.settle()
        assert node.metric("store_data_bytes") == 0 and cached(node) == []
        assert get(node.port, "/" + digest(filling.body)).status == 404


@pytest.mark.parametrize("others", [0, 150])
def test_no_content_id_leads_to_purged_bytes_on_any_node(network, origin, others):
    core = network.node("core")
    by_url, by_digest, by_version = (network.node(parent=core.address) for _ in range(3))
    url, twin = origin.add("/d/f", File(OLD)), origin.add("/twin", File(OLD))
    version = fetch(by_url.address, url)[1]["content_id"]
    assert (
        get(by_version.port, "/" + version).body
        == get(by_digest.port, "/" + digest(OLD)).body
        == OLD
    )
    get(core.port, twin)
    unrelated = origin.add("/other", File(NEW))
    get(by_url.port, unrelated)
    assert get(by_digest.port, "/" + digest(NEW)).body == NEW
    for number in range(others):
        last = b"%d" % number
        get(core.port, origin.add(f"/d/{number}", File(last)))
        assert get(core.port, "/" + digest(last)).body == last
    purge(by_url, f"{origin.url}/d/", "--wait", "30s")
    for node in (core, by_url, by_digest, by_version):
        assert [get(node.port, "/" + name).status for name in (digest(OLD), version)] == [404, 404]
    # With too many digests to name, all that was fetched by one goes.
    assert by_digest.metric("store_data_bytes") == (0 if others else len(NEW))
    assert unrelated in cached(by_url) and get(by_url.port, twin).body == OLD


def test_a_digest_and_a_redirect_purge_the_file_behind_them(network, origin):
    stub, _, core = network.tiers()
    url = origin.add("/f", File(OLD))
    moved = origin.add("/moved", File(b"", status=301, headers={"Location": url}))
    for name in (digest(OLD), moved):
        assert fetch(stub.address, moved)[0] == OLD
        eventually(
            lambda: all(
                node["copy"]["content_id"] == digest(OLD)
                for node in command.report("trace", url, "--cache", stub.address)["steps"]
            )
        )
        purge(core, name, "--wait", "30s")
        assert cached(stub) == cached(core) == []


@pytest.mark.parametrize("away", ["killed", "frozen"])
def test_a_node_that_was_away_is_reported_and_catches_up(network, origin, away):
    stub, regional, core = network.tiers()
    file = File(OLD)
    url = origin.add("/f", file)
    get(stub.port, url)
    regional.stop(signal.SIGTERM)
    regional.start()
    eventually(lambda: status(stub)["parents"][0]["linked"])
    regional.stop() if away == "killed" else regional.signal(signal.SIGSTOP)
    file.body = NEW
    done = command.run("purge", url, "--cache", core.address, code=7)
    assert f"{regional.home.name}  regional" in done.stdout.decode() and b"pending: " in done.stdout
    if away == "killed":
        core.stop()
        core.start()
        regional.start()
        assert cached(regional) == []  # before it serves anyone
    else:
        regional.signal(signal.SIGCONT)
    eventually(lambda: cached(stub) == [])
    assert get(stub.port, url).body == NEW
    stub.stop(signal.SIGTERM)
    stub.start()
    assert cached(stub) == [url]  # an old purge is not carried out again


def test_a_purge_made_while_cut_off_goes_up_and_cleans_up_after_the_parent(network, origin):
    core = network.node("core")
    stub, sibling = (network.node(parent=core.address) for _ in range(2))
    file = File(OLD)
    url = origin.add("/f", file)
    get(stub.port, url)
    core.stop(signal.SIGTERM)
    file.body = NEW
    for node in (stub, sibling):
        assert states(purge(node, url, code=7)) == {
            node.home.name: "purged",
            core.home.name: "pending",
        }
    core.start()
    get(stub.port, url)  # most likely before the link is back, so from the old copy
    eventually(lambda: all(get(node.port, url).body == NEW for node in (core, stub, sibling)))


@pytest.mark.parametrize("new_store", [True, False])
def test_only_a_parent_that_may_have_had_old_bytes_sets_off_a_purge_again(
    network, origin, new_store
):
    core = network.node("core")
    stub = network.node(parent=core.address)
    url, other = origin.add("/f", File(OLD)), origin.add("/other", File(NEW))
    get(core.port, other)
    core.stop(signal.SIGTERM)
    purge(stub, "*", code=7)
    get(stub.port, url)
    time.sleep(6)  # a node is in doubt about more recent ones
    stub.stop(signal.SIGTERM)
    if new_store:
        shutil.rmtree(core.data)
    core.start()
    get(core.port, other)
    stub.start()
    eventually(lambda: cached(core) == [])
    purge(stub, origin.url + "/absent", "--wait", "30s")  # it follows the old one over the link
    assert cached(stub) == ([url] if new_store else [])


def test_a_child_follows_purges_but_sends_none_up_without_a_token(network, origin):
    token = network.home / "token"
    token.write_text("0123456789abcdef\n")
    core = network.node("core", token_file=token, trust_loopback="off")
    stranger, member = network.node(parent=core.address), network.node(
        parent=core.address, token_file=token
    )
    url = origin.add("/f", File(OLD))
    get(stranger.port, url)
    assert b"needs a token" in command.run("purge", url, "--cache", core.address, code=4).stderr
    reports = purge(stranger, url, code=4)
    assert states(reports) == {core.home.name: "refused", stranger.home.name: "purged"}
    assert "needs a token" in reports[core.home.name]["reason"]
    stranger.stop()
    stranger.start()
    assert cached(core) == [url]
    for start, more in ((member, []), (core, ["--token-file", token])):
        get(stranger.port, url)
        assert set(states(purge(start, url, "--wait", "30s", *more)).values()) == {"purged"}
        assert cached(stranger) == cached(core) == []


def test_certificates_decide_over_tls(network, origin):
    authority = Authority(network.home / "ca")
    secured = {"trust_loopback": "off", **authority.issue("node", "127.0.0.1")}
    core = network.node("core", **secured)
    stub = network.node(parent=core.address, **secured)
    url, reader = origin.add("/f", File(OLD)), as_flags(authority.issue("client", "bob"))
    for verb in ("purge", "prefetch", "pin", "unpin"):
        command.run(verb, url, "--cache", stub.address, *reader, code=4)
    assert len(command.report("trace", url, "--cache", stub.address, *reader)["steps"]) == 2
    assert not origin.requests
    get(stub.port, url)
    reports = purge(stub, url, "--wait", "30s", *as_flags(authority.issue("admin", "ann")))
    assert [one["bytes"] for one in reports.values()] == [MIB, MIB]


def test_a_loop_of_parents_and_a_pool_without_links(network, origin):
    port = free_port()
    first = network.node(parent=f"127.0.0.1:{port}")
    second = network.start(Node(network.home / "second", grpc_port=port, parent=first.address))
    alone = network.node()
    pool = [("_tiercache._tcp.pool.test", node.grpc_port, 0, 1) for node in (first, second, alone)]
    dns = network.start(Dns(network.home, pool))
    url = origin.add("/f", File(OLD))
    assert all(get(node.port, url).body == OLD for node in (first, second, alone))
    eventually(lambda: status(first)["parents"][0]["linked"])
    report = command.report(
        "purge", url, "--wait", "30s", "--cache", pool[0][0], "--dns-server", dns.address
    )
    assert [(one["state"], one["bytes"]) for one in report["nodes"]] == [("purged", MIB)] * 3
