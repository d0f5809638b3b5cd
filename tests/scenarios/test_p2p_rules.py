"""Scripted peers through a real node: lies, stalls, the operator's rules, and Gnutella."""

import base64
import hashlib
import signal
import socket

from harness import MIB, File, command, eventually, get, noise
from harness.namespaces import OUTSIDE, read_exactly
from harness.peers import Swarm
from harness.uploads import upload

DATA = noise(3 * MIB + 5)


def from_seed(site, swarm, address):
    """Downloads the file, and tells how much of it the seed had to send."""
    before = swarm.served
    assert swarm.download(site.inside.connect(address)) == swarm.data
    return swarm.served - before


def ask(site, port, target, method="GET"):
    with site.gateway.entered():
        return get(port, target, method=method)


def test_allow_deny_and_purge(world):
    swarm, unlisted = Swarm(DATA), Swarm(DATA[1:])
    address, infohash = world.serve(swarm.seed), swarm.infohash.hex()
    site = world.site(p2p_allow=infohash.upper(), p2p_deadline="15s")
    names = [f"/urn:btih:{infohash}", "/sha256:" + hashlib.sha256(DATA).hexdigest()]

    def warm():
        before = site.metric("p2p_files_published_total")
        assert from_seed(site, swarm, address) == len(DATA)
        eventually(lambda: site.metric("p2p_files_published_total") > before)
        assert from_seed(site, swarm, address) == 0
        assert all(ask(site, site.node.port, name).body == DATA for name in names)

    from_seed(site, unlisted, world.serve(unlisted.seed))
    assert site.metric("p2p_excluded_connections_total") == 1
    assert site.metric("p2p_verified_bytes_total") == 0
    warm()
    with site.gateway.entered():
        purges = [command.report("purge", f"urn:btih:{infohash}", "--cache", site.node.address)
                  for _ in range(2)]
    assert [purge["nodes"][0]["objects"] for purge in purges] == [1, 0]
    assert all(ask(site, site.node.port, name).status == 404 for name in names)
    warm()
    site.restart_node(p2p_deny=infohash)
    assert all(ask(site, site.node.port, name).status == 404 for name in names)
    assert from_seed(site, swarm, address) == len(DATA)


def test_what_needed_credentials_is_lent_to_no_torrent(world):
    site = world.site(p2p_deadline="15s")
    ways = [("", {"Authorization": "Bearer t"}), ("", {"Cookie": "id=1"}),
            ("?X-Amz-Signature=abc", {}), ("", {})]
    swarms = [Swarm(noise(MIB, seed)) for seed in range(len(ways))]
    with site.gateway.entered():
        origin = world.network.origin()
        for number, (query, headers) in enumerate(ways):
            origin.files[f"/{number}"] = File(swarms[number].data)
            reply = get(site.node.port, f"{origin.url}/{number}{query}", headers=headers)
            assert reply.body == swarms[number].data
    public = "/sha256:" + hashlib.sha256(swarms[-1].data).hexdigest()
    assert ask(site, site.node.port, public).status == 200  # so the hasher has had its turn
    assert [from_seed(site, swarm, world.serve(swarm.seed)) for swarm in swarms] == [MIB] * 3 + [0]


def test_the_local_peer_hears_both_families_on_its_interface_only(world):
    swarm, site = Swarm(DATA), world.site(local_peer="lan")
    from_seed(site, swarm, world.serve(swarm.seed))
    eventually(lambda: site.metric("p2p_files_published_total") == 1)

    def announce(space, listener, group):
        host, port = listener.getsockname()[:2]
        with space.entered(), socket.socket(listener.family, socket.SOCK_DGRAM) as sender:
            sender.bind((host, 0))
            sender.sendto(b"BT-SEARCH * HTTP/1.1\r\nPort: %d\r\nInfohash: %s\r\n\r\n\r\n" % (
                port, swarm.infohash.hex().encode()), (group, 6771))

    with world.router.listen("10.101.0.1") as stranger:
        announce(world.router, stranger, "239.192.152.143")
        for host, group in ((site.host, "239.192.152.143"), (site.host6, "ff15::efc0:988f")):
            with site.inside.listen(host) as listener:
                announce(site.inside, listener, group)
                assert swarm.download(listener.accept()[0]) == DATA
    assert site.metric("p2p_connections_total", protocol="local-peer") == 2


def test_blocks_wait_nameless_across_a_restart_until_they_can_be_verified(world):
    swarm, parent = Swarm(DATA), world.parent()
    swarm.tells_metadata = False
    site, address = world.site(parent=parent.address), world.serve(swarm.seed)
    assert [from_seed(site, swarm, address) for _ in range(2)] == [len(DATA)] * 2
    assert site.metric("p2p_piece_lengths_inferred_total") == 1
    assert site.metric("p2p_uploaded_bytes_total") == 0
    assert ask(site, site.node.port, f"/urn:btih:{swarm.infohash.hex()}").status == 404
    site.restart_node()
    swarm.tells_metadata = True
    with site.inside.connect(address) as link:
        swarm.greet(link)
        eventually(lambda: site.metric("p2p_uploaded_bytes_total") == len(DATA))
    assert from_seed(site, swarm, address) == 0


def test_a_stalled_or_dead_parent_costs_only_the_deadline(world):
    swarm, parent = Swarm(DATA), world.parent()
    address = world.serve(swarm.seed)
    first, second = (world.site(parent=parent.address, p2p_deadline="1s") for _ in range(2))
    from_seed(first, swarm, address)
    eventually(lambda: first.metric("p2p_uploaded_bytes_total") == len(DATA))
    with second.inside.connect(address) as link:
        swarm.greet(link)
        eventually(lambda: second.metric("p2p_torrents_learned_total") == 1)
    parent.signal(signal.SIGSTOP)
    assert from_seed(second, swarm, address) == len(DATA)
    parent.stop()
    other = Swarm(DATA[7:])
    assert from_seed(second, other, world.serve(other.seed)) == len(other.data)


def test_a_parent_takes_only_what_it_has_verified_from_clients_that_it_admits(world):
    swarm = Swarm(DATA[:1000])

    def offer(node, info, data):
        return upload(node, swarm.infohash, info, data)

    node, name = world.network.node("regional"), f"/urn:btih:{swarm.infohash.hex()}"
    assert offer(node, b"", swarm.data) == "NOT_FOUND"
    assert offer(node, swarm.info.replace(b"1:f", b"1:g"), swarm.data) == "DATA_LOSS"
    assert offer(node, swarm.info, swarm.data[::-1]) == "DATA_LOSS"
    assert get(node.port, name).status != 200
    assert offer(node, b"", swarm.data) == "OK"
    assert get(node.port, name).body == swarm.data
    closed = world.network.node("regional", allow_client="10.0.0.0/8")
    assert offer(closed, swarm.info, swarm.data) == "PERMISSION_DENIED"


def test_gnutella_push_and_hit_over_real_sockets(world):
    site = world.site()
    urn = b"urn:sha1:" + base64.b32encode(hashlib.sha1(DATA).digest())
    request = b"GET /uri-res/N2R?%s HTTP/1.1\r\n\r\n" % urn
    push = b"GIV 7:0123456789abcdef0123456789abcdef/a file\n\n"
    with site.inside.listen(site.host) as listener:
        uploader = world.outside.connect(listener.getsockname())
        downloader = listener.accept()[0]
    with uploader, downloader:
        uploader.sendall(push)
        assert read_exactly(downloader, len(push)) == push
        for first in range(0, len(DATA), 50_000):
            part = DATA[first:first + 50_000]
            ranged = request[:-2] + b"Range: bytes=%d-\r\n\r\n" % first
            downloader.sendall(ranged)
            assert read_exactly(uploader, len(ranged)) == ranged
            reply = (b"HTTP/1.1 206 Partial\r\nContent-Length: %d\r\nContent-Range: bytes %d-%d/%d"
                     b"\r\n\r\n%s" % (len(part), first, first + len(part) - 1, len(DATA), part))
            uploader.sendall(reply)
            assert read_exactly(downloader, len(reply)) == reply
    eventually(lambda: site.metric("p2p_files_published_total") == 1)
    assert ask(site, site.node.port, "/" + urn.decode()).body == DATA
    site.restart_node()
    with world.outside.listen(OUTSIDE) as silent, site.inside.connect(silent.getsockname()) as link:
        link.sendall(request)
        reply = link.makefile("rb")
        assert b"200" in list(iter(reply.readline, b"\r\n"))[0]
        assert reply.read(len(DATA)) == DATA
    assert site.metric("p2p_cached_bytes_total", protocol="gnutella") == len(DATA)
