"""Real BitTorrent clients, confined to a World, with every way of finding strangers off."""

from __future__ import annotations

import itertools
import json
import socket
import struct
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import libtorrent as lt  # type: ignore[import]

from .namespaces import OUTSIDE, Namespace, Site, World
from .processes import Process, eventually

CONFINED: dict[str, Any] = {"enable_dht": False, "enable_upnp": False, "enable_natpmp": False,
                            "dht_bootstrap_nodes": ""}
PLAIN_TCP = {"enable_outgoing_utp": False, "enable_lsd": False}
FLAGS = {"v1": lt.create_torrent.v1_only, "v2": lt.create_torrent.v2_only, "hybrid": 0,
         "padded": lt.create_torrent.v1_only | lt.create_torrent.canonical_files}
_ports = itertools.count(2000)


class Libtorrent:
    def __init__(self, space: Namespace, settings: Mapping[str, Any]) -> None:
        self.port = next(_ports)
        addresses = f"0.0.0.0:{self.port},[::]:{self.port}"
        with space.entered():
            self.session = lt.session({"listen_interfaces": addresses, **CONFINED, **settings})
        eventually(self.session.is_listening)

    def add(self, parameters: Any, folder: Path) -> Any:
        parameters.save_path = str(folder)
        parameters.flags &= ~(lt.torrent_flags.auto_managed | lt.torrent_flags.paused)
        return self.session.add_torrent(parameters)

    def close(self) -> None:
        self.session = None


class Torrent:
    """A torrent of `files`, seeded by libtorrent on the outside, with a tracker that names it."""

    def __init__(self, world: World, files: Mapping[str, bytes], kind: str = "v1",
                 piece_length: int = 256 << 10, private: bool = False) -> None:
        self.world, self.files = world, files
        self.size = sum(len(data) for data in files.values())
        self.home = self.folder()
        for name, data in files.items():
            (self.home / name).parent.mkdir(parents=True, exist_ok=True)
            (self.home / name).write_bytes(data)
        layout = lt.file_storage()
        lt.add_files(layout, str(self.home / next(iter(files)).split("/")[0]))
        creator = lt.create_torrent(layout, piece_length, FLAGS[kind])
        creator.set_priv(private)
        lt.set_piece_hashes(creator, str(self.home))
        self.metainfo = creator.generate()
        hashes = lt.torrent_info(self.metainfo).info_hashes()
        self.infohash = str(hashes.v2 if kind == "v2" else hashes.v1)
        self.seed = self.start_seed(world.outside, self.home)
        self.peer = (OUTSIDE, self.seed.port)
        self.path = self.home / "tracked.torrent"
        tracker = "http://%s:%d/announce" % world.serve(self.track)
        self.path.write_bytes(lt.bencode({**self.metainfo, b"announce": tracker}))

    def folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.world.network.home))

    def parameters(self) -> Any:
        parameters = lt.add_torrent_params()
        parameters.ti = lt.torrent_info(self.metainfo)
        return parameters

    def start_seed(self, space: Namespace, folder: Path) -> Libtorrent:
        seed = Libtorrent(space, {"enable_lsd": False, "allow_multiple_connections_per_ip": True})
        self.world.cleanup.callback(seed.close)
        handle = seed.add(self.parameters(), folder)
        eventually(lambda: handle.status().is_seeding)
        return seed

    def track(self, link: socket.socket) -> None:
        link.recv(4096)
        body = b"d8:intervali600e5:peers6:%s%se" % (
            socket.inet_aton(self.peer[0]), struct.pack(">H", self.peer[1]))
        link.sendall(b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: %d\r\n\r\n%s" % (
            len(body), body))

    def check(self, folder: Path) -> None:
        def intact(name: str) -> bool:
            return (folder / name).exists() and (folder / name).read_bytes() == self.files[name]

        eventually(lambda: all(intact(name) for name in self.files))

    def with_libtorrent(self, space: Namespace, settings: Mapping[str, Any] = PLAIN_TCP,
                        magnet: bool = False, peer: tuple[str, int] | None = None,
                        alone: bool = False, called_at: str = "") -> None:
        """With `called_at`, the seed opens the connection. With `alone`, nobody names a peer."""
        client, folder = Libtorrent(space, settings), self.folder()
        try:
            parameters = self.parameters()
            if magnet:
                parameters = lt.parse_magnet_uri(lt.make_magnet_uri(parameters.ti))
            if not (alone or called_at):
                parameters.peers = [peer or self.peer]  # connect_peer() would ask for encryption
            handle = client.add(parameters, folder)
            if called_at:
                eventually(lambda: handle.status().state == lt.torrent_status.downloading)
                self.seed.session.apply_settings({**PLAIN_TCP, "out_enc_policy": 2})
                self.seed.session.get_torrents()[0].connect_peer((called_at, client.port))
            eventually(lambda: handle.status().is_seeding, 45)
            assert handle.status().total_failed_bytes == 0
            self.check(folder)
        finally:
            client.close()

    def with_aria2(self, space: Namespace, *flags: str) -> None:
        folder = self.folder()
        space.run("aria2c", "--no-conf", "--enable-dht=false", "--enable-dht6=false",
                  "--seed-time=0", "--bt-stop-timeout=90", f"--dir={folder}", *flags, self.path)
        self.check(folder)

    def with_transmission(self, space: Namespace, settings: Mapping[str, Any]) -> None:
        folder = self.folder()
        (folder / "watched").mkdir()
        (folder / "watched/one.torrent").write_bytes(self.path.read_bytes())
        port = next(_ports)
        (folder / "settings.json").write_text(json.dumps({
            "dht-enabled": False, "port-forwarding-enabled": False, "rpc-bind-address": "127.0.0.1",
            "rpc-port": port, "peer-port": port + 5000, "download-dir": str(folder),
            "watch-dir": str(folder / "watched"), "watch-dir-enabled": True, **settings}))
        daemon = Process(["transmission-daemon", "-f", "-g", folder], port, folder / "log")
        try:
            with space.entered():
                daemon.start()
            eventually(lambda: all((folder / name).exists() for name in self.files), 60)
            self.check(folder)
        finally:
            daemon.stop()

    def share_outside(self, site: Site, download: Callable[[], None]) -> float:
        """The part of its size that crosses the site's outside link during `download`."""
        before = site.outside_bytes()
        download()
        return (site.outside_bytes() - before) / self.size

    def warm(self, site: Site) -> None:
        """Downloads it through the site's node, and waits until all of it is verified."""
        before = site.metric("p2p_verified_bytes_total")
        self.with_libtorrent(site.inside)
        eventually(lambda: site.metric("p2p_verified_bytes_total") - before >= self.size)
