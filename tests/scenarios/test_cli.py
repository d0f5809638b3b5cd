"""The tiercache command with real caches."""
import hashlib
import json
import os
import signal
import subprocess

import pytest
from harness import MIB, Dns, File, command, eventually, free_port, noise
from harness.command import report, run

DATA = noise(3 * MIB + 17)
DIGEST = hashlib.sha256(DATA).hexdigest()
SERVICE = "_tiercache._tcp.site.test"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_get_stat_and_ls(network, origin, out):
    stub, regional, _ = network.tiers()
    url = origin.add("/model.bin", File(DATA))
    cache = ["--cache", stub.address]
    assert report("ls", *cache) == []

    cold = report("get", url, "-o", out, "--sha256", DIGEST.upper(), *cache)
    assert out.read_bytes() == DATA
    assert cold == {"bytes": len(DATA), "content_id": f"sha256:{DIGEST}", "resumed_bytes": 0,
                    "from": {"stub": 0, "regional": 0, "core": 0, "origin": len(DATA)},
                    "stale": False, "cache": stub.address, "path": str(out),
                    "trusted_comment": None}
    assert b"all from stub" in run("get", url, "-o", out, *cache).stderr
    assert run("get", url, "-o", out, "-q", *cache).stderr == b""
    above = report("get", url, "-o", out, "--cache", regional.address)
    assert above["from"]["regional"] == len(DATA)

    eventually(lambda: report("stat", url, *cache)["content_id"] == f"sha256:{DIGEST}")
    facts = report("stat", url, *cache)
    assert facts["size"] == facts["cached_bytes"] == len(DATA) and facts["ttl_ms"] > 0
    assert {"name": "etag", "value": '"v1"'} in facts["headers"]
    assert facts["hops"][-1] == {"node": stub.home.name, "tier": "stub", "outcome": "hit"}
    assert b"3.0 MiB (100%)" in run("stat", url, *cache).stdout

    [listed] = report("ls", *cache)
    assert (listed["name"], listed["cached_bytes"]) == (url, len(DATA))
    assert report("ls", origin.url + "/other", *cache) == []
    assert run("ls", origin.url, *cache).stdout.split()[-1] == url.encode()
    assert run("get", f"sha256:{DIGEST}", "-o", "-", *cache).stdout == DATA


@pytest.mark.parametrize("direct", [[], ["--direct"]], ids=["cache", "direct"])
def test_ranges_and_odd_sizes(network, origin, out, direct):
    via = ["--cache", network.node().address, *direct]
    for path, file in {"/plain": File(DATA), "/no-ranges": File(DATA, ranges=False)}.items():
        url = origin.add(path, file)
        for text, expected in {"0-0": DATA[:1], "262143-262144": DATA[262143:262145],
                               "3MiB-": DATA[3 * MIB:], "-20": DATA[-20:], "-9MiB": DATA,
                               "3145700-9999999": DATA[3145700:]}.items():
            assert run("get", url, "--range", text, "-o", "-", *via).stdout == expected, text
        run("get", url, "--range", f"{len(DATA)}-", "-o", out, *via, code=5)
    for path, file in {"/empty": File(b""), "/chunked": File(DATA, chunked=True, ranges=False),
                       "/bare": File(DATA, etag=None)}.items():
        assert report("get", origin.add(path, file), "-o", out, *via)["bytes"] == len(file.body)
        assert out.read_bytes() == file.body


@pytest.mark.parametrize("direct", [[], ["--direct"]], ids=["cache", "direct"])
def test_failures_have_their_own_codes_and_leave_the_old_file(network, origin, out, direct):
    via = ["--cache", network.node().address, *direct]
    out.write_bytes(b"old")
    for url, options, code, words in [
        (origin.url + "/absent", [], 3, "404"),
        (origin.add("/secret", File(b"no", status=403)), [], 4, "403"),
        (origin.add("/broken", File(b"no", status=500)), [], 7, "500"),
        (f"http://127.0.0.1:{free_port()}/down", [], 7, "connect"),
        (origin.add("/file", File(DATA)), ["--sha256", "0" * 64], 9, DIGEST),
    ]:
        assert words in run("get", url, "-o", out, *options, *via, code=code).stderr.decode()
        assert out.read_bytes() == b"old" and command.leftovers(out) == []


def test_a_named_cache_is_never_bypassed(network, origin, out):
    url = origin.add("/file", File(DATA))
    down = f"127.0.0.1:{free_port()}"
    error = run("get", url, "-o", out, "--cache", down, code=7).stderr.decode()
    assert down in error and "refused" in error
    run("get", url, "-o", out, "--cache", network.node(allow_origin=None).address, code=4)
    assert origin.requests == []


def test_credentials_redirects_and_refresh_pass_through_a_cache(network, origin):
    cache = ["--cache", network.node().address, "-o", "-"]
    file = File(b"one")
    url = origin.add("/file", file)
    moved = origin.add("/moved", File(b"", status=302, headers={"Location": "/file"}))
    assert run("get", moved, *cache).stdout == run("get", url, *cache).stdout == b"one"
    file.body, file.etag = b"two", '"v2"'
    assert run("get", url, *cache).stdout == b"one"
    assert run("get", url, "--refresh", *cache).stdout == b"two"

    private = origin.add("/private", lambda call: call.reply(
        200, {}, call.headers.get("Authorization", "").encode()))
    assert run("get", private, "-H", "Authorization: Bearer x", *cache).stdout == b"Bearer x"
    assert run("get", private.replace("//", "//u:p%40:@"), *cache).stdout == b"Basic dTpwQDo="


@pytest.mark.parametrize("then", ["same cache", "another cache", "direct", "changed"])
def test_a_killed_download_resumes(network, origin, out, then):
    node = network.node()
    file = File(DATA, hold_after=2 * MIB)
    url = origin.add("/file", file)
    command.kill_midway(out, MIB, url, "--cache", node.address)
    file.release.set()
    if then == "changed":
        file.body, file.etag = noise(len(DATA), 2), '"v2"'
    address = node.address if then == "same cache" else network.node().address
    result = report("get", url, "-o", out, "--cache", address, *["--direct"] * (then == "direct"))
    assert out.read_bytes() == file.body
    assert result["resumed_bytes"] == 0 if then == "changed" else result["resumed_bytes"] >= MIB
    assert result["resumed_bytes"] + sum(result["from"].values()) == len(DATA)


@pytest.mark.parametrize("fate", ["dies", "freezes", "restarts"])
def test_a_download_outlives_its_cache(network, origin, out, fate):
    first = network.node()
    last = first if fate == "restarts" else network.node()
    dns = network.start(Dns(network.home, [(SERVICE, first.grpc_port, 1, 1),
                                           (SERVICE, last.grpc_port, 2, 1)]))
    file = File(DATA, hold_after=2 * MIB)
    with command.start("get", origin.add("/file", file), "-o", out, "--json", "--cache", SERVICE,
                       "--dns-server", dns.address, "--timeout", "3s", "--retries", "20",
                       stdout=subprocess.PIPE, stderr=subprocess.PIPE) as client:
        command.wait_for_part(out, MIB)
        if fate == "freezes":
            first.signal(signal.SIGSTOP)
        else:
            first.stop()
        if fate == "restarts":
            first.start()
        printed, warnings = client.communicate(timeout=100)
    file.release.set()
    assert client.returncode == 0 and out.read_bytes() == DATA, warnings
    assert json.loads(printed)["cache"] == f"host.test:{last.grpc_port}"
    assert b"trying" in warnings and b"starting again" not in warnings


def test_proxy_variables_are_ignored(network, origin):
    url = origin.add("/file", File(b"data"))
    proxy = f"http://127.0.0.1:{free_port()}"
    env = {name: proxy for name in ("http_proxy", "https_proxy", "all_proxy", "grpc_proxy")}
    for via in (["--direct"], ["--cache", network.node().address]):
        assert run("get", url, "-o", "-", *via, env=env).stdout == b"data"


@pytest.mark.parametrize("arguments, words", [
    ([], "a command is needed"),
    (["fetch"], "not a command"),
    (["get"], "NAME is required"),
    (["get", "files.test/x"], "must start with http://"),
    (["get", "sha256:12"], "wrong length"),
    (["get", f"sha256:{DIGEST}"], "needs a cache"),
    (["get", "URL", "--range", "9-1"], "ends before it starts"),
    (["get", "URL", "--range", "5"], "FIRST-LAST"),
    (["get", "URL", "--range", ""], "FIRST-LAST"),
    (["get", "URL", "--sha256", "abc"], "64 hex digits"),
    (["get", "URL", "--sha256", ""], "empty"),
    (["get", "URL", "--cache", "host"], "host:port"),
    (["get", "URL", "--dns-server", "dns.test:53"], "IP:PORT"),
    (["get", "URL", "--timeout", "soon"], "not a duration"),
    (["get", "URL", "--retries", "-1"], "--retries"),
    (["get", "URL", "-H", "hunter2"], "Name: value"),
    (["get", "URL", "-H", "A: hunter2\r\nB: c"], "line break"),
    (["get", "URL", "-H", "Range: bytes=0-1"], "cannot be set"),
    (["get", "URL", "--origin-ca", __file__], "no certificate"),
    (["get", "URL", "-o", ""], "empty"),
])
def test_bad_usage_names_the_cause(tmp_path, arguments, words):
    arguments = [f"http://127.0.0.1:{free_port()}/x" if one == "URL" else one for one in arguments]
    direct = ["--direct"] * ("get" in arguments)
    error = run(*arguments, *direct, code=2, cwd=tmp_path).stderr.decode()
    assert words in error and "hunter2" not in error
    assert os.listdir(tmp_path) == []
