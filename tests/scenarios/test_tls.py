"""Mutual TLS between nodes and for clients, and the script that makes the certificates."""

import concurrent.futures
import os
import socket
import ssl
import subprocess
import time

import pytest
from harness import BIN, MIB, Dns, File, cli, eventually, fetch, get, make_certificate, noise
from harness.authority import Authority, as_flags
from harness.namespaces import BACKBONE
from harness.peers import Swarm
from harness.processes import ROOT

DATA = noise(2 * MIB + 1)


@pytest.fixture
def authority(network):
    return Authority(network.home / "ca")


def try_get(node, url, options):
    return cli("get", url, "--cache", node.address, "-o", "/dev/null", *as_flags(options))


def shown_certificate(port):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_alpn_protocols(["h2", "http/1.1"])
    with context.wrap_socket(socket.create_connection(("127.0.0.1", port), timeout=30)) as link:
        return link.getpeercert(binary_form=True)


def der(path):
    return ssl.PEM_cert_to_DER_cert(path.read_text())


def test_three_tiers_found_through_dns_speak_mutual_tls(network, origin, authority):
    identity = authority.issue("node", "host.test", "127.0.0.1")
    core = network.node("core", **identity)
    dns = network.start(Dns(network.home, [("_tiercache._tcp.core.test", core.grpc_port, 0, 1)]))
    regional = network.node(
        "regional",
        parent="_tiercache._tcp.core.test",
        dns_server=dns.address,
        origin_fallback="off",
        **identity,
    )
    stub = network.node(parent=regional.address, origin_fallback="off", grpc_tls="off", **identity)
    url = origin.add("/f", File(DATA))
    assert fetch(stub.address, url)[0] == DATA
    assert core.metric("served_bytes_total") == len(DATA)
    data, report = fetch(regional.address, url, *as_flags(authority.issue("client", "ann")))
    assert data == DATA and report["from"]["regional"] == len(DATA)
    assert shown_certificate(core.grpc_port) == der(identity["tls_cert"])
    days_left = (core.metric("certificate_expiry_timestamp_seconds") - time.time()) / 86400
    assert 29 < days_left <= 30


def test_a_client_needs_a_certificate_from_the_authority(network, origin, authority):
    node = network.node(**authority.issue("node", "127.0.0.1"))
    url, trusting = origin.add("/f", File(b"x")), {"tls_ca": authority.certificate}
    stranger = Authority(network.home / "other").issue("admin", "eve")
    for options, hint in (
        ({}, "give --tls-ca"),
        (trusting, "need no --tls-cert?"),
        (stranger | trusting, "trust that of --tls-cert?"),
        (stranger, "a valid certificate from --tls-ca"),
    ):
        done = try_get(node, url, options)
        assert done.returncode == 7 and hint in done.stderr and done.stderr.count("\n") == 1
    assert not origin.requests

    options = authority.issue("client", "ann")
    from_environment = {f"TIERCACHE_{key.upper()}": str(path) for key, path in options.items()}
    subprocess.run(
        [BIN / "tiercache", "stat", url, "--cache", node.address],
        check=True,
        env=os.environ | from_environment,
        timeout=60,
    )
    lenient = network.node(grpc_tls="optional", **authority.issue("node", "127.0.0.1"))
    assert [try_get(lenient, url, options).returncode for options in (trusting, {})] == [0, 7]


@pytest.mark.parametrize("flaw", ["another name", "another authority", "plain text", "a client's"])
def test_a_child_takes_nothing_from_a_parent_that_does_not_prove_itself(
    network, origin, authority, flaw
):
    own = authority.issue("node", "child.test")
    identity = {
        "another name": lambda: authority.issue("node", "other.test"),
        "another authority": lambda: Authority(network.home / "other").issue("node", "127.0.0.1"),
        "plain text": dict,
        "a client's": lambda: authority.issue("client", "127.0.0.1"),
    }[flaw]()
    parent = network.node(
        "core", **identity | ({"tls_ca": authority.certificate} if identity else {})
    )
    child = network.node(parent=parent.address, origin_fallback="off", **own)
    assert get(child.port, origin.add("/f", File(b"x"))).status == 502
    assert not origin.requests and f"parent {parent.address}" in child.output()


def test_a_parent_without_tls_can_be_used_on_purpose(network, origin, authority):
    parent = network.node("core")
    child = network.node(
        parent=parent.address,
        origin_fallback="off",
        parent_tls="off",
        **authority.issue("node", "127.0.0.1"),
    )
    assert get(child.port, origin.add("/f", File(b"x"))).body == b"x"


def test_a_whole_authority_is_replaced_in_place_under_a_transfer(network, origin, authority):
    old = authority.issue("node", "127.0.0.1")
    new = Authority(network.home / "next").issue("node", "127.0.0.1")
    old_client = authority.issue("client", "ann") | {"tls_ca": new["tls_ca"]}
    serving = {"http_cert": old["tls_cert"], "http_key": old["tls_key"]}
    parent = network.node("core", **old, **serving)
    child = network.node(parent=parent.address, origin_fallback="off", **old)
    held, first = File(DATA, hold_after=MIB), der(old["tls_cert"])
    with concurrent.futures.ThreadPoolExecutor() as pool:
        reply = pool.submit(get, child.port, origin.add("/held", held))
        eventually(lambda: origin.sent >= MIB)

        old["tls_cert"].write_bytes(new["tls_cert"].read_bytes())
        eventually(lambda: "stay in force: the key in" in parent.output())
        assert shown_certificate(parent.grpc_port) == shown_certificate(parent.port) == first
        for name in ("tls_ca", "tls_key"):
            old[name].write_bytes(new[name].read_bytes())
        for node in (parent, child):
            eventually(lambda: shown_certificate(node.grpc_port) == der(new["tls_cert"]))
        assert shown_certificate(parent.port) == der(new["tls_cert"])
        held.release.set()
        assert reply.result().body == DATA
    url = origin.add("/after", File(b"x"))
    assert get(child.port, url).body == b"x"
    assert child.metric("parent_failures_total") == child.metric("fills_resumed_total") == 0
    assert try_get(parent, url, old_client).returncode == 7


def test_torrents_are_shared_over_tls(world, authority):
    identity = authority.issue("node", BACKBONE) | {"token_file": None}
    swarm, parent = Swarm(DATA), world.parent(**identity)
    address = world.serve(swarm.seed)
    first, second = (
        world.site(parent=parent.address, p2p_deadline="15s", **identity) for _ in range(2)
    )
    assert swarm.download(first.inside.connect(address)) == DATA
    eventually(lambda: first.metric("p2p_uploaded_bytes_total") == len(DATA))
    assert swarm.download(second.inside.connect(address)) == DATA
    assert second.metric("p2p_parent_bytes_total") > 0


def test_a_certificate_near_its_end_is_announced(network, authority):
    assert "expires in 47 hours" in network.node(
        **authority.issue("node", "a.test", days=2)
    ).output().replace("48 hours", "47 hours")


def test_mistakes_are_named_and_never_lead_to_plain_text(tmp_path):
    good = Authority(tmp_path / "ca").issue("node", "a.test")
    (tmp_path / "cut.pem").write_text(good["tls_cert"].read_text()[:300])
    (tmp_path / "token").write_text("# the network's\nshort-secret\n")
    for options, complaint in [
        (good | {"tls_key": make_certificate(tmp_path)[1]}, "is not that of the certificate"),
        (good | {"tls_key": good["tls_ca"]}, "no unencrypted private key"),
        (good | {"tls_cert": tmp_path / "cut.pem"}, "cut.pem holds no whole certificate"),
        ({"tls_cert": good["tls_cert"]}, "tls-cert needs tls-ca"),
        ({"tls_ca": good["tls_ca"]}, "needs tls-cert"),
        ({"grpc_tls": "mutual"}, "needs tls-cert"),
        ({"parent_tls": "on"}, "needs tls-ca"),
        ({"token_file": tmp_path / "token"}, "token:2: a token is"),
    ]:
        done = subprocess.run(
            [BIN / "tiercached", "--check-config", *as_flags(options)],
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert (
            done.returncode == 2 and complaint in done.stderr and "short-secret" not in done.stderr
        )


def test_the_script_keeps_its_authority_and_its_keys_private(tmp_path):
    def make(*arguments):
        return subprocess.run(
            [ROOT / "deploy/make-ca", tmp_path / "my ca", *arguments],
            capture_output=True,
            timeout=60,
        ).returncode

    folder = tmp_path / "my ca"
    assert make() == 0
    first = (folder / "ca.pem").read_bytes()
    assert [make(), make("node", "*.site.test", "10.0.0.1", "fd00::1"), make("admin", "ann")] == [
        0,
        0,
        0,
    ]
    for wrong in (
        ["node"],
        ["node", "a:7420"],
        ["node", "a", "b,DNS:c"],
        ["admin", "../x"],
        ["client", "CA"],
        ["client", "x/OU=tiercache-admin"],
        ["root", "x"],
        ["--days", "soon"],
    ):
        assert make(*wrong) == 2
    assert (folder / "ca.pem").read_bytes() == first
    assert {path.name: path.stat().st_mode & 0o777 for path in folder.iterdir()} == {
        f"{name}.{kind}": mode
        for name in ("ca", "any.site.test", "ann")
        for kind, mode in (("pem", 0o644), ("key", 0o600))
    }
    subprocess.run(
        [
            "openssl",
            "verify",
            "-x509_strict",
            "-purpose",
            "sslserver",
            "-verify_hostname",
            "a.site.test",
            "-verify_ip",
            "fd00::1",
            "-CAfile",
            folder / "ca.pem",
            folder / "any.site.test.pem",
        ],
        check=True,
    )
