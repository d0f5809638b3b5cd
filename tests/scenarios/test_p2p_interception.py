"""What any TCP connection can expect of an intercepting gateway."""

import signal
import socket
import struct
import subprocess
import threading

import pytest
from harness import BIN, MIB, eventually, noise
from harness.namespaces import INTERCEPT_PORT, OUTSIDE, OUTSIDE6, read_all, read_exactly
from harness.processes import ROOT


def pair(opener, acceptor, host):
    with acceptor.listen(host) as listener:
        near = opener.connect((host, listener.getsockname()[1]))
        far = listener.accept()[0]
    far.settimeout(60)
    return near, far


def state_of(gateway):
    return [gateway.run(*command.split()) for command in (
        "nft -s list ruleset", "ip -4 rule", "ip -6 rule", "ip -4 route show table all",
        "ip -6 route show table all dev lo")]


def test_up_and_down_are_idempotent_and_leave_the_rest_alone(world):
    site = world.bare_site()
    site.gateway.run("nft", "add table inet mine")
    site.gateway.ip("rule add fwmark 1 table 100")
    before = state_of(site.gateway)
    site.intercept("down")
    assert state_of(site.gateway) == before
    site.intercept("up")
    up = state_of(site.gateway)
    assert all(now != then for now, then in zip(up, before))
    site.intercept("up", "--refuse-utp")
    site.intercept("up")
    assert state_of(site.gateway) == up
    for _ in range(2):
        site.intercept("down")
        assert state_of(site.gateway) == before

    for arguments, cause in [("up --inside lan --outside eth9 --port 1", "no interface 'eth9'"),
                             ("up --inside=lan --outside=wan --port=65536", "--port"),
                             ("up --inside lan --outside lan --port 1", "the same"),
                             ("up --inside", "needs a value"), ("sideways", "unknown")]:
        with site.gateway.entered():
            done = subprocess.run([ROOT / "deploy/intercept", *arguments.split()],
                                  capture_output=True, text=True, check=False)
        assert done.returncode == 2 and cause in done.stderr
    assert state_of(site.gateway) == before


def test_the_rules_load_on_a_system_without_protocol_names(world):
    site = world.bare_site()
    hide = "[ ! -e /etc/protocols ] || mount --bind /dev/null /etc/protocols"
    site.gateway.run("unshare", "--mount", "sh", "-ec", hide + '; exec "$@"', "sh",
                     ROOT / "deploy/intercept", "up", "--inside=lan", "--outside=wan", "--port=1",
                     "--refuse-utp")
    assert "tproxy" in site.gateway.run("nft", "list table inet tiercache")


def test_each_end_sees_the_other_and_half_close_is_kept(world):
    site = world.site()
    data = noise(4 * MIB)
    ways = [(site.inside, world.outside, OUTSIDE), (site.inside, world.outside, OUTSIDE6),
            (world.outside, site.inside, site.host), (world.outside, site.inside, site.host6)]
    for way in ways:
        near, far = pair(*way)
        with near, far:
            assert far.getpeername() == near.getsockname()
            assert near.getpeername() == far.getsockname()
            far.sendall(b"220 the server speaks first\r\n")
            assert read_exactly(near, 3) == b"220"
            near.sendall(b"bye")
            near.shutdown(socket.SHUT_WR)
            assert read_all(far) == b"bye"
            sender = threading.Thread(target=lambda: (far.sendall(data), far.close()))
            sender.start()
            assert read_all(near).endswith(data)
            sender.join()
    assert site.metric("p2p_connections_total", protocol="unidentified") == 4
    assert site.metric("p2p_unidentified_bytes_total") == 4 * (len(data) + 32)
    eventually(lambda: site.metric("p2p_open_connections") == 0)


def test_openings_that_only_resemble_a_protocol_pass_unchanged(world):
    site = world.site()
    handshake = b"\x13BitTorrent protocol" + bytes(48)
    for opening in (b"\x13Bit", b"G", b"GET /get/it HTTP/1.0\r\n\r\n", handshake + b"\xff" * 99,
                    b"GIV 1:" + bytes(20000),
                    b"GET /uri-res/ HTTP/1.1\r\nContent-Length: 2\r\n\r\nab"):
        near, far = pair(site.inside, world.outside, OUTSIDE)
        with near, far:
            near.sendall(opening)
            assert read_exactly(far, len(opening)) == opening
            far.sendall(b"what?")
            far.close()
            assert read_all(near) == b"what?"


def test_resets_and_refusals_reach_the_other_end(world):
    site = world.site()
    near, far = pair(site.inside, world.outside, OUTSIDE)
    near.sendall(b"x")
    far.recv(1)
    far.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    far.close()
    with near, pytest.raises(ConnectionResetError):
        near.recv(1)
    with pytest.raises(ConnectionError), site.inside.connect((OUTSIDE, 9)) as link:
        link.recv(1)
    # Straight to the node's own port, it would otherwise connect to itself for ever.
    itself = ("127.0.0.1", INTERCEPT_PORT)
    with pytest.raises(ConnectionError), site.gateway.connect(itself) as link:
        link.recv(1)
    eventually(lambda: site.metric("p2p_open_connections") == 0)


def echoes(near, far):
    near.sendall(b"ping")
    far.sendall(read_exactly(far, 4))
    return read_exactly(near, 4) == b"ping"


def test_connections_flow_without_the_node_and_past_a_full_one(world):
    site = world.bare_site()
    site.intercept()
    early = pair(site.inside, world.outside, OUTSIDE)
    assert echoes(*early)
    site.start_node(max_connections=4, intercept=f"0.0.0.0:{INTERCEPT_PORT}")
    assert echoes(*early)
    links = [pair(site.inside, world.outside, OUTSIDE) for _ in range(4)]
    eventually(lambda: "pass by" in site.node.output())
    links += [pair(site.inside, world.outside, OUTSIDE) for _ in range(4)]
    assert all(echoes(*link) for link in links)
    assert site.metric("p2p_connections_total") == 4
    links.clear()
    eventually(lambda: echoes(*pair(site.inside, world.outside, OUTSIDE))
               and site.metric("p2p_connections_total") > 4)
    site.node.stop()
    assert echoes(*pair(site.inside, world.outside, OUTSIDE6))
    assert echoes(*pair(world.outside, site.inside, site.host))
    assert echoes(*early)


def test_a_node_that_dies_resets_and_one_that_stops_lets_transfers_finish(world):
    site = world.site()
    near, far = pair(site.inside, world.outside, OUTSIDE)
    assert echoes(near, far)
    site.node.stop()
    for end in (near, far):
        with end, pytest.raises(ConnectionResetError):
            end.recv(1)

    site.restart_node(drain_timeout="1m")
    near, far = pair(site.inside, world.outside, OUTSIDE)
    with near, far:
        site.node.signal(signal.SIGTERM)
        eventually(lambda: echoes(near, far)
                   and f":{INTERCEPT_PORT} " not in site.gateway.run("ss", "-ltn"))
        assert all(echoes(near, far) for _ in range(100))
        assert site.node.stop(signal.SIGTERM) == 0


# A home router's rules, with those of docs/p2p.md at the head of its input chain.
ROUTER = """
table inet router {
  chain intercepted {
    iifname "lan" accept
    ct state established,related accept
    ct status dnat accept
    drop
  }
  chain input {
    type filter hook input priority filter; policy drop
    meta mark & 0x400000 != 0 jump intercepted
    iifname "lo" accept
    meta l4proto ipv6-icmp accept
  }
  chain forward {
    type filter hook forward priority filter; policy drop
    jump intercepted
  }
  chain port_forwards {
    type nat hook prerouting priority dstnat
    iifname "wan" tcp dport 6881 dnat ip to 10.1.0.2
  }
  chain hide {
    type nat hook postrouting priority srcnat
    oifname "wan" masquerade
  }
}
"""


def test_a_gateway_keeps_its_nat_and_its_firewall(world):
    site = world.site()
    site.gateway.run("nft", "-f", "-", text=ROUTER)
    for intercepted in (True, False):
        for server, public in ((OUTSIDE, "10.101.0.2"), (OUTSIDE6, "fd00:101::2")):
            near, far = pair(site.inside, world.outside, server)
            assert echoes(near, far) and far.getpeername()[0] == public
        with site.inside.listen(site.host, 6881) as listener:
            near = world.outside.connect(("10.101.0.2", 6881))
            far = listener.accept()[0]
        assert echoes(near, far) and far.getpeername() == near.getsockname()
        with site.inside.listen(site.host) as closed, world.outside.entered():
            with pytest.raises(TimeoutError):
                socket.create_connection(closed.getsockname(), timeout=0.3)
        if intercepted:
            assert site.metric("p2p_connections_total") == 3
            site.node.stop()


def test_http_that_the_front_end_would_break_is_spliced(world):
    site = world.site(intercept_protocol="http", allow_origin=OUTSIDE)
    for server, fields in ((OUTSIDE, b"Cookie: %s\r\nUpgrade: websocket\r\n" % (b"c" * 2000)),
                           (OUTSIDE, b"authorization: NTLM abc\r\n"), (OUTSIDE6, b"")):
        near, far = pair(site.inside, world.outside, server)
        request = b"GET / HTTP/1.1\r\nHost: h\r\n%s\r\n" % fields
        with near, far:
            near.sendall(request)
            assert read_exactly(far, len(request)) == request
            assert echoes(near, far)


def test_plain_http_is_cached_and_a_forged_host_cannot_poison_it(world):
    asked = []

    def server(body):
        def handle(link):
            if link.recv(4096):
                asked.append(body)
                link.sendall(b"HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\nETag: \"1\"\r\n"
                             b"Connection: close\r\nContent-Length: 4\r\n\r\n" + body)
        return handle

    def fetch(address):
        with site.inside.connect(address) as link:
            link.sendall(b"GET /f HTTP/1.1\r\nHost: %s:%d\r\nConnection: close\r\n\r\n" % (
                honest[0].encode(), honest[1]))
            return read_all(link)[-4:]

    honest = world.serve(server(b"real"))
    site = world.site(intercept_protocol="http", allow_origin="10.0.0.0/8")
    with world.router.serve("10.200.0.1", server(b"fake"), honest[1]) as forger:
        for _ in range(2):
            assert fetch(forger.getsockname()) == b"fake"
            assert fetch(honest) == b"real"
        forger.shutdown(socket.SHUT_RDWR)
    assert asked == [b"fake", b"real", b"fake"]
    assert site.metric("p2p_connections_total", protocol="http") == 2


@pytest.mark.parametrize("flag, value, cause", [
    ("--intercept", "7423", "not IP:PORT"), ("--intercept-protocol", "edonkey", "not one of"),
    ("--p2p-deny", "abc", "not an infohash"), ("--p2p-deadline", "1m", "at most 15s")])
def test_bad_settings_are_named(flag, value, cause):
    done = subprocess.run([BIN / "tiercached", "--check-config", flag, value], capture_output=True,
                          text=True, check=False, timeout=60)
    assert done.returncode == 2 and flag[2:] in done.stderr and cause in done.stderr
