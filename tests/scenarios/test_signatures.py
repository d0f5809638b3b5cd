"""`tiercache get --trust`, against signatures that the real minisign makes."""

import hashlib
import subprocess

import pytest
from harness import MIB, File, command, get, noise

DATA = noise(3 * MIB + 7)


class Publisher:
    def __init__(self, folder, origin):
        folder.mkdir()
        self.folder, self.origin, self.key = folder, origin, folder / "key.pub"
        self.minisign("-G", "-W", "-p", self.key)

    def minisign(self, *arguments):
        subprocess.run(
            ["minisign", "-s", self.folder / "key.secret", *arguments],
            check=True,
            capture_output=True,
            timeout=60,
        )

    def sign(self, name, data, *options):
        (self.folder / name).write_bytes(data)
        self.minisign("-S", "-m", self.folder / name, *options)
        return self.folder / f"{name}.minisig"

    def serve(self, name, data, signature):
        for path, body in ((f"/{name}.minisig", signature), (f"/{name}", data)):
            url = self.origin.add(path, File(body, etag=f'"{hashlib.md5(body).hexdigest()}"'))
        return url

    def publish(self, name, data, *options):
        return self.serve(name, data, self.sign(name, data, *options).read_bytes())


@pytest.fixture
def publisher(network, origin):
    return Publisher(network.home / "publisher", origin)


@pytest.fixture
def node(network):
    return network.node()


def test_a_signed_file_arrives_and_a_second_time_needs_no_origin(publisher, node, origin, tmp_path):
    url, output = publisher.publish("a.tar", DATA), tmp_path / "out"
    other = Publisher(tmp_path / "other", origin).key
    windows_key = tmp_path / "windows.pub"
    windows_key.write_bytes(publisher.key.read_text().replace("\n", "\r\n").encode("utf-16"))
    for key in (publisher.key, publisher.key.read_text().split()[-1], windows_key):
        report = command.report(
            "get",
            url + "?a=1",
            "--trust",
            other,
            "--trust",
            key,
            "--cache",
            node.address,
            "-o",
            output,
        )
        assert output.read_bytes() == DATA and "\tfile:a.tar\thashed" in report["trusted_comment"]
    assert [request.path for request in origin.requests] == ["/a.tar.minisig?a=1", "/a.tar?a=1"]
    assert command.run("get", url, "--trust", publisher.key, "--direct", "-o", "-").stdout == DATA
    empty = publisher.publish("empty", b"", "-t", "release 1 \x1b[2J ")
    done = command.run(
        "get", empty, "--trust", publisher.key, "--cache", node.address, "-o", output
    )
    assert b"signed: release 1 \\x1b[2J" in done.stderr


def test_nothing_is_delivered_unless_the_publisher_signed_it(publisher, node, origin, tmp_path):
    signature = publisher.sign("f", DATA).read_bytes()
    forger = Publisher(tmp_path / "forger", origin)
    cases = [
        (DATA[:-1] + b"!", signature, "not those that were signed"),
        (DATA[:-1], signature, "not those that were signed"),
        (DATA, forger.sign("f", DATA).read_bytes(), forger.key.read_text().split()[-2]),
        (DATA, signature.replace(b"timestamp:1", b"timestamp:2"), "has been altered"),
        (b"old", publisher.sign("older", b"old").read_bytes(), 'was made for "older"'),
        (DATA, publisher.sign("f", DATA, "-l").read_bytes(), "legacy form"),
        (DATA, b"<html>", "not a minisign signature"),
        (DATA, b"", "not a minisign signature"),
        (DATA, DATA, "longer than 16 KiB"),
    ]
    output = tmp_path / "out"
    output.write_bytes(b"kept")
    for data, shown, complaint in cases:
        url = publisher.serve("f", data, shown)
        for where in (output, "-"):
            done = command.run(
                "get", url, "--trust", publisher.key, "--cache", node.address, "-o", where, code=9
            )
            assert complaint in done.stderr.decode() and done.stdout == b""
        assert output.read_bytes() == b"kept" and not command.leftovers(output)
    unsigned = origin.add("/unsigned", File(b"x"))
    done = command.run(
        "get", unsigned, "--trust", publisher.key, "--cache", node.address, "-o", "-", code=3
    )
    assert b"cannot get the signature" in done.stderr and done.stdout == b""


@pytest.mark.parametrize("cached", ["", ".minisig"])
def test_a_cache_that_holds_half_of_an_old_release_is_refreshed(publisher, node, cached):
    get(node.port, publisher.publish("latest", b"old") + cached)
    url = publisher.publish("latest", DATA)
    assert (
        command.run("get", url, "--trust", publisher.key, "--cache", node.address, "-o", "-").stdout
        == DATA
    )


def test_a_signature_from_elsewhere_and_a_resumed_download(
    publisher, node, network, origin, tmp_path
):
    signature, output = publisher.sign("other-name", DATA), tmp_path / "out"
    file = File(DATA, hold_after=MIB)
    trust = ["--trust", publisher.key, "--cache", node.address]
    url = origin.add("/f", file)
    command.kill_midway(output, MIB // 2, url, "--signature", signature, *trust)
    file.release.set()
    assert (
        command.report("get", url, "--signature", signature, "-o", output, *trust)["resumed_bytes"]
        > 0
    )
    assert output.read_bytes() == DATA

    elsewhere = network.origin()
    signature_url = elsewhere.add("/s", File(signature.read_bytes()))
    digest = "sha256:" + hashlib.sha256(DATA).hexdigest()
    done = command.run(
        "get", digest, "--signature", signature_url, "-H", "X-Api-Key: k", "-o", "-", *trust
    )
    assert done.stdout == DATA and "x-api-key" not in elsewhere.requests[0].headers


def test_what_cannot_be_verified_is_bad_usage(publisher, origin):
    url, key = publisher.publish("f", b"x"), publisher.key
    for arguments, complaint in [
        ([url, "--trust", ""], "empty"),
        ([url, "--trust", "RWQ"], "a public key or its file"),
        ([url, "--trust", publisher.folder / "key.secret"], "is not a minisign public key"),
        ([url, "--trust", key, "--range", "0-0"], "whole file"),
        ([url, "--signature", url], "without a key"),
        (["sha256:" + "0" * 64, "--trust", key], "must be named"),
    ]:
        assert (
            complaint
            in command.run("get", *arguments, "--direct", "-o", "-", code=2).stderr.decode()
        )
    assert not origin.requests
