"""Who may read, who may do more, what is kept secret, and the limits."""

import base64
import concurrent.futures
import contextlib
import hashlib
import socket

import grpc
import pytest
from harness import MIB, File, cli, eventually, get, noise, raw
from harness.authority import Authority
from harness.peers import Swarm
from harness.uploads import NO_PROXY, upload

TOKEN, NEXT_TOKEN = "0123456789abcdef-old", "0123456789abcdef-new"


def offer(node, identity=None, **metadata):
    """The status of an upload that is in order."""
    swarm = Swarm(b"data")
    return upload(node, swarm.infohash, swarm.info, swarm.data, identity, **metadata)


def statuses(node, host, url):
    """Of the HTTP front end, the admin port and gRPC, for a client at the node's own `host`."""

    def status(port, target):
        with socket.create_connection((host, port), timeout=60) as link:
            link.sendall(f"GET {target} HTTP/1.0\r\n\r\n".encode())
            return int(link.recv(100).split()[1])

    done = cli("stat", url, "--cache", f"{host}:{node.grpc_port}", "--dns-server", "127.0.0.1:9")
    return status(node.port, url), status(node.admin_port, "/metrics"), done.returncode


def everywhere(node):
    """Restarts the node on every address of its namespace."""
    node.stop()
    for key in ("grpc", "http", "admin"):
        node.options[key] = node.options[key].replace("127.0.0.1", "0.0.0.0")
    node.start()
    return node


def test_every_port_admits_private_clients_only_unless_told_otherwise(world, network):
    private, public = "10.9.0.1", "203.0.113.1"
    machine = world.namespace()
    machine.ip(*(f"address add {address}/32 dev lo" for address in (private, public)))
    with machine.entered():
        url = network.origin().add("/f", File(b"x"))
        default = everywhere(network.node(allow_origin=["127.0.0.1", private]))
        assert statuses(default, private, url) == (200, 200, 0)
        assert statuses(default, public, url) == (403, 403, 4)
        for host in (private, public):
            own_port = get(default.port, f"http://{host}:{default.admin_port}/")
            assert own_port.status == 403 and b"own port" in own_port.body
        listed = everywhere(network.node(allow_client=f"{public}/24"))
        assert statuses(listed, public, url) == (200, 200, 0)
        assert statuses(listed, private, url) == statuses(listed, "127.0.0.1", url) == (403, 403, 4)


def test_strangers_cannot_use_up_the_connections(network, origin):
    node = network.node(allow_client="127.0.0.1/32", max_connections=2)
    url = origin.add("/f", File(b"x"))
    with contextlib.ExitStack() as stack:
        for port, count in ((node.port, 40), (node.grpc_port, 100), (node.admin_port, 300)):
            for _ in range(count):
                link = stack.enter_context(
                    socket.create_connection(("127.0.0.1", port), 30, ("127.0.0.2", 0)))
            assert link.recv(1) == b""
        assert statuses(node, "127.0.0.1", url) == (200, 200, 0)


def test_a_mounts_password_is_not_echoed_and_gateway_pages_are_sandboxed(network, origin):
    node = network.node(mount=f"/m=http://alice:secret@127.0.0.1:{origin.port}")
    origin.add("/echo", lambda call: call.reply(200, {}, str(call.headers).encode()))

    def reply(method, target):
        return raw(node.port, f"{method} {target} HTTP/1.0\r\n\r\n".encode())

    password = base64.b64encode(b"alice:secret")
    assert password in reply("GET", "/m/echo")
    traced = reply("TRACE", "/m/echo")
    assert traced.startswith(b"HTTP/1.1 200") and password not in traced
    sandbox = b"Content-Security-Policy: sandbox"
    assert sandbox in reply("GET", f"/http/127.0.0.1:{origin.port}/echo")
    assert sandbox not in reply("GET", "/m/echo")


def test_an_inside_host_that_is_not_admitted_is_only_spliced(world):
    swarm = Swarm(noise(MIB))
    site = world.site(allow_client="127.0.0.0/8")
    assert swarm.download(site.inside.connect(world.serve(swarm.seed))) == swarm.data
    assert site.metric("p2p_connections_total", protocol="unidentified") == 1
    assert site.metric("p2p_connections_total", protocol="bittorrent") == 0


def test_an_upload_from_another_host_needs_the_token(world):
    swarm, parent = Swarm(noise(MIB)), world.parent()
    address = world.serve(swarm.seed)

    def verified():
        with world.backbone.entered():
            return parent.metric("p2p_verified_bytes_total")

    stranger, member = world.site(parent=parent.address, token_file=None), world.site(
        parent=parent.address
    )
    swarm.download(stranger.inside.connect(address))
    eventually(lambda: "needs a token" in stranger.node.output())
    assert verified() == 0
    swarm.download(member.inside.connect(address))
    eventually(lambda: verified() == MIB)


def test_tokens_are_checked_and_can_be_rotated(network):
    tokens = network.home / "tokens"
    tokens.write_bytes(f"# rotated yearly\r\n{TOKEN}\r\n".encode("utf-16"))
    node = network.node(token_file=tokens, trust_loopback="off")
    assert offer(node, authorization=f"Bearer {TOKEN}") == "OK"
    for wrong in ("", "Bearer ", f"Bearer {TOKEN[:-1]}", f"Bearer {NEXT_TOKEN}", TOKEN):
        assert offer(node, authorization=wrong) == "PERMISSION_DENIED"
    tokens.write_text(f"another-token-of-16\n{NEXT_TOKEN}\n")
    eventually(lambda: offer(node, authorization=f"Bearer {NEXT_TOKEN}") == "OK")
    assert offer(node, authorization=f"Bearer {TOKEN}") == "PERMISSION_DENIED"
    assert "0123456789abcdef" not in node.output()


def test_a_clients_certificate_only_reads(network):
    authority = Authority(network.home / "ca")
    node = network.node(trust_loopback="off", **authority.issue("node", "127.0.0.1"))
    assert {
        role: offer(node, authority.issue(role, "tiercache-admin"))
        for role in ("client", "admin", "node")
    } == {"client": "PERMISSION_DENIED", "admin": "OK", "node": "OK"}


def test_loopback_vouches_for_no_browser_and_no_proxy(network):
    node = network.node()
    assert offer(node) == "OK"
    for header in ("origin", "sec-fetch-site", "via", "x-forwarded-for"):
        assert offer(node, **{header: "x"}) == "PERMISSION_DENIED"


def test_the_status_page_does_not_answer_to_a_name_that_was_rebound(network):
    node = network.node(admin_host="Cache.Example.test")

    def status(host, path="/"):
        return get(node.admin_port, path, headers={"Host": host}).status

    for host in (
        "localhost:1",
        "127.0.0.1",
        "[::1]:7422",
        "cache.example.TEST.:80",
        socket.gethostname(),
    ):
        assert status(host) == 200
    for host in ("rebound.test", "localhost.rebound.test:7422", "127.0.0.1.rebound.test", "[::1"):
        assert status(host) == 403
    assert status("scraped.test", "/metrics") == status("probed.test", "/healthz") == 200


def test_a_node_does_not_lead_to_its_own_ports_or_to_a_neighbours_admin_port(network, origin):
    neighbour, node = network.node(), network.node()
    node.stop()
    node.options |= {
        "connect_port": [node.grpc_port, node.admin_port, origin.port],
        "mount": f"/self=http://127.0.0.1:{node.admin_port}",
    }
    node.start()
    child = network.node(parent=node.address, origin_fallback="off")

    def connect(host, port):
        request = f"CONNECT {host}:{port} HTTP/1.1\r\nHost: x\r\n\r\nGET / HTTP/1.0\r\n\r\n"
        return int(raw(node.port, request.encode()).split()[1])

    assert connect("127.0.0.1", origin.port) == 200
    for port in (node.admin_port, node.grpc_port):
        redirect = origin.add(
            f"/to{port}", File(b"", status=302, headers={"Location": f"http://127.0.0.1:{port}/"})
        )
        assert get(node.port, "/" + redirect.replace(":/", "")).status == 403
        for host in ("127.0.0.1", "localhost", "[::ffff:127.0.0.1]"):
            assert connect(host, port) == 403
            for way in (f"http://{host}:{port}/", f"/http/{host}:{port}/"):
                assert [
                    get(through.port, way, method=method).status
                    for through in (node, child)
                    for method in ("GET", "POST")
                ] == [403] * 4
    assert get(node.port, "/self/healthz").status == 403
    reply = get(node.port, f"http://127.0.0.1:{neighbour.admin_port}/")
    assert reply.status == 403 and b"through a cache" in reply.body


def test_no_kind_of_request_from_a_child_reaches_what_its_parent_forbids(network, origin):
    allowed = network.origin()
    parent = network.node("core", allow_origin=f"127.0.0.1:{allowed.port}")
    url = origin.add("/f", File(b"x"))
    child = network.node(parent=parent.address, origin_fallback="off", mount=f"/m={origin.url}")
    detour = allowed.add("/detour", File(b"", status=307, headers={"Location": url}))
    for target in (url, "/m/f", "/" + detour.replace(":/", "")):
        assert (
            get(child.port, target).status == get(child.port, target, method="HEAD").status == 403
        )
    assert get(child.port, url, method="PUT", body=b"y").status == 403
    assert cli("stat", url, "--refresh", "--cache", child.address).returncode == 4
    assert allowed.requests and not origin.requests


@pytest.mark.parametrize("form", ["json", "squid", "combined"])
def test_secrets_stay_out_of_logs_listings_and_errors(network, origin, form):
    logging = {"log_level": "debug", "access_log_format": form}
    parent = network.node("core", **logging)
    with_password = origin.url.replace("//", "//ann:SECRET@")
    node = network.node(parent=parent.address, mount=f"/m={with_password}", **logging)
    public = {"Cache-Control": "public, max-age=60"}
    origin.add("/f", File(b"x", headers=public))
    origin.add("/cut", File(noise(MIB), cut_after=1000, headers=public))
    origin.add("/moved", File(b"", status=302, headers={"Location": "/f?X-Amz-Signature=SECRET"}))
    origin.add("/broken", lambda call: setattr(call, "close_connection", True))
    headers = {
        "Authorization": "Bearer SECRET",
        "Cookie": "id=SECRET",
        "Referer": f"{origin.url}/?token=SECRET",
    }
    shown = []
    for path in ("/f", "/cut", "/moved", "/broken", "/missing", "/f\x01"):
        signed = f"{path}?a=1&X-Amz-Signature=SECRET"
        for name in (origin.url + signed, with_password + path):
            for command in (["get", "-o", "/dev/null", "--retries", "0"], ["stat", "--json"]):
                done = cli(*command, name, "--cache", node.address)
                shown += [done.stdout, done.stderr]
        for target in (
            origin.url + signed,
            with_password + path,
            "/m" + signed,
            "/nowhere" + signed,
        ):
            lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
            shown.append(
                raw(node.port, f"GET {target} HTTP/1.0\r\n{lines}\r\n".encode())
                .decode("latin-1")
                .replace("Location: /f?X-Amz-Signature=SECRET", "")
            )
    for one in (node, parent):
        shown += [
            cli("ls", "--json", "--cache", one.address).stdout,
            get(one.admin_port, "/metrics").body.decode(),
        ]
        assert "/f?..." in shown[-2]
        eventually(lambda: "/missing?..." in (one.home / "access.log").read_text())
        shown += [one.output(), (one.home / "access.log").read_text()]
    for text in shown:
        assert "SECRET" not in text and base64.b64encode(b"ann:SECRET").decode() not in text
    digest = "/sha256:" + hashlib.sha256(b"private").hexdigest()
    assert get(node.port, origin.add("/p", File(b"private")), headers=headers).status == 200
    assert get(node.port, digest).status == 404


def test_heads_and_ranges_are_limited(network, origin):
    node, url = network.node(), origin.add("/f", File(noise(1000)))
    for port, target in ((node.port, url), (node.admin_port, "/healthz")):
        assert [
            get(port, target, headers={"X": "x" * size}).status for size in (32_000, 33_000)
        ] == [200, 431]
    assert [
        get(
            node.port,
            url,
            headers={"Range": "bytes=" + ",".join(f"{9 * i}-{9 * i}" for i in range(count))},
        ).status
        for count in (64, 65)
    ] == [206, 416]
    done = cli(
        "stat",
        url,
        "--cache",
        node.address,
        "-H",
        "A: " + "x" * 100_000,
        "-H",
        "B: " + "x" * 100_000,
    )
    assert done.returncode == 2 and "192 KiB" in done.stderr


def test_connections_and_calls_are_limited(network, origin):
    node, held = network.node(max_connections=1), File(noise(MIB), hold_after=1)
    url = origin.add("/f", File(b"x"))
    with concurrent.futures.ThreadPoolExecutor() as pool:
        with socket.create_connection(("127.0.0.1", node.port)):
            waiting = pool.submit(get, node.port, url)
            eventually(lambda: "can take no more connections" in node.output())
            assert not concurrent.futures.wait([waiting], 0.3).done
        assert waiting.result().status == 200
        first = pool.submit(
            cli, "get", origin.add("/held", held), "--cache", node.address, "-o", "/dev/null"
        )
        eventually(lambda: len(origin.requests) == 2)
        assert "--max-connections" in cli("stat", url, "--cache", node.address).stderr
        held.release.set()
        assert first.result().returncode == 0


def test_grpc_connections_are_limited(network):
    node = network.node(max_connections=1)
    with contextlib.ExitStack() as held:
        for _ in range(1 + 64):
            held.enter_context(socket.create_connection(("127.0.0.1", node.grpc_port)))
        assert cli("ls", "--cache", node.address, "--timeout", "500ms").returncode == 8
    eventually(lambda: cli("ls", "--cache", node.address).returncode == 0)


def test_an_idle_connection_is_closed_on_every_port(network):
    node = network.node(idle_timeout="300ms")
    secured = network.node(
        idle_timeout="300ms", **Authority(network.home / "ca").issue("node", "127.0.0.1")
    )
    for port in (node.port, node.admin_port, node.grpc_port, secured.grpc_port):
        raw(port, b"")  # it raises if the connection is kept
    with grpc.insecure_channel(node.address, NO_PROXY) as channel:
        states = []
        channel.subscribe(states.append, try_to_connect=True)
        eventually(
            lambda: states[-2:] == [grpc.ChannelConnectivity.READY, grpc.ChannelConnectivity.IDLE]
        )
