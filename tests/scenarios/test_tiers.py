"""The core's rules, through a stub, a regional and a core node."""

import hashlib
import http.client
import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import MIB, File, Nginx, cli, eventually, fetch, get, noise

BODY = noise(3 * MIB + 17)


def found(stub=0, regional=0, core=0, origin=0):
    return {"stub": stub, "regional": regional, "core": core, "origin": origin}


@pytest.fixture
def tiers(network):
    return network.tiers()


def test_each_tier_serves_what_the_one_below_lacks(network, tiers):
    stub, regional, core = tiers
    nginx = network.start(Nginx(network.home))
    (nginx.root / "f").write_bytes(BODY)
    second = network.node(parent=regional.address)
    elsewhere = network.node(parent=core.address)
    for node, tier in ((stub, "origin"), (stub, "stub"), (second, "regional"), (elsewhere, "core")):
        body, report = fetch(node.address, f"{nginx.url}/f")
        assert body == BODY
        assert report["from"] == found(**{tier: len(BODY)})
    assert [request[:4] for request in nginx.requests()] == [("GET", "/f", 200, len(BODY))]
    assert stub.metric("served_bytes_total", from_="stub") == len(BODY)
    assert stub.metric("served_bytes_total", from_="origin") == len(BODY)
    assert stub.metric("requests_total", outcome="hit") == 1
    assert stub.metric("requests_total", outcome="uri-miss") == 1
    assert stub.metric("response_seconds_count") == 2
    assert stub.metric("store_data_bytes") == len(BODY)
    assert stub.metric("parent_healthy", parent=regional.address) == 1


def test_a_partial_hit_fetches_exactly_the_gaps(tiers, origin):
    url = origin.add("/f", File(BODY))
    for span in ("1000-299999", "1000000-1000009"):
        fetch(tiers[0].address, url, "--range", span)
    body, report = fetch(tiers[0].address, url)
    assert body == BODY
    assert report["from"] == found(stub=299010, origin=len(BODY) - 299010)
    assert [request.headers["range"] for request in origin.requests[2:]] == [
        "bytes=0-999",
        "bytes=300000-999999",
        f"bytes=1000010-{len(BODY) - 1}",
    ]
    assert origin.sent == len(BODY)


def test_a_crowd_at_two_sites_shares_one_fill_as_it_arrives(network, tiers, origin):
    stubs = [tiers[0], network.node(parent=tiers[1].address)]
    file = File(BODY, hold_after=MIB)
    url = origin.add("/f", file)
    with ThreadPoolExecutor(12) as pool:
        crowd = [pool.submit(get, stubs[i % 2].port, url) for i in range(12)]
        eventually(lambda: sum(stub.metric("collapsed_requests_total") for stub in stubs) == 10)
        assert get(stubs[1].port, url, (0, MIB)).body == BODY[:MIB]
        file.release.set()
    assert all(client.result().body == BODY for client in crowd)
    assert (len(origin.requests), origin.sent) == (1, len(BODY))


def test_parallel_ranges_fetch_each_byte_once(tiers, origin):
    body = noise(16 * MIB)
    url = origin.add("/f", File(body))
    spans = [(at, at + 2 * MIB) for at in range(0, len(body), 2 * MIB)] * 2
    with ThreadPoolExecutor(16) as pool:
        replies = list(pool.map(lambda span: get(tiers[0].port, url, span).body, spans))
    assert b"".join(replies) == body * 2
    assert origin.sent == len(body)


def test_an_expired_binding_costs_one_conditional_request(tiers, origin):
    file = File(BODY, max_age=1)
    url = origin.add("/f", file)
    fetch(tiers[0].address, url)
    time.sleep(1.1)
    file.max_age = 3600
    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(lambda _: get(tiers[0].port, url).body == BODY, range(8)))
    assert [request.headers.get("if-none-match") for request in origin.requests] == [None, '"v1"']
    assert tiers[0].metric("upstream_bytes_total") == origin.sent == len(BODY)


def test_a_parent_that_lacks_the_object_passes_the_condition_on(network, origin):
    core = network.node("core")
    stub = network.node(parent=core.address, origin_fallback="off")
    url = origin.add("/f", File(BODY, max_age=0))
    fetch(stub.address, url)
    core.stop()
    core.options["data_dir"] = core.home / "empty"
    core.start()
    assert fetch(stub.address, url)[1]["from"] == found(stub=len(BODY))
    assert origin.sent == len(BODY)


def test_a_child_inherits_the_remaining_ttl(network, tiers, origin):
    url = origin.add("/f", File(BODY, max_age=100))
    get(tiers[2].port, url)
    time.sleep(2)
    generous = network.node(parent=tiers[1].address, ttl=f"{origin.url}/=1d")
    reply = get(generous.port, url)
    assert int(reply.headers["age"]) >= 2
    assert int(reply.cache_status[-1].split("ttl=")[1].split(";")[0]) <= 98


def test_ttl_comes_from_headers_then_the_default_and_yields_to_overrides(network, origin):
    node = network.node(
        default_ttl="1000s", ttl=[f"{origin.url}/a/=2000", f"{origin.url}/a/b/=3000"]
    )
    for path, max_age, ttl in (
        ("/f", 500, 500),
        ("/g", None, 1000),
        ("/a/f", 1, 2000),
        ("/a/b/f", None, 3000),
    ):
        status = get(node.port, origin.add(path, File(b"x", max_age=max_age))).cache_status[0]
        assert ttl - 60 < int(status.split("ttl=")[1].split(";")[0]) <= ttl


def test_an_expired_copy_is_served_as_stale_within_its_bound(network, origin):
    core = network.node("core", max_stale="6s")
    stub = network.node(parent=core.address, origin_fallback="off")
    url = origin.add("/f", File(BODY, max_age=0))
    strict = origin.add(
        "/strict", File(b"x", headers={"Cache-Control": "max-age=0, must-revalidate"})
    )
    get(stub.port, strict)
    get(stub.port, url)
    expired = time.monotonic()
    origin.files["/f"] = origin.files["/strict"] = File(b"", status=503, max_age=None)
    for _ in ("the origin is down", "and so is the parent"):
        reply = get(stub.port, url)
        assert reply.body == BODY and "detail=stale" in reply.cache_status[-1]
        assert get(stub.port, strict).status in (502, 503)
        core.stop()
    time.sleep(max(expired + 6.1 - time.monotonic(), 0))
    assert get(stub.port, url).status == 502


def test_a_broken_fill_resumes_at_its_exact_offset(tiers, origin):
    url = origin.add("/f", File(BODY, cut_after=700_001))
    assert fetch(tiers[0].address, url)[0] == BODY
    assert origin.requests[1].headers["range"] == f"bytes=700001-{len(BODY) - 1}"
    assert origin.requests[1].headers["if-range"] == '"v1"'
    assert origin.sent == len(BODY)


def test_a_fill_outlives_the_client_that_started_it(network, origin):
    node = network.node()
    file = File(noise(MIB) * 20, hold_after=MIB)
    url = origin.add("/f", file)
    second = http.client.HTTPConnection("127.0.0.1", node.port)
    with socket.create_connection(("127.0.0.1", node.port)) as first:
        first.sendall(f"GET {url} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
        first.recv(1)
        second.request("GET", url)
        reply = second.getresponse()
    file.release.set()
    assert reply.read() == file.body
    assert node.metric("upstream_requests_total") == 1


def test_a_slow_reader_slows_only_itself(network, origin):
    node = network.node(capacity="8MiB")
    body = noise(40 * MIB)
    url = origin.add("/f", File(body))
    slow = http.client.HTTPConnection("127.0.0.1", node.port)
    slow.request("GET", url)
    reply = slow.getresponse()
    assert get(node.port, url).body == body
    assert reply.read() == body


def test_mirrors_share_one_name_and_stand_in_for_each_other(network, origin):
    mirror = network.origin()
    node = network.node(mirror=f"{origin.url}/pub={mirror.url}/copy")
    origin.add("/pub/f", File(BODY))
    assert fetch(node.address, f"{mirror.url}/copy/f")[0] == BODY
    assert fetch(node.address, f"{origin.url}/pub/f")[1]["from"] == found(stub=len(BODY))
    assert not mirror.requests

    def dies_half_way(file):
        origin.files["/pub/g"] = File(b"", status=503, max_age=None)

    origin.add("/pub/g", File(BODY, cut_after=MIB, before=dies_half_way))
    mirror.add("/copy/g", File(BODY, etag='"its own"'))
    assert fetch(node.address, f"{origin.url}/pub/g")[0] == BODY
    assert "if-range" not in mirror.requests[0].headers


def test_equal_content_is_stored_once_and_answers_to_its_digest(network, tiers, origin):
    stub, regional, _ = tiers
    digest = "sha256:" + hashlib.sha256(BODY).hexdigest()
    urls = [origin.add(path, File(BODY, etag=f'"{path}"')) for path in ("/a", "/b")]
    version = fetch(stub.address, urls[0])[1]["content_id"]
    assert fetch(stub.address, digest)[0] == BODY
    fetch(stub.address, urls[1])
    for node in tiers:
        eventually(lambda: node.metric("store_data_bytes") == len(BODY))
    eventually(lambda: stub.disk_bytes() < 1.5 * len(BODY))  # small holes are left
    stub.stop(signal.SIGTERM)
    stub.start()
    for name in (*urls, digest, version):
        body, report = fetch(stub.address, name)
        assert (body, report["content_id"], report["from"]) == (BODY, digest, found(stub=len(BODY)))
    assert get(stub.port, f"/{digest}", (5, 9)).body == BODY[5:9]
    other = network.node(parent=regional.address)
    assert fetch(other.address, digest)[1]["from"] == found(regional=len(BODY))
    assert get(other.port, "/sha256:" + "0" * 64).status == 404


def test_replacing_one_name_leaves_its_twin(network, origin):
    node = network.node()
    kept, replaced = (origin.add(path, File(BODY)) for path in ("/a", "/b"))
    get(node.port, replaced)
    get(node.port, kept)
    eventually(lambda: node.metric("deduplicated_bytes_total") == len(BODY))
    origin.add("/b", File(b"new", etag='"v2"'))
    assert get(node.port, replaced, headers={"Cache-Control": "no-cache"}).body == b"new"
    assert fetch(node.address, kept)[1]["from"] == found(stub=len(BODY))


def test_an_etag_identifies_a_version_of_one_url_only(tiers, origin):
    bodies = {origin.add(f"/{seed}", File(noise(MIB, seed))): noise(MIB, seed) for seed in (1, 2)}
    for url in bodies:
        get(tiers[0].port, url, (0, 1000))
    assert all(get(tiers[0].port, url).body == body for url, body in bodies.items())


def test_a_claimed_digest_is_not_believed(tiers, origin):
    digest = hashlib.sha256(b"genuine").hexdigest()
    claims = {"X-Checksum-Sha256": digest, "X-Linked-Etag": digest}
    get(tiers[0].port, origin.add("/f", File(b"forgery", etag=f'"{digest}"', headers=claims)))
    assert get(tiers[0].port, f"/sha256:{digest}").status == 404


@pytest.mark.parametrize(
    "path, headers",
    [
        ("", {"Authorization": "Bearer secret"}),
        ("", {"Cookie": "id=secret"}),
        ("", {"Private-Token": "secret"}),
        ("?X-Amz-Signature=secret", {}),
    ],
)
def test_what_needed_credentials_is_served_to_nobody_else(tiers, origin, path, headers):
    def guarded(call):
        allowed = "secret" in call.path + str(call.headers)
        (File(BODY) if allowed else File(b"no", status=401, max_age=None))(call)

    url = origin.add("/f", guarded)
    assert get(tiers[0].port, url + path, headers=headers).body == BODY
    for node in tiers:
        assert get(node.port, url).status == 401
        assert get(node.port, "/sha256:" + hashlib.sha256(BODY).hexdigest()).status == 404
        assert "secret" not in str(node.logged(3)) + cli("ls", "--cache", node.address).stdout


def test_what_its_origin_marks_as_public_is_shared(tiers, origin):
    url = origin.add("/f", File(BODY, headers={"Cache-Control": "public, max-age=60"}))
    get(tiers[0].port, url, headers={"Authorization": "Bearer secret"})
    assert fetch(tiers[0].address, url)[1]["from"] == found(stub=len(BODY))


def test_compressible_data_crosses_links_compressed(tiers, origin):
    text = b"".join(b"line %d of a log\n" % number for number in range(200_000))
    assert fetch(tiers[0].address, origin.add("/f", File(text)))[0] == text
    for node in tiers[:2]:
        assert node.metric("upstream_bytes_total") < len(text) / 5


def test_an_empty_file(tiers, origin):
    url = origin.add("/f", File(b""))
    for _ in range(2):
        assert fetch(tiers[0].address, url)[0] == b""
    assert get(tiers[0].port, url).headers["content-length"] == "0"
    assert fetch(tiers[0].address, "sha256:" + hashlib.sha256(b"").hexdigest())[0] == b""
    assert len(origin.requests) == 1


def test_ranges_of_a_file_of_over_4_gib(network, tiers):
    nginx = network.start(Nginx(network.home))
    start = (4 << 30) - MIB
    with open(nginx.root / "f", "wb") as sparse:
        sparse.seek(start)
        sparse.write(BODY)
    for tier in ("origin", "stub"):
        body, report = fetch(tiers[0].address, f"{nginx.url}/f", "--range", f"{start}-{5 << 30}")
        assert (body, report["from"]) == (BODY, found(**{tier: len(BODY)}))
    reply = get(tiers[0].port, f"{nginx.url}/f", method="HEAD")
    assert int(reply.headers["content-length"]) == os.path.getsize(nginx.root / "f")


def test_a_file_larger_than_every_cache(network, origin):
    core = network.node("core", capacity="8MiB")
    stub = network.node(parent=core.address, capacity="8MiB", origin_fallback="off")
    body = noise(40 * MIB)
    url = origin.add("/f", File(body))
    assert fetch(stub.address, url)[0] == body
    assert origin.sent == len(body)
    assert fetch(stub.address, url)[0] == body
    assert stub.disk_bytes() <= 1.1 * 8 * MIB
