"""What imperfect origins do, seen through one node and through three tiers."""

import gzip
import itertools
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import MIB, File, cli, eventually, fetch, get, noise

OLD, NEW = noise(3 * MIB, 1), noise(3 * MIB, 2)
FRESH = {"ETag": '"v1"', "Cache-Control": "max-age=3600"}


@pytest.fixture(params=["alone", "tiers"])
def stub(request, network):
    return network.node() if request.param == "alone" else network.tiers()[0]


def expect_hit(stub, origin, url, body):
    """The origin may still be writing to a reply that the node has abandoned."""
    earlier = len(origin.requests)
    assert get(stub.port, url).body == body
    assert not any(request.sent for request in origin.requests[earlier:])


def test_it_ignores_range(stub, origin):
    url = origin.add("/f", File(OLD, ranges=False))
    reply = get(stub.port, url, (2 * MIB, 3 * MIB))
    assert (reply.status, reply.body) == (206, OLD[2 * MIB :])
    expect_hit(stub, origin, url, OLD)


def test_it_claims_ranges_and_then_ignores_them(stub, origin):
    url = origin.add("/f", File(OLD, ranges=False, cut_after=MIB + 1))
    assert get(stub.port, url).body == OLD
    expect_hit(stub, origin, url, OLD)


def wrong_ranges(kind):
    def serve(call):
        wanted = call.wanted(len(OLD))
        if not wanted or call.command == "HEAD":
            return call.reply(200, FRESH, OLD)
        first, end = wanted
        first, end = {
            "earlier": (first // 2, end),
            "later": (min(first + 9, end - 1), end),
            "shorter": (first, min(end, first + 200_000)),
            "longer": (first, len(OLD)),
            "unrelated": (0, 10),
        }.get(kind, wanted)
        where = {**FRESH, "Content-Range": f"bytes {first}-{end - 1}/{len(OLD)}"}
        part = OLD[first:end]
        if kind == "compressed":
            call.reply(206, {**where, "Content-Encoding": "gzip"}, gzip.compress(part, 1))
        elif kind == "bare fragment as 200":
            call.reply(200, FRESH, part)
        elif kind == "bare 206":
            call.reply(206, FRESH, part)
        elif kind == "wrong length":
            call.reply(206, where, OLD)
        else:
            call.reply(200 if kind == "fragment as 200" else 206, where, part)

    return serve


def test_it_gets_ranges_wrong(stub, origin):
    for kind in (
        "earlier",
        "later",
        "shorter",
        "longer",
        "unrelated",
        "compressed",
        "bare 206",
        "fragment as 200",
        "bare fragment as 200",
        "wrong length",
    ):
        url = origin.add("/" + kind.replace(" ", "-"), wrong_ranges(kind))
        for first, end in ((MIB, 2 * MIB), (0, 1000), (MIB // 2, 3 * MIB - 1)):
            reply = get(stub.port, url, (first, end))
            assert reply.headers["content-range"] == f"bytes {first}-{end - 1}/{len(OLD)}", kind
            assert reply.body == OLD[first:end] and "content-encoding" not in reply.headers, kind
        assert get(stub.port, url).body == OLD, kind


def test_a_fragment_that_nobody_asked_for_is_never_passed_off_as_the_file(stub, origin):
    where = {**FRESH, "Content-Range": f"bytes 5-14/{len(OLD)}"}
    assert (
        get(stub.port, origin.add("/f", lambda call: call.reply(200, where, OLD[5:15]))).status
        == 502
    )


def test_it_gives_no_length(stub, origin):
    url = origin.add("/f", File(OLD, ranges=False, chunked=True))
    assert get(stub.port, url).body == OLD
    expect_hit(stub, origin, url, OLD)
    eventually(lambda: get(stub.port, url, (7, 9)).body == OLD[7:9])
    other = origin.add("/g", File(NEW, chunked=True, ranges=False))
    assert fetch(stub.address, other, "--range", "1000000-1000009")[0] == NEW[1000000:1000010]


@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_that_is_always_cut_short_fails_visibly_and_is_not_kept(stub, origin, chunked):
    def cut(file):
        file.cut_after = MIB

    url = origin.add("/f", File(OLD, ranges=False, chunked=chunked, before=cut))
    assert get(stub.port, url).status in (0, 502)
    origin.add("/f", File(OLD, ranges=False, chunked=chunked))
    eventually(lambda: get(stub.port, url).status == 200)
    expect_hit(stub, origin, url, OLD)


def test_it_stalls(network, origin):
    node = network.node(origin_timeout="1s")
    assert get(node.port, origin.add("/f", File(OLD, hold_after=MIB))).body == OLD
    assert origin.requests[1].headers["range"].startswith(f"bytes={MIB}-")
    silent = origin.add("/silent", lambda call: time.sleep(20))
    assert get(node.port, silent).status == 504


@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_is_waited_out_if_short_and_passed_on_if_long(stub, origin, status):
    times = []

    def busy_at_first(call):
        times.append(time.monotonic())
        call.reply(status, {"Retry-After": 1}) if len(times) == 1 else File(OLD)(call)

    assert get(stub.port, origin.add("/f", busy_at_first)).body == OLD
    assert len(times) == 2 and times[1] - times[0] >= 0.99
    url = origin.add("/g", lambda call: call.reply(status, {"Retry-After": 120}))
    for _ in range(3):
        reply = get(stub.port, url)
        assert reply.status == status and 60 < int(reply.headers["retry-after"]) <= 120
    assert len(origin.requests) == 3


@pytest.mark.parametrize(
    "republished",
    [{"etag": '"v2"'}, {"headers": {"Last-Modified": "Sat, 02 Jan 2021 00:00:00 GMT"}}],
)
def test_a_file_that_is_replaced_while_half_cached_comes_whole(stub, origin, republished):
    url = origin.add("/f", File(OLD, headers={"Last-Modified": "Fri, 01 Jan 2021 00:00:00 GMT"}))
    get(stub.port, url, (0, MIB))
    origin.add("/f", File(NEW, **republished))
    assert get(stub.port, url).body == NEW
    expect_hit(stub, origin, url, NEW)


@pytest.mark.parametrize("etags", [('"v1"', '"v2"'), ('W/"v"', 'W/"v"'), (None, None)])
def test_a_change_in_mid_reply_fails_visibly_and_the_next_request_succeeds(stub, origin, etags):
    def replace(_):
        origin.add("/f", File(NEW, etag=etags[1]))

    file = File(OLD, etag=etags[0], hold_after=MIB, cut_after=MIB + 1, before=replace)
    url = origin.add("/f", file)
    with ThreadPoolExecutor() as pool:
        transfer = pool.submit(get, stub.port, url)
        eventually(lambda: stub.metric("upstream_bytes_total") >= MIB)
        file.release.set()
        assert transfer.result().status == 0
    assert get(stub.port, url).body == NEW


@pytest.mark.parametrize("etag", ['W/"v"', None])
def test_without_a_strong_validator_fetches_are_never_stitched(stub, origin, etag):
    url = origin.add("/f", File(OLD, etag=etag))
    assert get(stub.port, url, (0, MIB)).body == OLD[:MIB]
    origin.add("/f", File(NEW, etag=etag))
    assert get(stub.port, url).body == NEW
    cut = origin.add("/cut", File(OLD, etag=etag, cut_after=MIB))
    assert get(stub.port, cut).body == OLD


def test_back_ends_give_the_same_bytes_different_etags(stub, origin):
    serial = itertools.count()

    def next_back_end(file):
        file.etag = f'"{next(serial)}"'

    url = origin.add("/cut", File(OLD, before=next_back_end, cut_after=MIB))
    assert get(stub.port, url).body == OLD
    url = origin.add("/cli", File(OLD, before=next_back_end, cut_after=MIB))
    assert fetch(stub.address, url)[0] == OLD
    url = origin.add("/f", File(OLD, before=next_back_end))
    spans = [(at, at + MIB // 2) for at in range(0, len(OLD), MIB // 2)]
    with ThreadPoolExecutor(6) as pool:
        assert b"".join(pool.map(lambda span: get(stub.port, url, span).body, spans)) == OLD
    assert get(stub.port, url).body == OLD


def test_it_says_modified_but_shows_the_same_etag(stub, origin):
    versions = iter((OLD, NEW))
    url = origin.add(
        "/f", lambda call: call.reply(200, {**FRESH, "Cache-Control": "max-age=0"}, next(versions))
    )
    assert [get(stub.port, url).body for _ in range(2)] == [OLD, NEW]


def test_it_redirects_to_a_signed_url_that_expires(network, stub, origin):
    storage, signatures = network.origin(), []
    file = File(OLD, cut_after=MIB)

    def redirect(call):
        signatures.append(f"Signature={len(signatures)}")
        call.reply(
            302,
            {
                "Location": f"{storage.url}/blob?{signatures[-1]}",
                "X-Commit": "abc",
                "Cache-Control": "public, max-age=600",
            },
            b"Found",
        )

    def signed(call):
        valid = [seen.path for seen in storage.requests].count(call.path) == 1
        file(call) if valid else call.reply(403, {})

    file.headers = {"Cache-Control": "public, max-age=3600"}
    origin.add("/f", redirect)
    storage.add("/blob", signed)
    gateway = f"/http/127.0.0.1:{origin.port}/f"
    reply = get(stub.port, gateway, headers={"Authorization": "Bearer x", "Cookie": "a=b"})
    assert reply.body == OLD and len(signatures) == 2
    assert not any({"authorization", "cookie"} & set(seen.headers) for seen in storage.requests)
    reply = get(stub.port, gateway)
    assert (reply.body, reply.headers["x-commit"], len(signatures)) == (OLD, "abc", 2)
    assert "location" not in reply.headers and storage.sent == len(OLD)
    assert cli("ls", "--cache", stub.address).stdout.count(f"{origin.url}/f") == 1
    assert get(stub.port, f"{origin.url}/f").status == 302, "a forward proxy passes it on"
    assert get(stub.port, gateway).body == OLD and storage.sent == len(OLD)


def test_a_redirect_that_moves_is_not_hidden_by_its_targets_ttl_or_etag(stub, origin):
    for path, body in (("/1", OLD), ("/2", NEW)):
        origin.add(path, File(body))
        origin.add(
            "/latest",
            File(b"", status=307, headers={"Location": path, "Cache-Control": "no-cache"}),
        )
        assert fetch(stub.address, f"{origin.url}/latest")[0] == body


def test_endless_redirects_end(stub, origin):
    url = origin.add("/f", File(b"", status=302, max_age=None, headers={"Location": "/f"}))
    assert "more than 10" in cli("get", url, "-o", "-", "--cache", stub.address).stderr


def test_a_crowd_is_released_at_once_when_the_reply_is_uncacheable(stub, origin):
    leader_may_go, everyone = threading.Event(), threading.Barrier(7)

    def personal(call):
        leader_may_go.wait(60) if len(origin.requests) == 1 else everyone.wait(30)
        call.reply(200, {"Cache-Control": "private"}, call.headers["X-Who"].encode())

    url = origin.add("/f", personal)
    with ThreadPoolExecutor(8) as pool:
        crowd = [pool.submit(get, stub.port, url, headers={"X-Who": str(who)}) for who in range(8)]
        time.sleep(0.5)
        leader_may_go.set()
    assert [client.result().body for client in crowd] == [b"%d" % who for who in range(8)]
    assert stub.logged(8)[0]["outcome"] == "private"


def test_conflicting_lengths_are_an_error(stub, origin):
    def ambiguous(call):
        call.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 3\r\nContent-Length: 5\r\n\r\nhello")

    assert get(stub.port, origin.add("/f", ambiguous)).status == 502


def test_a_head_of_length_0_does_not_empty_the_file(stub, origin):
    url = origin.add("/f", lambda c: c.reply(200, FRESH) if c.command == "HEAD" else File(OLD)(c))
    get(stub.port, url, method="HEAD")
    assert get(stub.port, url).body == OLD


def test_a_304_with_another_date_is_about_another_version(stub, origin):
    def dated(body, month):
        fields = {"Last-Modified": f"Mon, 01 {month} 2024 00:00:00 GMT"}

        def serve(call):
            if "If-Modified-Since" in call.headers:
                return call.begin(304, fields)
            del call.headers["If-Range"]
            File(body, etag=None, headers=fields)(call)

        return origin.add("/f", serve)

    get(stub.port, dated(NEW, "Jul"), (0, MIB))
    rolled_back = dated(OLD, "Jan")
    assert get(stub.port, rolled_back, headers={"Cache-Control": "no-cache"}).body == OLD


@pytest.mark.parametrize("span", [None, (0, MIB)])
def test_a_signed_redirect_to_another_file_with_the_same_etag(stub, origin, span):
    origin.add("/get", lambda call: File(OLD if "key=1" in call.path else NEW)(call))
    for number, body in ((1, OLD), (2, NEW)):
        fields = {"Location": f"/get?key={number}&token=t{number}", "Cache-Control": "no-cache"}
        origin.add("/latest", File(b"", status=302, etag=None, headers=fields))
        reply = get(stub.port, f"/http/127.0.0.1:{origin.port}/latest", span)
        assert reply.body == body[: span and span[1]]
    assert get(stub.port, f"/http/127.0.0.1:{origin.port}/latest").body == NEW


def test_gaps_are_asked_for_where_the_redirect_led_while_that_works(stub, origin):
    tokens = itertools.count()

    def redirect(call):
        call.reply(302, {"Location": origin.add(f"/token{next(tokens)}/f", File(OLD))})

    origin.add("/f", redirect)
    gateway = f"/http/127.0.0.1:{origin.port}/f"
    get(stub.port, gateway, (0, MIB))
    assert get(stub.port, gateway).body == OLD
    assert (origin.sent, next(tokens)) == (len(OLD), 1)


def test_a_redirects_lifetime_reaches_the_client(stub, origin):
    origin.add("/v1", File(b"x", headers={"Cache-Control": "public, max-age=31536000, immutable"}))
    origin.add("/latest", File(b"", status=302, max_age=60, headers={"Location": "/v1"}))
    reply = get(stub.port, f"/http/127.0.0.1:{origin.port}/latest")
    assert reply.headers["cache-control"] == "max-age=60, public"


def test_a_body_that_only_the_connections_end_ends_is_kept_briefly(stub, origin):
    def serve(call):
        call.begin(200, {**FRESH, "Connection": "close"})
        call.write(OLD)

    url = origin.add("/f", serve)
    assert get(stub.port, url).body == OLD
    expect_hit(stub, origin, url, OLD)
    assert 0 <= int(re.findall(r"ttl=(\d+)", get(stub.port, url).cache_status[-1])[0]) <= 10


def test_a_length_counts_beside_a_transfer_coding_that_is_not_chunked(stub, origin):
    def serve(call):
        fields = {"Transfer-Encoding": "identity", "Content-Length": len(OLD)}
        call.begin(200, {"Connection": "close", **fields})
        call.write(OLD[:MIB])

    assert get(stub.port, origin.add("/f", serve)).status in (0, 502)


def test_a_part_that_runs_too_long_is_not_kept(stub, origin):
    def serve(call):
        span = "bytes %d-%d/%d" % (MIB, 2 * MIB - 1, len(OLD))
        call.begin(206, {**FRESH, "Content-Range": span, "Transfer-Encoding": "chunked"})
        call.write(OLD, chunked=True)

    url = origin.add("/f", serve)
    assert get(stub.port, url, (MIB, 2 * MIB)).status in (0, 502)
    origin.add("/f", File(OLD))
    assert get(stub.port, url, (MIB, MIB + 16)).body == OLD[MIB : MIB + 16]


def test_the_digest_of_a_part_is_not_given_for_other_bytes(stub, origin):
    digest = {"Content-Digest": "sha-256=:of the body:"}
    part_first, whole_first = (origin.add(path, File(OLD, headers=digest)) for path in ("/a", "/b"))
    get(stub.port, part_first, (0, 100))
    assert "content-digest" not in get(stub.port, part_first).headers
    assert "content-digest" in get(stub.port, whole_first).headers
    assert "content-digest" not in get(stub.port, whole_first, (0, 100)).headers


def test_retry_after_is_passed_on_for_a_partial_hit(stub, origin):
    url = origin.add("/f", File(OLD))
    get(stub.port, url, (0, 100))
    origin.add("/f", lambda call: call.reply(429, {"Retry-After": "120"}))
    reply = get(stub.port, url)
    assert (reply.status, len(origin.requests)) == (429, 2) and "retry-after" in reply.headers
    assert get(stub.port, url, (0, 100)).body == OLD[:100]


def test_an_error_page_that_may_be_cached_does_not_replace_the_file(stub, origin):
    url = origin.add("/f", File(OLD))
    get(stub.port, url)
    origin.add("/f", File(b"", status=503, max_age=60))
    assert get(stub.port, url, headers={"Cache-Control": "no-cache"}).status == 503
    expect_hit(stub, origin, url, OLD)


def test_an_index_that_cannot_be_kept_still_guards_its_repository(stub, origin):
    for release, body in enumerate((OLD, NEW)):
        index = File(b"%d" % release, etag=None, headers={"Cache-Control": "no-store"})
        top = origin.add("/debian/dists/s/InRelease", index)
        package = origin.add("/debian/pool/a.deb", File(body, etag=f'"{release}"'))
        time.sleep(0.01)
        assert get(stub.port, top).body == index.body
        assert get(stub.port, package).body == body


def test_a_crowd_behind_a_head_shares_one_fetch_without_a_validator(network, origin):
    node = network.node()
    url = origin.add("/f", File(OLD, etag=None, before=lambda file: time.sleep(1)))
    with ThreadPoolExecutor(9) as pool:
        pool.submit(get, node.port, url, method="HEAD")
        eventually(lambda: origin.requests)
        assert all(reply.body == OLD for reply in pool.map(get, [node.port] * 8, [url] * 8))
    assert origin.sent == len(OLD)


def test_a_change_of_size_before_the_first_byte_is_unseen(network, origin):
    def first_version(call):
        origin.add("/f", File(b"longer than before", etag='"v2"'))
        File(b"short", cut_after=0)(call)

    assert get(network.node().port, origin.add("/f", first_version)).body == b"longer than before"
