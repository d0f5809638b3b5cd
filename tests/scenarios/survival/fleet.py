"""Twelve nodes, an origin and a DNS server, each in a network namespace behind one router.

    origin --- 2 core nodes --- 2 regional nodes (east) --- 3 stubs
                            \\-- 2 regional nodes (west) --- 3 stubs

Parents are found by SRV records. Besides the cores, only the nodes in FALLING_BACK ask the origin.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import threading
from dataclasses import dataclass, field
from pathlib import Path

from harness import MIB, Network, Nginx, Node, Process, disks
from harness.namespaces import Namespace

from . import files

ORIGIN = "origin"
POOLS = {"core": ("core1", "core2"), "east": ("east1", "east2"), "west": ("west1", "west2")}
STUBS = {f"stub{number}": "east" if number <= 3 else "west" for number in range(1, 7)}
PARENT_POOL = {name: "core" for name in POOLS["east"] + POOLS["west"]} | STUBS
FALLING_BACK = ("west2", "stub3", "stub6")
NODES = (*POOLS["core"], *PARENT_POOL)
# Never killed, so that a leak has the whole run in which to show.
LONG_LIVED = ("core1", "east1", "stub1")
MEMORY = 32 * MIB
FOREIGN_FILES = ("notes.txt", "db/notes.txt")

FIREWALL = """table ip faults {
  set dropped { type ipv4_addr . ipv4_addr; }
  set refused { type ipv4_addr . ipv4_addr; }
  chain forward {
    type filter hook forward priority 0;
    ip saddr . ip daddr @dropped drop
    ip saddr . ip daddr @refused meta l4proto tcp reject with tcp reset
  }
}"""


def upstream_of(name: str) -> tuple[str, ...]:
    parents = POOLS[PARENT_POOL[name]] if name in PARENT_POOL else ()
    return (*parents, ORIGIN) if not parents or name in FALLING_BACK else parents


@dataclass
class Host:
    space: Namespace
    ip: str
    process: Process = field(init=False)

    def start(self) -> None:
        with self.space.entered():
            self.process.start()


class Fleet:
    def __init__(self, home: Path, cleanup: contextlib.ExitStack) -> None:
        disks.keep_mounts_private()
        self.cleanup, self.network = cleanup, Network(home)
        self.switches: dict[tuple[str, str], threading.Lock] = {}
        self.router = self._namespace()
        self.router.forward()
        self.router.run("nft", "-f", "-", text=FIREWALL)
        self.hosts = {name: self._host(number)
                      for number, name in enumerate((ORIGIN, "dns", *NODES), 1)}
        self.url = f"http://{self.hosts[ORIGIN].ip}"
        self.origin = Nginx(home, f"listen {self.hosts[ORIGIN].ip}:80; {files.NGINX}")
        self.nodes = {name: self._node(home / name, name) for name in NODES}
        cleanup.callback(self._stop)
        for name, process in {ORIGIN: self.origin, "dns": self._dns(home), **self.nodes}.items():
            self.hosts[name].process = process
            self.network.processes.append(process)
            self.hosts[name].start()
        for node in self.nodes.values():
            for name in FOREIGN_FILES:
                (node.data / name).write_text("not the store's")

    def _namespace(self) -> Namespace:
        space = Namespace()
        self.cleanup.callback(os.close, space.descriptor)
        return space

    def _host(self, number: int) -> Host:
        space = self._namespace()
        self.router.wire(f"host{number}", space, "eth0", number)
        space.ip(f"route add default via 10.{number}.0.1")
        return Host(space, f"10.{number}.0.2")

    def _dns(self, home: Path) -> Process:
        members = [(pool, name) for pool, names in POOLS.items() for name in names]
        return Process(
            [shutil.which("dnsmasq") or "/usr/sbin/dnsmasq", "--no-daemon", "--conf-file=/dev/null",
             "--no-resolv", "--no-hosts", "--local=/test/", "--local-ttl=2",
             *(f"--host-record={name}.test,{self.hosts[name].ip}" for _, name in members),
             *(f"--srv-host=_tiercache._tcp.{pool}.test,{name}.test,7420,0,1"
               for pool, name in members)], 53, home / "dnsmasq.log")

    def _node(self, home: Path, name: str) -> Node:
        tier = "stub" if name in STUBS else "regional" if name in PARENT_POOL else "core"
        capacity = {"stub": 12, "regional": 16, "core": 24}[tier] * MIB
        node = Node(
            home, tier, grpc="0.0.0.0:7420", capacity=capacity, memory=MEMORY, access_log=None,
            parent=f"_tiercache._tcp.{PARENT_POOL[name]}.test." if name in PARENT_POOL else None,
            dns_server=self.hosts["dns"].ip, allow_origin=self.hosts[ORIGIN].ip,
            origin_fallback="on" if name in FALLING_BACK else "off", parent_timeout="2s",
            origin_timeout="2s")
        self.cleanup.enter_context(disks.small_disk(node.data, 2 * capacity))
        return node

    def _stop(self) -> None:
        for process in self.network.processes:
            process.stop()

    def metric(self, name: str, metric: str, **labels: str) -> float:
        with self.hosts[name].space.entered():
            return self.nodes[name].metric(metric, **labels)

    def set_link(self, verb: str, how: str, one: str, other: str) -> None:
        """Adds the packets from `one` to `other` to those dropped or refused, or deletes them."""
        pair = f"{self.hosts[one].ip} . {self.hosts[other].ip}"
        self.router.run("nft", f"{verb} element ip faults {how} {{ {pair} }}")
