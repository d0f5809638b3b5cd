"""Clients that stall or leave cost bounded bytes, and hold nobody else up."""

import contextlib
import socket
import ssl
import threading
import time

import pytest
from harness import MIB, File, Nginx, cli, eventually, get, make_certificate, noise


def ask(node, url):
    link = socket.socket()
    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16384)
    link.settimeout(60)
    link.connect(("127.0.0.1", node.port))
    link.sendall(f"GET {url} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n".encode())
    link.recv(1)
    return link


def when_still(measure):
    """The measure, once it has stopped changing."""
    last = None
    while (value := measure()) != last:
        last = value
        time.sleep(0.7)
    return value


def queued_in_kernel(*links):
    """The bytes in the queues at both ends of these connections."""
    ends = {frozenset(f"{end[1]:04X}" for end in (link.getsockname(), link.getpeername()))
            for link in links}
    with open("/proc/net/tcp") as table:
        rows = [line.split() for line in table][1:]
    return sum(int(size, 16) for row in rows if frozenset((row[1][-4:], row[2][-4:])) in ends
               for size in row[4].split(":"))


@pytest.mark.parametrize("with_parent", [False, True])
def test_upstream_sends_at_most_8_mib_beyond_what_a_client_takes(network, with_parent):
    nginx = network.start(Nginx(network.home))
    (nginx.root / "f").write_bytes(noise(MIB) * 96)
    core = network.node("core") if with_parent else None
    stub = network.node(parent=core.address if core else None)
    with ask(stub, f"{nginx.url}/f") as link:
        taken = 0
        while taken < 48 * MIB:  # at full speed, so that every window has grown
            taken += len(link.recv(MIB))
        when_still(lambda: stub.metric("upstream_bytes_total"))
    sent = stub.logged(1)[0]["sent"]
    crossed = core.logged(1)[0]["sent"] if core else stub.metric("upstream_bytes_total")
    assert sent < crossed <= sent + 9 * MIB, "one MiB may be waiting for the client's socket"


def test_less_is_read_ahead_of_what_is_not_stored(network, origin):
    node = network.node()
    with ask(node, origin.add("/f", File(noise(32 * MIB), headers={"Cache-Control": "no-store"}))):
        assert when_still(lambda: node.metric("upstream_bytes_total")) < 3.5 * MIB


def test_an_upload_to_a_stalled_origin_does_not_pile_up_in_a_parent(network):
    core = network.node("core")
    stub = network.node(parent=core.address, origin_fallback="off")
    block, sent = noise(MIB), [0]

    def upload(link):
        with contextlib.suppress(OSError):
            while True:
                link.sendall(block)
                sent[0] += len(block)

    with socket.create_server(("127.0.0.1", 0)) as origin, \
            socket.create_connection(("127.0.0.1", stub.port)) as link:
        link.sendall(b"PUT http://127.0.0.1:%d/f HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n"
                     % (origin.getsockname()[1], 1 << 40))
        origin.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        threading.Thread(target=upload, args=(link,), daemon=True).start()
        with origin.accept()[0] as sink:
            taken = 0
            while taken < 128 * MIB:  # at full speed, so that every window has grown
                taken += len(sink.recv(MIB))
            assert when_still(lambda: sent[0]) - taken - queued_in_kernel(link, sink) < 4 * MIB
        link.shutdown(socket.SHUT_RDWR)


def test_a_fill_ends_with_the_client_that_gives_up_on_it(network, origin):
    node = network.node()
    with ask(node, origin.add("/f", File(noise(16 * MIB), rate=4 * MIB))) as link:
        taken = 0
        while taken < MIB:
            taken += len(link.recv(MIB))
    node.settle()
    assert node.metric("upstream_bytes_total") < node.logged(1)[0]["sent"] + 2 * MIB


def test_a_slow_client_is_not_held_against_the_parent(network, origin):
    body = noise(32 * MIB)
    core = network.node("core", idle_timeout="500ms")
    stub = network.node(parent=core.address)
    with ask(stub, origin.add("/f", File(body))) as link:
        time.sleep(2.5)
        assert b"".join(iter(lambda: link.recv(MIB), b"")).endswith(body)
    assert stub.metric("parent_failures_total") == 0 and origin.sent == len(body)


@pytest.mark.parametrize("control", ["no-store", "max-age=60"])
def test_a_dripping_fill_ends_once_its_client_has_left(network, origin, control):
    def drip(call):
        call.begin(200, {"Cache-Control": control, "Transfer-Encoding": "chunked"})
        for _ in range(3000):
            call.write(b"data: x\n\n", chunked=True)
            time.sleep(0.1)

    node = network.node()
    ask(node, origin.add("/events", drip)).close()
    eventually(lambda: node.metric("active_fills") == 0)
    assert get(node.port, origin.add("/f", File(b"x"))).status == 200


@pytest.mark.parametrize("tls", [False, True])
def test_more_slow_clients_than_the_memory_has_fills_for_take_turns(network, tls):
    nginx, body = network.start(Nginx(network.home)), noise(5 * MIB)
    (nginx.root / "f").write_bytes(body)
    certificate, key = make_certificate(network.home)
    node = network.node(memory="16MiB", capacity="1GiB",
                        **{"http_cert": certificate, "http_key": key} if tls else {})
    links = []
    for number in range(80):
        link = socket.socket()
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        link.settimeout(100)
        link.connect(("127.0.0.1", node.port))
        if tls:
            context = ssl.create_default_context(cafile=certificate)
            link = context.wrap_socket(link, server_hostname="localhost")
        link.sendall(f"GET {nginx.url}/f?{number} HTTP/1.0\r\n\r\n".encode())
        links.append(link)
    assert all(link.recv(12).endswith(b" 200") for link in links)
    eventually(lambda: node.metric("buffer_bytes") < 32 * MIB)
    for link in links:
        with link, link.makefile("rb") as reply:
            assert reply.read().endswith(b"\r\n\r\n" + body)
    assert node.metric("upstream_bytes_total") < 1.5 * len(links) * len(body)


def test_files_end_promptly_while_many_transfers_are_open(network, origin):
    node, held = network.node(origin_timeout="60s"), []
    for number in range(40):
        held.append(ask(node, origin.add(f"/{number}", File(bytes(1000), hold_after=10))))
    for size in (40_000, 100_000, 250_000):
        began = time.monotonic()
        assert get(node.port, origin.add(f"/f{size}", File(noise(size)))).body == noise(size)
        assert time.monotonic() - began < 30


def test_stalled_clients_keep_their_bytes_while_the_memory_goes_to_other_files(network, origin):
    node, body = network.node(memory="32MiB"), noise(2 * MIB)
    url = origin.add("/hot", File(body))
    for _ in range(8):  # which makes its blocks worth lending
        assert get(node.port, url).body == body
    with contextlib.ExitStack() as stack:
        links = [stack.enter_context(ask(node, url)) for _ in range(64)]
        eventually(lambda: node.metric("zero_copy_bytes_total") > 0)
        assert cli("purge", url, "--cache", node.address).returncode == 0
        for link in links[::2]:
            link.close()
        for seed in range(1, 13):
            other = noise(4 * MIB, seed)
            assert get(node.port, origin.add(f"/{seed}", File(other))).body == other
        for link in links[1::2]:
            assert link.makefile("rb").read().partition(b"\r\n\r\n")[2] == body
