"""The HTTP front end, as RFC 9110 and 9111 have it. The stub sits under two more tiers."""

import email
import hashlib
import http.client
import re
import signal
import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import MIB, File, Nginx, eventually, get, make_certificate, noise, raw

BODY = noise(MIB + 3)
MODIFIED = "Fri, 01 Jan 2021 00:00:00 GMT"


@pytest.fixture
def tiers(network, origin):
    return network.tiers(mount=f"/m={origin.url}/")


@pytest.fixture
def port(tiers):
    return tiers[0].port


def control(value, body=BODY):
    return File(body, headers={"Cache-Control": value})


def test_three_ways_in_reach_one_copy_and_cache_status_names_each_tier(tiers, port, origin):
    url = origin.add(
        "/f", File(BODY, headers={"X-Kept": "a, b", "Connection": "X-Hop", "X-Hop": "1"})
    )
    miss = get(port, "/m/f", headers={"X-Asked": "1", "Connection": "X-Own", "X-Own": "1"})
    for node, entry in zip(tiers[::-1], miss.cache_status, strict=True):
        assert re.fullmatch(
            rf"{node.home.name}; fwd=uri-miss; fwd-status=200; ttl=3\d+; stored; "
            rf"tier={node.options['tier']}",
            entry,
        )
    assert miss.headers["via"] == ", ".join(f"1.1 {node.home.name}" for node in tiers[::-1])
    assert "x-asked" in origin.requests[0].headers and "x-own" not in origin.requests[0].headers
    for target in (url, f"/http/127.0.0.1:{origin.port}/f", "/m/f", "/m/./f"):
        hit = get(port, target)
        assert hit.body == BODY and re.fullmatch(
            r"stub2; hit; ttl=\d+; tier=stub", *hit.cache_status
        )
        assert (
            hit.headers["x-kept"] == "a, b" and "x-hop" not in hit.headers and "age" in hit.headers
        )
    assert get(port, f"/sha256/{hashlib.sha256(BODY).hexdigest()}").body == BODY
    assert len(origin.requests) == 1


def test_ways_can_be_closed_and_a_mount_cannot_be_left(network, origin):
    origin.add("/secret", File(b"x"))
    node = network.node(mount=f"/m={origin.url}/pub", forward_proxy="off", gateway="off")
    for path in ("../secret", "%2e%2E/secret", "..%2fsecret", "..;/secret", "a/..\\..\\secret"):
        assert get(node.port, f"/m/{path}").status == 400
    assert get(node.port, f"{origin.url}/secret").status == 403
    assert get(node.port, f"/http/127.0.0.1:{origin.port}/secret").status == 404
    assert get(network.node(allow_client="10.0.0.0/8").port, f"{origin.url}/secret").status == 403
    assert not origin.requests


def test_a_permanent_redirect_keeps_the_client_with_the_cache(port, origin):
    origin.add("/dir", File(b"", status=301, headers={"Location": f"{origin.url}/dir/"}))
    gateway = f"/http/127.0.0.1:{origin.port}"
    for base in ("/m", gateway, origin.url):
        assert get(port, f"{base}/dir").headers["location"] == f"{base}/dir/"


def test_pipelined_requests_are_answered_in_order(port, origin):
    origin.add("/slow", File(b"<slow>", before=lambda _: time.sleep(0.3)))
    origin.add("/quick", File(b"<quick>"))
    get(port, "/m/quick")
    lines = [b"GET /m/slow", b"HEAD /m/quick", b"GET /m/missing", b"GET /m/quick"]
    replies = raw(
        port,
        b"".join(line + b" HTTP/1.1\r\nHost: x\r\n\r\n" for line in lines)
        + b"GET /m/slow HTTP/1.0\r\n\r\n",
    )
    assert re.findall(rb"HTTP/1.1 (\d+)|<(\w+)>", replies) == [
        (b"200", b""),
        (b"", b"slow"),
        (b"200", b""),
        (b"404", b""),
        (b"200", b""),
        (b"", b"quick"),
        (b"200", b""),
        (b"", b"slow"),
    ]


def test_head_has_the_length_and_moves_no_bytes(port, origin):
    origin.add("/f", File(BODY))
    for _ in range(2):
        reply = get(port, "/m/f", method="HEAD")
        assert (reply.status, reply.headers["content-length"]) == (200, str(len(BODY)))
    assert [request.method for request in origin.requests] == ["HEAD"]
    assert get(port, "/m/f").body == BODY


@pytest.mark.parametrize("ranges", [True, False])
def test_single_suffix_and_multipart_ranges(port, origin, ranges):
    size = len(BODY)
    for number, (asked, parts) in enumerate(
        (
            ("5-9", [(5, 10)]),
            ("-7", [(size - 7, size)]),
            (f"{size - 3}-", [(size - 3, size)]),
            (f"10-{2 * size}", [(10, size)]),
            (f"-{2 * size}", [(0, size)]),
            ("0-1, 600000-600009,-2", [(0, 2), (600000, 600010), (size - 2, size)]),
            (f"{size}-,3-4", [(3, 5)]),
            ("0-9,5-19", [(0, 20)]),
        )
    ):
        origin.add(f"/{number}", File(BODY, ranges=ranges, headers={"Content-Type": "a/b"}))
        for _ in ("miss", "hit"):
            reply = get(port, f"/m/{number}", headers={"Range": f"bytes={asked}"})
            got = [(reply.headers.get("content-range"), reply.body)]
            if len(parts) > 1:
                message = email.message_from_bytes(
                    f"Content-Type: {reply.headers['content-type']}\r\n\r\n".encode() + reply.body
                )
                got = [
                    (part["Content-Range"], part.get_payload(decode=True))
                    for part in message.get_payload()
                ]
                assert message.get_payload()[0]["Content-Type"] == "a/b"
            assert reply.status == 206
            assert got == [(f"bytes {a}-{b - 1}/{size}", BODY[a:b]) for a, b in parts], asked
    origin.add("/cold", File(BODY, ranges=ranges))
    for path in ("/m/0", "/m/cold"):
        past = get(port, path, headers={"Range": f"bytes={size}-"})
        assert (past.status, past.headers["content-range"]) == (416, f"bytes */{size}")
    assert get(port, "/m/0", headers={"Range": "bytes=9-5"}).body == BODY
    assert get(port, "/m/0", headers={"Range": "bytes=" + "0-0," * 65}).status == 416


def test_conditions_on_misses_and_on_hits(port, origin):
    earlier, part = "Thu, 01 Jan 2015 00:00:00 GMT", {"Range": "bytes=0-9"}
    for number, (headers, status) in enumerate(
        (
            ({"If-None-Match": '"x", W/"v1"'}, 304),
            ({"If-None-Match": "*"}, 304),
            ({"If-None-Match": '"x"', "If-Modified-Since": MODIFIED}, 200),
            ({"If-Modified-Since": MODIFIED}, 304),
            ({"If-Modified-Since": earlier}, 200),
            ({"If-Match": '"v1"'}, 200),
            ({"If-Match": 'W/"v1"'}, 412),
            ({"If-Unmodified-Since": earlier}, 412),
            ({"If-Unmodified-Since": MODIFIED}, 200),
            ({**part, "If-Range": '"v1"'}, 206),
            ({**part, "If-Range": MODIFIED}, 206),
            ({**part, "If-Range": '"old"'}, 200),
            ({**part, "If-Range": 'W/"v1"'}, 200),
            ({"Range": f"bytes={2 * MIB}-", "If-Range": '"old"'}, 200),
        )
    ):
        origin.add(f"/{number}", File(BODY, headers={"Last-Modified": MODIFIED}))
        for _ in ("miss", "hit"):
            reply = get(port, f"/m/{number}", headers=headers)
            assert reply.status == status, headers
            assert reply.body == {200: BODY, 206: BODY[:10]}.get(status, b""), headers


def test_variants_are_kept_apart(port, origin):
    def by_language(call):
        File(
            call.headers.get("Accept-Language", "none").encode(),
            headers={"Vary": "Accept-Language, Accept-Encoding"},
        )(call)

    origin.add("/f", by_language)
    for encoding in ("gzip", "br"):
        for language in ("de", "fr", None):
            headers = {
                "Accept-Encoding": encoding,
                **({"Accept-Language": language} if language else {}),
            }
            assert get(port, "/m/f", headers=headers).body.decode() == (language or "none")
    assert len(origin.requests) == 3


def test_request_directives_reach_through_every_tier(port, origin):
    origin.add("/f", File(BODY))
    assert get(port, "/m/f", headers={"Cache-Control": "only-if-cached"}).status == 504
    get(port, "/m/f")
    for headers, asks in (
        ({"Cache-Control": "no-cache"}, 1),
        ({"Pragma": "no-cache"}, 1),
        ({"Cache-Control": "max-age=0"}, 1),
        ({"Cache-Control": "max-age=99"}, 0),
        ({"Cache-Control": "min-fresh=9999"}, 1),
        ({"Cache-Control": "no-store"}, 1),
        ({"Cache-Control": "only-if-cached"}, 0),
    ):
        before = len(origin.requests)
        assert get(port, "/m/f", headers=headers).body == BODY
        assert len(origin.requests) - before == asks, headers
    assert origin.sent == len(BODY)


def test_every_bypass_has_its_reason_in_the_header_the_log_and_a_counter(tiers, port, origin):
    cases = {
        "no-store": (control("no-store"), {}),
        "private": (control("private, max-age=9"), {}),
        "vary-star": (File(BODY, headers={"Vary": "*"}), {}),
        "credentials": (File(BODY), {"Authorization": "Basic eDp5"}),
        "status": (File(BODY, status=403, max_age=None), {}),
        "no-freshness": (File(BODY, None, None, {"Content-Type": "text/html"}), {}),
    }
    for reason, (file, headers) in cases.items():
        origin.add(f"/{reason}", file)
        for _ in range(2):
            reply = get(port, f"/m/{reason}", headers=headers)
            assert reply.body == BODY
            assert all(
                f"fwd=bypass; fwd-status={file.status}; detail={reason};" in entry
                for entry in reply.cache_status
            )
    assert sorted(line["outcome"] for line in tiers[0].logged(12)) == sorted([*cases] * 2)
    assert all(tiers[0].metric("requests_total", outcome=reason) == 2 for reason in cases)
    assert len(origin.requests) == 12 and all(node.metric("store_objects") == 0 for node in tiers)


def test_stale_while_revalidate_answers_at_once_and_refreshes_behind(port, origin):
    origin.add("/f", control("max-age=0, stale-while-revalidate=600", b"old"))
    get(port, "/m/f")
    slow = File(b"new", etag='"v2"', before=lambda file: file.release.wait(60))
    origin.add("/f", slow)
    for _ in range(3):
        assert get(port, "/m/f").body == b"old"
    slow.release.set()
    eventually(lambda: get(port, "/m/f").body == b"new")
    assert len(origin.requests) == 2


def test_stale_if_error_and_what_forbids_it(port, origin):
    for value, status in (
        ("max-age=0, stale-if-error=600", 200),
        ("max-age=0, stale-if-error=0", 500),
        ("s-maxage=0, max-age=600", 500),
        ("no-cache", 500),
    ):
        path = "/" + hashlib.sha1(value.encode()).hexdigest()
        origin.add(path, control(value))
        get(port, f"/m{path}")
        origin.add(path, File(b"", status=500, max_age=None))
        assert get(port, f"/m{path}").status == status, value


def test_a_404_is_cached_briefly_but_not_for_a_client_with_credentials(network, origin):
    node = network.node(negative_ttl="3s")
    url = f"{origin.url}/f"
    assert [get(node.port, url).status for _ in range(2)] == [404, 404]
    assert len(origin.requests) == 1
    origin.add("/f", File(b"x"))
    assert get(node.port, url, headers={"Authorization": "Bearer x"}).status == 200
    eventually(lambda: get(node.port, url).status == 200)


def test_a_cookie_goes_only_to_the_client_that_it_was_set_for(port, origin):
    origin.add("/f", File(BODY, headers={"Set-Cookie": "id=1"}))
    assert get(port, "/m/f").headers["set-cookie"] == "id=1"
    assert "set-cookie" not in get(port, "/m/f").headers


def test_other_methods_pass_through_with_their_bodies_and_invalidate(tiers, port, origin):
    state = {"body": b"first"}

    def resource(call):
        if call.command == "GET":
            return File(state["body"], etag=None)(call)
        state["body"] = origin.requests[-1].body
        call.reply(201, {"Location": "/other"}, hashlib.sha256(state["body"]).digest())

    origin.add("/f", resource)
    origin.add("/other", resource)
    for method, sent, body in (
        ("PUT", BODY * 5, BODY * 5),
        ("POST", iter([b"in ", BODY]), b"in " + BODY),
        ("DELETE", None, b""),
        ("POST", b"x", b"x"),
    ):
        for path in ("/m/f", "/m/other"):
            get(port, path)
        reply = get(port, "/m/f", method=method, body=sent)
        assert (reply.status, reply.body) == (201, hashlib.sha256(body).digest())
        assert (origin.requests[-1].method, reply.headers["location"]) == (method, "/m/other")
        assert get(port, "/m/f").body == get(tiers[2].port, f"{origin.url}/other").body == body


def test_a_body_waits_for_100_continue_and_a_cut_one_never_arrives_whole(port, origin):
    origin.add("/f", File(b"done", max_age=None))
    with socket.create_connection(("127.0.0.1", port), timeout=30) as link:
        link.sendall(
            b"PUT /m/f HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n"
        )
        assert link.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        link.sendall(b"ab")
        assert link.recv(12) == b"HTTP/1.1 200"
    with socket.create_connection(("127.0.0.1", port), timeout=30) as link:
        link.sendall(
            b"PUT /m/f HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n2\r\ncd\r\n"
        )
        time.sleep(0.3)
        link.shutdown(socket.SHUT_WR)
        assert link.recv(12) == b"HTTP/1.1 400"
    time.sleep(0.3)
    assert [request.body for request in origin.requests] == [b"ab"]


def test_ambiguous_framing_is_refused_and_ends_the_connection(network, origin):
    node = network.node(mount=f"/={origin.url}")
    smuggled = b"0\r\n\r\nGET /smuggled HTTP/1.1\r\nHost: x\r\n\r\n"
    for fields in (
        b"Content-Length: 5\r\nTransfer-Encoding: chunked",
        b"Transfer-Encoding: chunked\r\nContent-Length: 5",
        b"Content-Length: 5\r\nContent-Length: 6",
        b"Content-Length: 5, 5",
        b"Content-Length: +5",
        b"Transfer-Encoding: gzip",
        b"Transfer-Encoding: chunked, chunked",
        b"Transfer-Encoding : chunked",
        b"X: a\nContent-Length: 5",
        b"X: a\rContent-Length: 5",
        b"Host: y",
        b"X: " + b"a" * 40000,
    ):
        reply = raw(node.port, b"POST /f HTTP/1.1\r\nHost: x\r\n" + fields + b"\r\n\r\n" + smuggled)
        assert re.findall(rb"HTTP/1.1 (\d+)", reply) in ([b"400"], [b"431"]), fields[:60]
    for request in (
        b"GET /f HTTP/1.1\r\n\r\n",
        b"POST /f HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n",
        b"GET /f HTTP/1.1\r\nHost: x\r\nContent-Length: 5\r\n\r\n",
    ):
        assert re.findall(rb"HTTP/1.1 (\d+)", raw(node.port, request + smuggled)) == [b"400"]
    assert not origin.requests


def test_an_http_1_0_client_sees_a_cut_body_as_a_reset(network, origin):
    node = network.node(mount=f"/={origin.url}")
    origin.add("/whole", File(BODY, chunked=True))
    assert raw(node.port, b"GET /whole HTTP/1.0\r\n\r\n").endswith(b"\r\n\r\n" + BODY)
    origin.add(
        "/cut", File(BODY, None, None, {"Cache-Control": "no-store"}, chunked=True, cut_after=999)
    )
    with pytest.raises(ConnectionResetError):
        raw(node.port, b"GET /cut HTTP/1.0\r\n\r\n")


def test_a_silent_or_dripping_client_is_dropped(network):
    node = network.node(idle_timeout="500ms")
    assert raw(node.port, b"") == b""
    with socket.create_connection(("127.0.0.1", node.port)) as link, pytest.raises(OSError):
        for _ in range(300):
            link.sendall(b"G")
            time.sleep(0.1)


def test_connect_is_tunnelled_to_allowed_ports_and_origins_only(network):
    nginx = network.start(Nginx(network.home))
    (nginx.root / "f").write_bytes(BODY)
    tls_port = int(nginx.tls_url.rsplit(":", 1)[1])

    def through(node):
        link = http.client.HTTPSConnection(
            "127.0.0.1", node.port, context=ssl.create_default_context(cafile=nginx.certificate)
        )
        link.set_tunnel("localhost", tls_port)
        link.request("GET", "/f", headers={"Connection": "close"})
        with link.getresponse() as reply:
            return reply.read()

    node = network.node(connect_port=tls_port)
    assert through(node) == BODY
    assert node.logged(1)[0]["outcome"] == "tunnel" and node.metric("store_objects") == 0
    for closed in (network.node(), network.node(connect_port=tls_port, allow_origin=None)):
        with pytest.raises(OSError, match="403"):
            through(closed)


def test_the_listener_speaks_tls(network, origin):
    certificate, key = make_certificate(network.home)
    node = network.node(http_cert=certificate, http_key=key, mount=f"/={origin.url}")
    origin.add("/f", File(BODY * 20))
    link = http.client.HTTPSConnection(
        "127.0.0.1", node.port, context=ssl.create_default_context(cafile=certificate)
    )
    for _ in range(3):
        link.request("GET", "/f")
        time.sleep(0.1)  # so that the node meets a full socket
        assert link.getresponse().read() == BODY * 20
    assert get(node.port, "/f").status == 0


def test_the_access_log_has_range_size_and_the_bytes_really_sent(network, origin):
    url = origin.add("/f", File(BODY, headers={"Content-Type": "a/b"}))
    big = origin.add("/big", File(BODY * 60))
    node = network.node()
    get(node.port, url, (10, 30))
    line = node.logged(1)[0]
    assert {**line, "time": 0, "duration_ms": 0} == {
        "time": 0,
        "client": "127.0.0.1",
        "protocol": "http",
        "method": "GET",
        "name": url,
        "status": 206,
        "range": "10-29",
        "size": len(BODY),
        "sent": 20,
        "duration_ms": 0,
        "outcome": "uri-miss",
        "from": {"stub": 0, "regional": 0, "core": 0, "origin": 20},
    }
    with socket.create_connection(("127.0.0.1", node.port)) as link:
        link.sendall(f"GET {big} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
        link.recv(1)
    assert node.logged(2)[1]["sent"] < node.logged(2)[1]["size"] / 2
    raw(node.port, b'GET /"\\\xff HTTP/1.0\r\n\r\n')
    assert node.logged(3)[2]["name"] == '/"\\\xff'

    tail = rf" range=10-29 size={len(BODY)} outcome=uri-miss\n"
    for form, pattern in (
        ("squid", rf"\d+\.\d\d\d +\d+ 127.0.0.1 TCP_MISS/206 20 GET {url} - HIER_DIRECT/- a/b"),
        (
            "combined",
            rf'127.0.0.1 - - \[\d\d/\w+/\d+:[\d:]+ \+0000\]'
            rf' "GET {url} HTTP/1.1" 206 20 "-" "a\\x22b"',
        ),
    ):
        node = network.node(access_log_format=form)
        log = node.home / "access.log"
        log.rename(node.home / "rotated")
        node.signal(signal.SIGHUP)
        eventually(log.exists)
        get(node.port, url, (10, 30), {"User-Agent": 'a"b'})
        eventually(log.read_text)
        assert re.fullmatch(pattern + tail, log.read_text())


def test_sigterm_lets_a_transfer_finish(network, origin):
    node = network.node()
    file = File(BODY, hold_after=1000)
    with ThreadPoolExecutor() as pool:
        transfer = pool.submit(get, node.port, origin.add("/f", file))
        eventually(lambda: origin.sent)
        node.signal(signal.SIGTERM)
        eventually(lambda: get(node.admin_port, "/healthz").status == 0)
        file.release.set()
        assert transfer.result().body == BODY
    assert node.stop(signal.SIGTERM) == 0


def test_if_match_for_a_newer_version_is_put_to_the_origin(port, origin):
    get(port, origin.add("/f", File(b"old")))
    url = origin.add("/f", File(b"new", etag='"v2"'))
    assert get(port, url, headers={"If-Match": '"v2"'}).body == b"new"


def test_an_http_1_0_client_sees_the_nodes_death_as_a_reset(network, origin):
    node, url = network.node(), origin.add("/f", File(noise(MIB), chunked=True, hold_after=1000))
    with socket.create_connection(("127.0.0.1", node.port), timeout=60) as link:
        link.sendall(f"GET {url} HTTP/1.0\r\n\r\n".encode())
        link.recv(1)
        node.stop()
        with pytest.raises(ConnectionResetError):
            while link.recv(65536):
                pass
