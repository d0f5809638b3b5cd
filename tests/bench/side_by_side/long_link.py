"""Cold downloads over links of 100 ms and 200 Mbit/s between network namespaces."""

from __future__ import annotations

import contextlib
import fcntl
import os
import statistics
import struct
import subprocess
from pathlib import Path

from harness import MIB
from harness.namespaces import Namespace, why_unavailable

from .caches import TOOLS, Server, Setup, running
from .client import Client
from .report import Choice, print_heading, print_row

ROUND_TRIP, BITS_PER_SECOND = 0.1, 200e6
LARGE, SMALL, SMALL_FILES = 128 * MIB, 4096, 9
TUNSETIFF, TUN_WITHOUT_HEADER = 0x400454CA, 0x1001
# The sites from the origin's outwards, with the caches at each. The client is at the last.
LAYOUTS = {
    "direct": [0, 0],
    "stub ⇢ origin": [0, 1],
    "stub ⇢ core, origin": [1, 1],
    "direct, two links": [0, 0, 0],
    "stub ⇢ core ⇢ origin": [0, 1, 1],
}


def join(stack: contextlib.ExitStack, far: Namespace, near: Namespace, number: int) -> None:
    """`far` gets 10.NUMBER.0.1, and `near` 10.NUMBER.0.2."""
    ends = []
    for space, device, host in ((far, "down", 1), (near, "up", 2)):
        with space.entered():
            ends.append(os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK))
            stack.callback(os.close, ends[-1])
            # The default of 4 MiB holds too little for this link, with or without a cache.
            Path("/proc/sys/net/ipv4/tcp_wmem").write_text(f"4096 16384 {16 * MIB}")
            fcntl.ioctl(ends[-1], TUNSETIFF,
                        struct.pack("16sH22x", f"{device}link".encode(), TUN_WITHOUT_HEADER))
        space.ip(f"address add 10.{number}.0.{host}/24 dev {device}link",
                 f"link set {device}link txqueuelen 10000 up")
        space.forward()
    near.ip(f"route add default via 10.{number}.0.1")
    far.ip(f"route add 10.{number + 1}.0.0/24 via 10.{number}.0.2")
    line = subprocess.Popen([TOOLS / "delay_line", *map(str, ends), str(ROUND_TRIP / 2),
                             str(BITS_PER_SECOND)], pass_fds=ends)
    stack.callback(line.wait)
    stack.callback(line.kill)


def measure(caches_by_site: list[int], rounds: int) -> tuple[float, float]:
    """Mbit/s of a large file, and the round trips of a small one."""
    with contextlib.ExitStack() as stack:
        sites = [Namespace() for _ in caches_by_site]
        for number, site in enumerate(sites):
            stack.callback(os.close, site.descriptor)
            if number > 0:
                join(stack, sites[number - 1], site, number)
        with sites[0].entered():
            server: Server = stack.enter_context(running("origin", Setup(host="10.1.0.1")))
        server.publish("large", rounds, LARGE)
        server.publish("small", SMALL_FILES, SMALL)
        for number, site in enumerate(sites):
            if caches_by_site[number]:
                host = f"10.{number}.0.2" if site is sites[-1] else f"10.{number + 1}.0.1"
                with site.entered():
                    server = stack.enter_context(running("tiercache", Setup(server, host=host)))
        with sites[-1].entered():
            client = stack.enter_context(Client(server.setup.host, server.port))
        small = statistics.median(client.get(f"/small{index}")[1] for index in range(SMALL_FILES))
        large = statistics.median(client.get(f"/large{index}")[1] for index in range(rounds))
    return LARGE * 8 / large / 1e6, small / ROUND_TRIP


def run(choice: Choice) -> None:
    if reason := why_unavailable():
        print(f"\nThe long link is skipped: {reason}.")
        return
    print_heading("Cold files over long links (⇢): 100 ms round trip, 200 Mbit/s", "path",
                  "128 MiB, Mbit/s", "of direct", "4 KiB, round trips")
    direct = 0.0
    for title, layout in LAYOUTS.items():
        rate, trips = measure(layout, choice.rounds)
        direct = direct if any(layout) else rate
        print_row(title, f"{rate:.0f}", f"{rate / direct:.0%}", f"{trips:.2f}")
