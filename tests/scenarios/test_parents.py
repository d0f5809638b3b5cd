"""Finding parents through a real DNS server, and doing without those that fail."""

import hashlib
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import MIB, Dns, File, cli, eventually, fetch, free_port, get, noise
from harness.scripted_node import ScriptedNode, blocks, head, honest

SRV = "_tiercache._tcp.up.test"
BODY = noise(12 * MIB)


def publish(network, *records, name=SRV):
    """Each record is (port, priority)."""
    return network.start(Dns(network.home, [(name, port, rank, 1) for port, rank in records]))


def route(node, url):
    return [entry.split(";")[0] for entry in get(node.port, url).cache_status]


def test_parents_of_one_priority_share_the_objects(network, origin):
    parents = [network.node("regional") for _ in range(3)]
    dns = publish(network, *((parent.grpc_port, 1) for parent in parents))
    urls = [origin.add(f"/{number}", File(b"%d" % number)) for number in range(60)]

    def owners():
        stub = network.node(parent=SRV, dns_server=dns.address)
        return [route(stub, url)[0] for url in urls]

    before = owners()
    assert set(before) == {parent.home.name for parent in parents}
    assert owners() == before and len(origin.requests) == len(urls)
    parents[0].stop()
    moved = [old for old, new in zip(before, owners()) if old != new]
    assert moved == [owner for owner in before if owner == parents[0].home.name]


def test_a_node_follows_dns_and_outlasts_it(network, origin):
    first, second = network.node("core"), network.node("core")
    dns = publish(network, (first.grpc_port, 1))
    stub = network.node(parent=SRV, dns_server=dns.address, origin_fallback="off")
    url = origin.add("/f", File(b"x", headers={"Cache-Control": "no-store"}))
    assert route(stub, url)[0] == first.home.name
    dns.stop()
    eventually(lambda: b"DNS" in get(stub.admin_port, "/status.json").body)
    assert route(stub, url)[0] == first.home.name
    dns.records = [(SRV, second.grpc_port, 1, 1)]
    dns.start()
    eventually(lambda: route(stub, url)[0] == second.home.name)


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
@pytest.mark.parametrize("has_spare", [True, False])
def test_a_parent_that_fails_mid_stream_is_replaced(network, origin, fault, has_spare):
    parent, spare = network.node("regional"), network.node("core")
    dns = publish(network, (parent.grpc_port, 1), *([(spare.grpc_port, 2)] if has_spare else []))
    stub = network.node(parent=SRV, dns_server=dns.address, parent_timeout="3s")
    url = origin.add("/f", File(BODY, hold_after=5 * MIB + 3))
    with ThreadPoolExecutor() as pool:
        transfer = pool.submit(fetch, stub.address, url)
        eventually(lambda: stub.metric("upstream_bytes_total") == 5 * MIB + 3)
        parent.signal(fault)
        assert transfer.result()[0] == BODY
    parent.stop()
    assert origin.requests[1].headers["range"] == f"bytes={5 * MIB + 3}-{len(BODY) - 1}"
    assert (spare.home.name in origin.requests[1].headers["via"]) == has_spare
    assert stub.metric("parent_healthy", parent=f"host.test:{parent.grpc_port}") == 0


@pytest.mark.parametrize("wanted", ["the name", "its first gap", "a later gap"])
def test_a_latecomer_does_not_fail_for_an_outage_that_was_over_when_it_came(
    network, origin, wanted
):
    returning, frozen = network.node("core"), network.node("core")
    dns = publish(network, (returning.grpc_port, 1), (frozen.grpc_port, 2))
    regional = network.node(
        "regional", parent=SRV, dns_server=dns.address, origin_fallback="off", parent_timeout="3s"
    )
    stub = network.node(parent=regional.address, origin_fallback="off")
    url = origin.add("/f", File(BODY[: 3 * MIB]))
    if wanted != "the name":
        assert get(regional.port, url, (MIB, 2 * MIB)).status == 206
    returning.stop()
    frozen.signal(signal.SIGSTOP)
    with ThreadPoolExecutor() as pool:
        pool.submit(get, stub.port, url, (2 * MIB, 3 * MIB))
        eventually(lambda: regional.metric("parent_failures_total") == 1)
        returning.start()
        time.sleep(1)  # until then it comes last
        begin = 0 if wanted == "a later gap" else 2 * MIB
        assert get(regional.port, url, (begin, 3 * MIB)).body == BODY[begin:3 * MIB]


def test_a_crowd_asks_a_silent_parent_twice_in_all(network, origin):
    frozen = network.node("core")
    stub = network.node(parent=frozen.address, origin_fallback="off", parent_timeout="2s")
    url = origin.add("/f", File(b"x"))
    frozen.signal(signal.SIGSTOP)
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: get(stub.port, url).status, range(8))) == {502}
    assert stub.metric("parent_failures_total") == 2


def test_a_slow_origin_is_not_held_against_the_parent(network, origin):
    parent = network.node("core")
    stub = network.node(parent=parent.address, parent_timeout="3s")
    url = origin.add("/f", File(BODY, before=lambda file: file.release.wait(4)))
    assert route(stub, url) == [parent.home.name, stub.home.name]
    assert len(origin.requests) == 1


def test_the_origin_can_be_forbidden(network, origin):
    url = origin.add("/f", File(b"x"))
    dead = f"127.0.0.1:{free_port()}"
    assert get(network.node(parent=dead).port, url).body == b"x"
    done = cli(
        "get", url, "-o", "-", "--cache", network.node(parent=dead, origin_fallback="off").address
    )
    assert done.returncode != 0 and f"parent {dead}" in done.stderr
    assert len(origin.requests) == 1


def test_a_child_cannot_make_its_parent_reach_a_forbidden_origin(network, origin):
    parent = network.node("core", allow_origin=None)
    url = origin.add("/f", File(b"x"))
    assert get(network.node(parent=parent.address, origin_fallback="off").port, url).status == 403
    assert not origin.requests
    stub = network.node(parent=parent.address)
    assert route(stub, url) == [stub.home.name]
    assert stub.metric("parent_healthy") == 1


def test_a_record_that_names_the_node_itself_is_routed_around(network, origin):
    port, core = free_port(), network.node("core")
    dns = publish(network, (port, 1), (core.grpc_port, 2))
    node = network.node(grpc_port=port, parent=SRV, dns_server=dns.address)
    assert route(node, origin.add("/f", File(b"x"))) == [core.home.name, node.home.name]
    assert node.metric("loops_total") == 1


def test_two_nodes_that_name_each_other_still_deliver(network, origin):
    ports = free_port(), free_port()
    nodes = [
        network.node(grpc_port=own, parent=f"127.0.0.1:{other}")
        for own, other in (ports, ports[::-1])
    ]
    url = origin.add("/f", File(BODY))
    with ThreadPoolExecutor() as pool:
        assert all(pool.map(lambda node: fetch(node.address, url)[0] == BODY, nodes))
    assert sum(node.metric("loops_total") for node in nodes) >= 1


def test_a_mount_of_the_node_itself_is_a_loop(network):
    port = free_port()
    network.node(http=f"127.0.0.1:{port}", mount=f"/=http://127.0.0.1:{port}/again/")
    assert get(port, "/f").status == 508


def test_routes_choose_the_parent_the_origin_or_its_own_cache(network, origin):
    parent, published = network.node("core"), network.node("core")
    dns = publish(network, (published.grpc_port, 1), name="_tiercache._tcp.origin.localhost")
    by_name = f"http://www.origin.localhost:{origin.port}"
    routes = [f"{origin.url}/near/=direct", "origin.localhost=srv"]
    stub = network.node(parent=parent.address, dns_server=dns.address, route=routes)
    for path in ("/near/f", "/f"):
        origin.add(path, File(b"x"))
    assert route(stub, f"{origin.url}/near/f") == [stub.home.name]
    assert route(stub, f"{origin.url}/f") == [parent.home.name, stub.home.name]
    assert route(stub, f"{by_name}/f") == [published.home.name, stub.home.name]
    wary = network.node(
        parent=parent.address, dns_server=dns.address, route=routes, allow_origin=None
    )
    assert route(wary, f"{by_name}/f") == [parent.home.name, wary.home.name]


def test_a_parent_that_refuses_this_node_is_named(network, origin):
    core = network.node("core", allow_client="10.0.0.0/8")
    stub = network.node(parent=core.address)
    assert get(stub.port, origin.add("/f", File(b"x"))).body == b"x"
    assert f"parent {core.address} refuses: 127.0.0.1 may not use" in stub.output()
    assert stub.metric("parent_failures_total") == 1


def test_a_parent_that_sends_a_damaged_block_is_replaced(network, origin):
    body = noise(MIB)
    script = [head(body, status=200, ttl_ms=60_000), *blocks(body)]
    script[0].head.body.length = len(body)
    script[5].block.xxh3 ^= 1
    parent = ScriptedNode(script)
    stub = network.node(parent=parent.address)
    reply = get(stub.port, origin.add("/f", File(body)))
    parent.stop()
    assert reply.body == body and stub.metric("damaged_total", where="upstream") == 1


def test_the_version_that_a_parent_gives_names_no_other_object(network, origin):
    url = origin.add("/good", File(b"good"))
    for name in (url, f"sha256:{hashlib.sha256(b'good').hexdigest()}"):
        parent = ScriptedNode(
            honest(b"evil", version=name, status=200, shareable=True, ttl_ms=9999)
        )
        stub = network.node(parent=parent.address, route=f"{url}=direct")
        assert get(stub.port, f"{origin.url}/other").status == 404
        parent.stop()
        assert get(stub.port, url if name == url else f"/{name}").body != b"evil"


def test_a_childs_shorter_ttl_reaches_the_origin(network, origin):
    stub = network.tiers(ttl=f"{origin.url}/=200ms")[0]
    assert get(stub.port, origin.add("/f", File(b"old"))).body == b"old"
    time.sleep(0.3)
    assert get(stub.port, origin.add("/f", File(b"new", etag='"v2"'))).body == b"new"


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_a_node_that_starts_while_dns_is_down_recalls_its_parents(network, origin, how):
    core, service = network.node("core"), "_tiercache._tcp.core.test"
    dns = network.start(Dns(network.home, [(service, core.grpc_port, 0, 1)]))
    node = network.node(parent=service, dns_server=dns.address, origin_fallback="off")
    assert get(node.port, origin.add("/1", File(b"1"))).body == b"1"
    node.stop(signal.SIGTERM)
    dns.signal(how)
    node.start()
    assert get(node.port, origin.add("/2", File(b"2"))).body == b"2"
    dns.stop()
    dns.records = [(service, network.node("core").grpc_port, 0, 1)]
    dns.start()
    core.stop()
    eventually(lambda: get(node.port, origin.add("/3", File(b"3"))).body == b"3")
