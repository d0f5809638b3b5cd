"""The tiercache command with origins alone, and the kinds of output that it writes."""
import contextlib
import json
import os
import pty
import resource
import signal
import stat
import subprocess

import pytest
from harness import MIB, Dns, File, Ftp, Nginx, command, free_port, noise
from harness.command import leftovers

DATA = noise(2 * MIB + 5)
OTHER = noise(len(DATA), 2)
LONG_AGO = "Mon, 01 Jan 2001 00:00:00 GMT"


@pytest.fixture
def out(tmp_path):
    (tmp_path / "downloads").mkdir()
    return tmp_path / "downloads" / "out"


def get(url, output, *options, **more):
    return command.run("get", "--direct", url, "-o", output, *options, **more)


def report(url, output, *options):
    return command.report("get", "--direct", url, "-o", output, *options)


def publish(server, data, modified=1e9):
    (server.root / "file").write_bytes(data)
    os.utime(server.root / "file", (modified, modified))


def fill_the_disk_midway(url, out, *options):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (MIB, MIB))

    assert b"File too large" in get(url, out, *options, code=10, preexec_fn=limit).stderr
    assert not out.exists()


@pytest.mark.parametrize("kind", ["https", "http by date", "ftp"])
def test_real_servers_resume_only_the_same_version(network, out, kind):
    server = network.start(Ftp(network.home) if kind == "ftp"
                           else Nginx(network.home, "etag off;" * (kind != "https")))
    url = (server.tls_url if kind == "https" else server.url) + "/file"
    options = ["--origin-ca", server.certificate] if kind == "https" else []
    publish(server, DATA)
    assert get(url, "-", "--range", "7-70000", *options).stdout == DATA[7:70001]
    assert command.report("stat", "--direct", url, *options)["size"] == len(DATA)
    get(url + ".absent", out, *options, code=3)

    fill_the_disk_midway(url, out, *options)
    assert report(url, out, *options)["resumed_bytes"] > 0 and out.read_bytes() == DATA
    for modified, data in enumerate([OTHER, DATA[:100]], 1):
        out.unlink()
        fill_the_disk_midway(url, out, *options)
        publish(server, data, 1e9 + modified)
        assert report(url, out, *options)["resumed_bytes"] == 0 and out.read_bytes() == data


def test_an_unknown_certificate_is_refused(network, out):
    nginx = network.start(Nginx(network.home))
    assert b"certificate" in get(nginx.tls_url + "/file", out, code=7).stderr


def test_an_ftp_file_that_changes_midway_fails(network):
    ftp = network.start(Ftp(network.home))
    publish(ftp, DATA)
    with command.start("get", "--direct", ftp.url + "/file", "-o", "-",
                       stdout=subprocess.PIPE) as client:
        client.stdout.read(1)
        os.utime(ftp.root / "file", (2e9, 2e9))
        client.stdout.read()
        assert client.wait(60) == 6


def test_an_ftp_password_is_used_and_never_shown(network, out):
    ftp = network.start(Ftp(network.home, "-u", "ann", "-P", "hunter2"))
    publish(ftp, b"data")
    url = ftp.url.replace("//", "//ann:hunter2@")
    assert get(url + "/file", "-").stdout == b"data"
    assert b"hunter2" not in get(url + "/absent", out, code=3).stderr


@pytest.mark.parametrize("ranges", [True, False])
def test_a_cut_reply_continues_under_if_range(origin, ranges):
    url = origin.add("/file", File(DATA, cut_after=MIB, ranges=ranges))
    assert get(url, "-").stdout == DATA
    asked = origin.requests[1].headers
    assert (asked["range"], asked["if-range"]) == (f"bytes={MIB}-{len(DATA) - 1}", '"v1"')


@pytest.mark.parametrize("validators", [
    {"etag": None},
    {"etag": 'W/"v1"', "headers": {"Last-Modified": LONG_AGO}},
    {"etag": None, "headers": {"Last-Modified": "Fri, 01 Jan 2100 00:00:00 GMT"}},
], ids=["none", "weak", "not older than the reply"])
def test_without_a_strong_validator_nothing_is_resumed(origin, out, validators):
    file = File(DATA, cut_after=MIB, **validators)
    url = origin.add("/file", file)
    get(url, out, "--retries", "0", code=7)
    assert leftovers(out) == []
    file.cut_after = MIB
    assert b"cannot be resumed" in get(url, "-", "--retries", "1", code=7).stderr
    file.cut_after = MIB
    get(url, out)
    assert out.read_bytes() == DATA
    assert not any("range" in request.headers for request in origin.requests)


@pytest.mark.parametrize("headers", [
    {"ETag": '"v2"', "Content-Range": f"bytes {MIB}-{len(DATA) - 1}/{len(DATA)}"},
    {"ETag": '"v1"', "Content-Range": f"bytes {MIB}-{len(DATA) - 1}/{len(DATA) + 1}"},
    {"ETag": '"v1"', "Content-Range": f"bytes {MIB + 1}-{len(DATA) - 1}/{len(DATA)}"},
    {"ETag": '"v1"', "Content-Range": "bytes -/"},
    {"Content-Range": f"bytes {MIB}-{len(DATA) - 1}/{len(DATA)}"},
], ids=["if-range ignored", "another size", "another offset", "malformed", "no validator"])
def test_a_doubtful_range_is_not_appended(origin, headers):
    first = File(DATA, cut_after=MIB)
    url = origin.add("/file", lambda call: call.reply(206, headers, OTHER[MIB:])
                     if "Range" in call.headers else first(call))
    code = 7 if headers["Content-Range"].startswith(("bytes -", f"bytes {MIB + 1}")) else 6
    assert get(url, "-", "--retries", "1", code=code).stdout == DATA[:MIB]


def test_a_silent_origin_times_out(origin, out):
    file = File(DATA, hold_after=100)
    error = get(origin.add("/file", file), out, "--timeout", "0.5", "--retries", "0", code=8).stderr
    file.release.set()
    assert b"silent for 0.5 s" in error


def test_redirects_keep_credentials_from_other_origins(network, origin, out):
    def to(location):
        return File(b"moved", status=302, headers={"Location": location})

    other = network.origin()
    origin.add("/second", to(other.add("/file", File(b"data"))))
    url = origin.add("/first", to("second")).replace("//", "//u:p@")
    assert get(url, "-", "-H", "X-Token: secret").stdout == b"data"
    assert all({"x-token", "authorization"} <= set(one.headers) for one in origin.requests)
    assert not {"x-token", "authorization"} & set(other.requests[0].headers)
    assert b"too many redirects" in get(origin.add("/loop", to("/loop")), out, code=7).stderr
    assert b"bad redirect" in get(origin.add("/x", to(f"file://{__file__}")), out, code=7).stderr


def test_origins_are_looked_up_at_the_named_dns_server(network, origin, out):
    dns = ["--dns-server", network.start(Dns(network.home, [])).address]
    origin.add("/file", File(b"data"))
    env = {"LOCALDOMAIN": "test"}
    assert get(f"http://host.test:{origin.port}/file", "-", *dns, env=env).stdout == b"data"
    assert b"has no address" in get("http://absent.test/", out, *dns, env=env, code=7).stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_headers_come_from_a_file(origin, out, encoding):
    url = origin.add("/file", File(b"data"))
    out.write_bytes("# mine\r\nX-One: a: b \r\n\r\nx-two:2".encode(encoding))
    get(url, "-", "-H", f"@{out}")
    assert origin.requests[0].headers.items() >= {"x-one": "a: b", "x-two": "2"}.items()
    out.write_bytes("A: b\n\nsecret\n".encode(encoding))
    assert b"line 3" in get(url, "-", "-H", f"@{out}", code=2).stderr


@pytest.mark.parametrize("path, name", [
    ("/a/my%20file.bin?x=/y", "my file.bin"),
    ("/a/", "index.html"),
    ("/..%2Fescape", "..%2Fescape"),
    ("/bell%07", "bell%07"),
    ("/" + "n" * 255, "n" * 255),
], ids=["decoded", "none", "slash", "control", "longest"])
def test_a_directory_gets_a_file_named_after_the_url(origin, out, path, name):
    origin.add(path.split("?")[0], File(b"data"))
    assert report(origin.url + path, out.parent)["path"] == str(out.parent / name)
    command.run("get", "--direct", origin.url + path, cwd=out.parent)
    assert os.listdir(out.parent) == [name]


def test_a_replaced_file_keeps_its_mode_and_its_links(origin, out):
    url = origin.add("/file", File(b"data"))
    link = out.with_name("link")
    link.symlink_to(out.name)
    get(url, link)
    out.write_bytes(b"old")
    out.chmod(0o700)
    get(url, link)
    assert link.is_symlink() and out.read_bytes() == b"data"
    assert stat.S_IMODE(out.stat().st_mode) == 0o700


def test_a_planted_link_is_not_written_through(origin, out):
    victim = out.with_name("victim")
    victim.write_bytes(b"mine")
    for plant in (os.symlink, os.link):
        for suffix in ("part", "resume"):
            trap = out.with_name(f"out.tiercache-{suffix}")
            plant(victim, trap)
            get(origin.add("/file", File(b"data")), out, code=10)
            assert victim.read_bytes() == b"mine"
            trap.unlink()


def test_fifos_devices_and_descriptors_are_written_in_place(origin, out):
    url = origin.add("/file", File(DATA))
    os.mkfifo(out)
    with command.start("get", "--direct", url, "-o", out) as client:
        assert out.read_bytes() == DATA and client.wait(60) == 0
    assert out.is_fifo()
    assert report(url, "/dev/null")["bytes"] == len(DATA)
    assert stat.S_ISCHR(os.stat("/dev/null").st_mode)
    assert b"No space left" in get(url, "/dev/full", code=10).stderr

    piped = get(url, "-", "--json")
    assert piped.stdout == DATA and json.loads(piped.stderr)["path"] is None
    log = out.with_name("log")
    log.write_bytes(b"before")
    with open(log, "ab") as opened:
        get(url, "/dev/stdout", stdout=opened)
        get(url, f"/dev/fd/{opened.fileno()}", pass_fds=[opened.fileno()])
    assert log.read_bytes() == b"before" + 2 * DATA


def test_an_unwritable_output_fails_before_any_request(out):
    for path in (out / "file", f"{out}/"):
        assert b"No such file" in get(f"http://127.0.0.1:{free_port()}/x", path, code=10).stderr


def test_a_terminal_gets_a_progress_bar(origin, out):
    file = File(DATA, hold_after=len(DATA) // 2 + 1)
    screen, terminal = pty.openpty()
    shown = b""
    with command.start("get", "--direct", origin.add("/file", file), "-o", out, stderr=terminal,
                       env={"TERM": "xterm"}) as client, open(screen, "rb", 0) as reader:
        os.close(terminal)
        with contextlib.suppress(OSError):
            while part := reader.read(4096):
                shown += part
                if b" 50% [###" in shown:
                    file.release.set()
        assert client.wait(60) == 0
    assert b"1.0 MiB of 2.0 MiB" in shown and shown.endswith(b"(direct)\r\n")
    assert b"\r" not in get(origin.url + "/file", out).stderr
