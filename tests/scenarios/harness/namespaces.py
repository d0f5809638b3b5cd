"""Sites behind intercepting gateways, in network namespaces that have no way out.

    inside N --- gateway N --- router --- outside
                     \\-------- backbone (parents)

The namespaces have no names, and vanish with their last process and descriptor.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import shutil
import socket
import subprocess
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from signal import SIGTERM
from typing import Any

from .nodes import Network, Node
from .processes import ROOT, eventually

CLONE_NEWNET = 0x40000000
INTERCEPT_PORT = 7423
OUTSIDE = "10.200.0.2"
OUTSIDE6 = "fd00:200::2"
BACKBONE = "10.201.0.1"
_libc = ctypes.CDLL(None, use_errno=True)


def why_unavailable() -> str:
    """Empty if namespaces and their firewalls can be set up here."""
    if os.geteuid() != 0:
        return "network namespaces need root"
    if not (shutil.which("nft") and shutil.which("ip")):
        return "nftables and iproute2 are not installed"
    if subprocess.run(["unshare", "--net", "true"], capture_output=True, check=False).returncode:
        return "this root may not make network namespaces"
    return ""


def _check(result: int) -> None:
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextlib.contextmanager
def _returning() -> Iterator[None]:
    home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    try:
        yield
    finally:
        _check(_libc.setns(home, CLONE_NEWNET))
        os.close(home)


class Namespace:
    def __init__(self) -> None:
        with _returning():
            _check(_libc.unshare(CLONE_NEWNET))
            self.descriptor = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
            Path("/proc/sys/net/ipv6/conf/default/accept_dad").write_text("0")
        self.ip("link set lo up")

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets, threads and processes that the calling thread makes meanwhile stay inside."""
        with _returning():
            _check(_libc.setns(self.descriptor, CLONE_NEWNET))
            yield

    def run(self, *command: str | Path, text: str | None = None) -> str:
        with self.entered():
            done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=180,
                                  check=False)
        assert done.returncode == 0, f"{command}: {done.stdout}{done.stderr}"
        return done.stdout

    def ip(self, *commands: str) -> None:
        self.run("ip", "-batch", "-", text="\n".join(commands))

    def wire(self, name: str, peer: Namespace, peer_name: str, subnet: int) -> None:
        """This end gets 10.SUBNET.0.1 and fd00:SUBNET::1, and the peer's end .2 and ::2."""
        self.ip(f"link add {name} type veth peer name {peer_name} "
                f"netns /proc/{os.getpid()}/fd/{peer.descriptor}")
        for space, device, host in ((self, name, 1), (peer, peer_name, 2)):
            space.ip(f"address add 10.{subnet}.0.{host}/24 dev {device}",
                     f"address add fd00:{subnet}::{host}/64 dev {device} nodad",
                     f"link set {device} up")

    def forward(self) -> None:
        with self.entered():
            for switch in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
                Path("/proc/sys/net", switch).write_text("1")

    def await_link(self) -> None:
        """libtorrent passes over an interface that is not yet reported as running."""
        eventually(lambda: "state UP" in self.run("ip", "link", "show", "eth0"))

    def connect(self, address: tuple[str, int], source_port: int = 0) -> socket.socket:
        with self.entered():
            return socket.create_connection(address, timeout=60, source_address=("", source_port))

    def listen(self, host: str, port: int = 0) -> socket.socket:
        with self.entered():
            listener = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET,
                backlog=4096)
        listener.settimeout(60)
        return listener

    def serve(self, host: str, handle: Callable[[socket.socket], None],
              port: int = 0) -> socket.socket:
        """Handles each connection on a thread, until the listener is shut down."""
        listener = self.listen(host, port)
        listener.settimeout(None)

        def serve_one(link: socket.socket) -> None:
            with link, contextlib.suppress(OSError, EOFError):
                handle(link)

        def accept() -> None:
            with contextlib.suppress(OSError):
                while True:
                    threading.Thread(target=serve_one, args=(listener.accept()[0],),
                                     daemon=True).start()

        threading.Thread(target=accept, daemon=True).start()
        return listener


class Site:
    node: Node

    def __init__(self, world: World, number: int) -> None:
        self.world, self.inside, self.gateway = world, world.namespace(), world.namespace()
        self.host, self.host6 = f"10.{number}.0.2", f"fd00:{number}::2"
        link, trunk = 100 + number, 150 + number
        self.gateway.wire("lan", self.inside, "eth0", number)
        world.router.wire(f"site{number}", self.gateway, "wan", link)
        world.backbone.wire(f"site{number}", self.gateway, "trunk", trunk)
        self.inside.ip(f"route add default via 10.{number}.0.1",
                       f"route add default via fd00:{number}::1")
        self.gateway.ip(f"route add default via 10.{link}.0.1",
                        f"route add default via fd00:{link}::1",
                        f"route add {BACKBONE} via 10.{trunk}.0.1")
        world.router.ip(f"route add 10.{number}.0.0/24 via 10.{link}.0.2",
                        f"route add fd00:{number}::/64 via fd00:{link}::2")
        self.gateway.forward()
        for space in (self.inside, world.outside):
            space.await_link()

    def intercept(self, action: str = "up", *more: str) -> None:
        self.gateway.run(ROOT / "deploy/intercept", action, "--inside", "lan", "--outside", "wan",
                         "--port", str(INTERCEPT_PORT), *more)

    def start_node(self, **options: Any) -> None:
        options = {"intercept": f"127.0.0.1:{INTERCEPT_PORT}", "log_level": "debug",
                   "token_file": self.world.token_file, **options}
        with self.gateway.entered():
            self.node = self.world.network.node(**options)

    def restart_node(self, **options: Any) -> None:
        self.node.options.update(options)
        with self.gateway.entered():
            self.node.stop(SIGTERM)
            self.node.start()

    def metric(self, name: str, **labels: str) -> float:
        with self.gateway.entered():
            return self.node.metric(name, **labels)

    def outside_bytes(self) -> int:
        """All that has crossed the outside link in both directions, with packet headers."""
        with self.gateway.entered():
            lines = Path("/proc/thread-self/net/dev").read_text().splitlines()
        counts = next(line for line in lines if "wan:" in line).split(":")[1].split()
        return int(counts[0]) + int(counts[8])


class World:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.cleanup = contextlib.ExitStack()
        self.outside, self.router, self.backbone = (self.namespace() for _ in range(3))
        self.router.wire("world", self.outside, "eth0", 200)
        self.router.forward()
        self.outside.ip("route add default via 10.200.0.1", "route add default via fd00:200::1")
        self.backbone.ip(f"address add {BACKBONE}/32 dev lo")
        self.sites: list[Site] = []
        self.token_file = network.home / "token"
        self.token_file.write_text(os.urandom(16).hex())

    def namespace(self) -> Namespace:
        space = Namespace()
        self.cleanup.callback(os.close, space.descriptor)
        return space

    def bare_site(self) -> Site:
        self.sites.append(Site(self, len(self.sites) + 1))
        return self.sites[-1]

    def site(self, *intercept_flags: str, **node_options: Any) -> Site:
        site = self.bare_site()
        site.intercept("up", *intercept_flags)
        site.start_node(**node_options)
        return site

    def parent(self, **options: Any) -> Node:
        """A node on the backbone, whose `address` the gateways can reach."""
        port = 7500 + len(self.network.processes)
        with self.backbone.entered():
            node = self.network.node("regional", grpc=f"{BACKBONE}:{port}", log_level="debug",
                                     **{"token_file": self.token_file, **options})
        node.address = f"{BACKBONE}:{port}"
        return node

    def serve(self, handle: Callable[[socket.socket], None]) -> tuple[str, int]:
        """A server on the outside, until the world is closed."""
        listener = self.cleanup.enter_context(self.outside.serve(OUTSIDE, handle))
        self.cleanup.callback(listener.shutdown, socket.SHUT_RDWR)
        return OUTSIDE, listener.getsockname()[1]

    def close(self) -> None:
        self.cleanup.close()


def read_exactly(link: socket.socket, size: int) -> bytes:
    data = bytearray()
    while len(data) < size:
        part = link.recv(size - len(data))
        if not part:
            raise EOFError(f"the connection ended after {len(data)} of {size} bytes")
        data += part
    return bytes(data)


def read_all(link: socket.socket) -> bytes:
    return b"".join(iter(lambda: link.recv(1 << 20), b""))
