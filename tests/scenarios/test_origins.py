"""Real origins over HTTP, TLS and FTP, and the guard on their addresses."""

import os
import signal
import time

import pytest
from harness import MIB, ONE_CPU, File, Ftp, Nginx, cli, fetch, get, make_certificate, noise

BODY = noise(2 * MIB + 5)
REFRESH = {"Cache-Control": "max-age=0"}


def test_https_is_verified_and_connections_are_reused(network):
    nginx = network.start(Nginx(network.home))
    for number in range(6):
        (nginx.root / str(number)).write_bytes(BODY[number:])
    refusal = cli("get", f"{nginx.tls_url}/0", "-o", "-", "--cache", network.node().address)
    assert refusal.returncode != 0 and "certificate" in refusal.stderr
    stranger = network.node(origin_ca=make_certificate(network.home)[0])
    assert get(stranger.port, f"{nginx.tls_url}/0").status == 502

    node = network.node(origin_ca=nginx.certificate, prefix=ONE_CPU)
    for number in range(6):
        assert (
            fetch(node.address, f"{(nginx.tls_url, nginx.url)[number % 2]}/{number}")[0]
            == BODY[number:]
        )
    assert len({request[4] for request in nginx.requests()}) == 2
    gateway = nginx.tls_url.replace("https:/", "/https")
    assert "hit" in get(node.port, f"{gateway}/0").cache_status[0]


def test_a_large_file_over_http2_keeps_to_a_slow_readers_pace(network):
    nginx = network.start(Nginx(network.home))
    (nginx.root / "f").write_bytes(BODY * 20)
    node = network.node(origin_ca=nginx.certificate, capacity="8MiB")
    assert get(node.port, f"{nginx.tls_url}/f").body == BODY * 20
    assert node.metric("fills_resumed_total") == 0


def test_proxy_variables_are_ignored(network, origin):
    trap = network.origin()
    variables = ["env", *(f"{kind}_proxy={trap.url}" for kind in ("http", "https", "all", "grpc"))]
    core = network.node("core", prefix=variables)
    stub = network.node(parent=core.address, origin_fallback="off", prefix=variables)
    assert get(stub.port, origin.add("/f", File(b"x"))).body == b"x"
    assert not trap.requests


def test_ftp_has_ranges_by_rest_and_versions_by_mdtm_and_size(network):
    ftp = network.start(Ftp(network.home))
    stub = network.tiers()[0]
    file, url = ftp.root / "a file", f"{ftp.url}/a%20file"
    file.write_bytes(BODY)
    os.utime(file, (1e9, 1e9))
    assert fetch(stub.address, url, "--range", "1000-300999")[0] == BODY[1000:301000]
    body, report = fetch(stub.address, url)
    assert (body, report["from"]["stub"]) == (BODY, 300000)
    assert "REST 1000" in ftp.output() and "REST 301000" in ftp.output()

    transfers = ftp.output().count("<- RETR")
    assert get(stub.port, url, headers=REFRESH).body == BODY
    assert ftp.output().count("<- RETR") == transfers
    file.write_bytes(BODY[::-1])
    assert get(stub.port, url, headers=REFRESH).body == BODY[::-1]

    (ftp.root / "empty").touch()
    assert fetch(stub.address, f"{ftp.url}/empty")[0] == b""
    assert b"a file" in get(stub.port, f"{ftp.url}/").body
    assert get(stub.port, f"{ftp.url}/missing").status == 404
    assert get(stub.port, f"{ftp.url}/missing/f").status == 404


def test_an_ftp_server_that_answers_before_the_node_looks_is_heard(network):
    ftp = network.start(Ftp(network.home))
    try:
        os.sched_setscheduler(ftp.process.pid, os.SCHED_FIFO, os.sched_param(1))
    except PermissionError:
        pytest.skip("it needs real-time priority")
    node = network.node(prefix=ONE_CPU, origin_timeout="5s")
    os.sched_setaffinity(ftp.process.pid, os.sched_getaffinity(node.process.pid))
    (ftp.root / "a file").touch()
    for _ in range(3):
        assert b"a file" in get(node.port, f"{ftp.url}/", headers=REFRESH).body
    assert ftp.output().count("<- LIST") == 3 and "<- PASV" not in ftp.output()


def test_a_halting_ftp_server_is_waited_for_and_a_silent_one_is_not(network):
    ftp = network.start(Ftp(network.home))
    (ftp.root / "f").write_bytes(BODY[:1000])
    os.utime(ftp.root / "f", (1e9, 1e9))
    ftp.stop()
    slowly = ("import runpy, time, pyftpdlib.handlers as h; push = h.FTPHandler.push; "
              "h.FTPHandler.push = lambda *given: time.sleep(0.15) or push(*given); "
              "runpy.run_module('pyftpdlib', run_name='__main__')")
    ftp.command = [ftp.command[0], "-c", slowly, *ftp.command[3:]]
    ftp.start()
    reply = get(network.node().port, f"{ftp.url}/f")
    assert reply.body == BODY[:1000] and reply.first_byte > 1
    ftp.signal(signal.SIGSTOP)
    assert get(network.node(origin_timeout="1s").port, f"{ftp.url}/f").status == 504


def test_what_an_ftp_login_fetched_is_not_shared(network):
    ftp = network.start(Ftp(network.home, "-u", "user", "-P", "secret"))
    (ftp.root / "f").write_bytes(BODY)
    node = network.node()
    assert fetch(node.address, ftp.url.replace("//", "//user:secret@") + "/f")[0] == BODY
    assert get(node.port, f"{ftp.url}/f").status == 401
    assert node.metric("store_objects") == 0


def test_loopback_origins_are_refused_unless_named(network, origin):
    url = origin.add("/f", File(b"x"))
    ftp = network.start(Ftp(network.home))
    node = network.node(allow_origin=None)
    for host in ("127.0.0.1", "localhost", "2130706433", "0x7f.1", "[::ffff:127.0.0.1]"):
        reply = get(node.port, f"http://{host}:{origin.port}/f")
        assert reply.status == 403 and b"--allow-origin" in reply.body, host
    assert get(node.port, f"{ftp.url}/f").status == 403
    assert not origin.requests
    for rule in ("127.0.0.1", f"127.0.0.1:{origin.port}"):
        assert get(network.node(allow_origin=rule).port, url).body == b"x"


def test_a_mount_opens_its_own_origin_and_no_redirect_leads_past_the_guard(network, origin):
    inner = network.origin()
    secret = inner.add("/f", File(b"secret"))
    origin.add("/f", File(b"x"))
    origin.add("/away", File(b"", status=302, headers={"Location": secret}))
    origin.add("/moved", File(b"", status=301, headers={"Location": secret}))
    node = network.node(allow_origin=None, mount=f"/m={origin.url}")
    assert get(node.port, "/m/f").body == b"x"
    assert get(node.port, "/m/away").status == 403
    assert cli("get", f"{origin.url}/moved", "-o", "-", "--cache", node.address).returncode != 0
    assert not inner.requests


def test_an_ftp_file_that_is_rewritten_within_its_second_is_not_mixed(network):
    ftp, node = network.start(Ftp(network.home)), network.node()
    old, new = noise(MIB, 1), noise(MIB, 2)
    time.sleep(1.02 - time.time() % 1)
    (ftp.root / "f").write_bytes(old)
    assert get(node.port, f"{ftp.url}/f", (0, 1000)).body == old[:1000]
    (ftp.root / "f").write_bytes(new)
    assert get(node.port, f"{ftp.url}/f").body == new


def test_an_http_2_reply_without_a_length_is_revalidated(network, origin):
    body = noise(MIB)
    origin.add("/f", File(body, chunked=True, max_age=0))
    relay = (
        f"location / {{ proxy_pass {origin.url}; proxy_buffering off; proxy_http_version 1.1; }}"
    )
    nginx = network.start(Nginx(network.home, relay))
    node = network.node(origin_ca=nginx.certificate)
    for _ in range(2):
        assert get(node.port, f"{nginx.tls_url}/f").body == body
    assert origin.sent == len(body)
