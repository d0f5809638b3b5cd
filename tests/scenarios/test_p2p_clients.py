"""Real libtorrent, aria2 and Transmission behind an intercepting gateway."""

import base64
import hashlib
import shutil

import pytest
from harness import MIB, File, command, eventually, get, noise
from harness.namespaces import OUTSIDE6

pytest.importorskip("libtorrent")
from harness.torrent_clients import Torrent  # noqa: E402

ONE = {"one.bin": noise(8 * MIB + 12345)}
MANY = {"many/a": noise(5 * MIB + 1, 2), "many/b/empty": b"", "many/b/tiny": noise(100, 3),
        "many/c": noise(70_000, 4), "many/d": noise(3 * MIB, 5)}


def by_name(site, name):
    with site.gateway.entered():
        return get(site.node.port, f"/{name}")


@pytest.mark.parametrize("kind, files, piece_length", [
    ("v1", MANY, 256 << 10), ("padded", MANY, 1 << 20), ("hybrid", MANY, 256 << 10),
    ("v2", MANY, 64 << 10), ("v2", ONE, 16 << 10)], ids=["v1", "padded", "hybrid", "v2", "v2-deep"])
def test_a_second_download_stays_inside_and_the_files_get_names(world, kind, files, piece_length):
    site, torrent = world.site(), Torrent(world, files, kind, piece_length)
    assert torrent.share_outside(site, lambda: torrent.warm(site)) > 1
    assert torrent.share_outside(site, lambda: torrent.with_libtorrent(site.inside)) <= 0.05
    assert site.metric("p2p_failed_hashes_total") == 0
    contents = [data for data in files.values() if data]
    eventually(lambda: site.metric("p2p_files_published_total") == len(contents))
    for data in contents:
        assert by_name(site, "sha256:" + hashlib.sha256(data).hexdigest()).body == data
        sha1 = base64.b32encode(hashlib.sha1(data).digest()).decode()
        assert by_name(site, "urn:sha1:" + sha1).body == data


def test_magnets_ipv6_calls_from_outside_and_restarts(world):
    site, torrent = world.site(), Torrent(world, ONE)
    torrent.with_libtorrent(site.inside, magnet=True)
    eventually(lambda: site.metric("p2p_verified_bytes_total") == torrent.size)
    site.restart_node()
    for how in ({"magnet": True}, {"peer": (OUTSIDE6, torrent.peer[1])},
                {"called_at": site.host}):
        assert torrent.share_outside(
            site, lambda: torrent.with_libtorrent(site.inside, **how)) <= 0.05, how


def test_outside_peers_are_never_served_from_the_cache(world):
    site, torrent = world.site(), Torrent(world, ONE)
    torrent.warm(site)
    seed = torrent.start_seed(site.inside, torrent.home)
    before = site.metric("p2p_relayed_bytes_total")
    torrent.with_libtorrent(world.outside, peer=(site.host, seed.port))
    assert site.metric("p2p_relayed_bytes_total") - before > torrent.size
    assert site.metric("p2p_cached_bytes_total") == 0


def test_a_private_torrent_is_never_served(world):
    """Its clients keep the info dictionary to themselves, so nothing can be verified."""
    site, torrent = world.site(), Torrent(world, ONE, private=True)
    for _ in range(2):
        assert torrent.share_outside(site, lambda: torrent.with_libtorrent(site.inside)) > 1
    assert site.metric("p2p_relayed_bytes_total") > 2 * torrent.size
    assert site.metric("p2p_verified_bytes_total") == 0


@pytest.mark.skipif(not shutil.which("aria2c"), reason="aria2 is not installed")
def test_aria2(world):
    site, torrent = world.site(), Torrent(world, MANY)
    torrent.with_aria2(site.inside)  # it opens with an encrypted handshake
    assert site.metric("p2p_unidentified_bytes_total") > torrent.size
    torrent.seed.session.apply_settings({"in_enc_policy": 2})  # refused, so it falls back
    torrent.with_aria2(site.inside)
    eventually(lambda: site.metric("p2p_verified_bytes_total") == torrent.size)
    assert torrent.share_outside(site, lambda: torrent.with_aria2(site.inside)) <= 0.05


@pytest.mark.skipif(not shutil.which("transmission-daemon"), reason="Transmission is not installed")
def test_transmission(world):
    files = {name: data for name, data in MANY.items() if data}  # it makes no empty ones
    site, torrent = world.site(), Torrent(world, files)
    plain = {"encryption": 0, "utp-enabled": False}
    torrent.with_transmission(site.inside, plain)
    eventually(lambda: site.metric("p2p_verified_bytes_total") == torrent.size)
    assert torrent.share_outside(
        site, lambda: torrent.with_transmission(site.inside, plain)) <= 0.05


def test_refusing_utp_brings_default_libtorrent_to_the_cache(world):
    site, torrent = world.site(), Torrent(world, ONE)
    torrent.warm(site)
    assert torrent.share_outside(site, lambda: torrent.with_libtorrent(site.inside, {})) > 1
    site.intercept("up", "--refuse-utp")
    assert torrent.share_outside(site, lambda: torrent.with_libtorrent(site.inside, {})) <= 0.05


@pytest.mark.parametrize("kind", ["v1", "v2", "hybrid"])
def test_other_sites_are_served_through_the_parent(world, kind):
    core = world.parent()
    east, west = world.parent(parent=core.address), world.parent(parent=core.address)
    first, second = (world.site(parent=node.address, p2p_deadline="15s") for node in (east, west))
    torrent = Torrent(world, MANY, kind)
    torrent.warm(first)
    with world.backbone.entered():
        eventually(lambda: core.metric("p2p_verified_bytes_total") >= torrent.size)
    assert torrent.share_outside(second, lambda: torrent.with_libtorrent(second.inside)) <= 0.05
    assert second.metric("p2p_parent_bytes_total") >= torrent.size
    assert second.metric("p2p_uploaded_bytes_total") == 0

    # A client with default settings, and no peer but the node, which itself starts with nothing.
    third = world.bare_site()
    third.start_node(intercept="off", local_peer="lan", parent=west.address, p2p_deadline="15s")
    torrent.with_libtorrent(third.inside, {}, alone=True)
    assert third.metric("p2p_cached_bytes_total", protocol="local-peer") >= torrent.size
    torrent.with_libtorrent(third.inside, {}, alone=True, magnet=True)


def test_a_purge_at_one_site_removes_a_torrent_and_its_files_from_the_tree(world):
    parent = world.parent()
    first, second = (world.site(parent=parent.address, p2p_deadline="15s") for _ in range(2))
    torrent = Torrent(world, MANY, "hybrid")
    name = "sha256:" + hashlib.sha256(MANY["many/a"]).hexdigest()
    torrent.warm(first)
    with world.backbone.entered():
        eventually(lambda: parent.metric("p2p_files_published_total") == 4)
    assert torrent.share_outside(second, lambda: torrent.with_libtorrent(second.inside)) <= 0.05
    eventually(lambda: second.metric("p2p_files_published_total") == 4)
    with first.gateway.entered():
        report = command.report("purge", f"urn:btih:{torrent.infohash}", "--wait", "30s",
                                "--cache", first.node.address)
    assert [node["state"] for node in report["nodes"]] == ["purged"] * 3
    assert [by_name(site, name).status for site in (first, second)] == [404, 404]
    assert torrent.share_outside(second, lambda: torrent.with_libtorrent(second.inside)) > 1


def test_a_file_cached_over_http_serves_torrents_and_they_serve_each_other(world):
    site = world.site(p2p_deadline="15s")
    with site.gateway.entered():
        origin = world.network.origin()
        for name, data in (("one", ONE["one.bin"]), ("decoy", noise(len(ONE["one.bin"]), 9))):
            origin.files[f"/{name}"] = File(data)
            assert get(site.node.port, f"{origin.url}/{name}").body == data
            assert by_name(site, "sha256:" + hashlib.sha256(data).hexdigest()).status == 200
    for kind in ("v1", "v2"):
        torrent = Torrent(world, ONE, kind)
        assert torrent.share_outside(site, lambda: torrent.with_libtorrent(site.inside)) <= 0.05

    published = site.metric("p2p_files_published_total")
    Torrent(world, MANY, "v1", 64 << 10).warm(site)
    eventually(lambda: site.metric("p2p_files_published_total") >= published + 4)
    other = Torrent(world, MANY, "hybrid", 512 << 10)
    assert other.share_outside(site, lambda: other.with_libtorrent(site.inside)) <= 0.05
    assert site.metric("p2p_failed_hashes_total") == 0


@pytest.mark.parametrize("kind, piece_length", [("v1", 256 << 10), ("v2", 16 << 10)])
def test_the_local_peer_gives_a_default_client_a_file_from_http(world, kind, piece_length):
    site, data = world.bare_site(), ONE["one.bin"]
    site.start_node(intercept="off", local_peer="lan")
    with site.gateway.entered():
        origin = world.network.origin()
        origin.files["/one"] = File(data)
        assert get(site.node.port, f"{origin.url}/one").body == data
    assert by_name(site, "sha256:" + hashlib.sha256(data).hexdigest()).status == 200
    torrent = Torrent(world, ONE, kind, piece_length)
    torrent.with_libtorrent(site.inside, {}, alone=True)
    site.restart_node()
    torrent.with_libtorrent(site.inside, {}, alone=True, magnet=True)
