"""tiercached processes, and the network that owns them."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from .clients import get
from .origin import Origin
from .processes import BIN, Process, disk_bytes, eventually, free_port

Started = TypeVar("Started", bound=Process)


class Node(Process):
    """`options` are flags, with _ for -. A list gives several values, and None leaves one out."""

    def __init__(self, home: Path, tier: str = "stub", prefix: Sequence[str] = (),
                 **options: Any) -> None:
        home.mkdir(parents=True)
        self.home, self.data = home, home / "data"
        self.grpc_port = options.pop("grpc_port", None) or free_port()
        self.port, self.admin_port = free_port(), free_port()
        self.address = f"127.0.0.1:{self.grpc_port}"
        self.url = f"http://127.0.0.1:{self.port}"
        self.prefix = prefix
        self.options: dict[str, Any] = {
            "tier": tier, "node_name": home.name, "data_dir": self.data, "capacity": "256MiB",
            "memory": "64MiB", "grpc": self.address, "http": f"127.0.0.1:{self.port}",
            "admin": f"127.0.0.1:{self.admin_port}", "allow_origin": "127.0.0.0/8",
            "dns_server": "127.0.0.1:9", "access_log": home / "access.log", **options}
        super().__init__([], self.admin_port, home / "output")

    def start(self) -> None:
        self.command = [*self.prefix, str(BIN / "tiercached")]
        for key, value in self.options.items():
            for one in value if isinstance(value, list) else [value]:
                if one is not None:
                    self.command += [f"--{key.replace('_', '-')}", str(one)]
        super().start()

    def metric(self, name: str, **labels: str) -> float:
        """The sum of the series of tiercache_NAME that have these labels."""
        lines = get(self.admin_port, "/metrics").body.decode().splitlines()
        series = [line for line in lines
                  if line.split(" ")[0].split("{")[0] == f"tiercache_{name}"
                  and all(f'{key.rstrip("_")}="{value}"' in line for key, value in labels.items())]
        assert series, f"there is no tiercache_{name} {labels}"
        return sum(float(line.rsplit(" ", 1)[1]) for line in series)

    def settle(self) -> None:
        """Waits until no fill is in progress."""
        eventually(lambda: self.metric("active_fills") == 0)

    def logged(self, count: int) -> list[dict[str, Any]]:
        """The access log, once it has `count` lines."""
        log = self.home / "access.log"
        eventually(lambda: log.read_text().count("\n") >= count)
        return [json.loads(line) for line in log.read_text().splitlines()]

    def disk_bytes(self) -> int:
        return disk_bytes(self.data)


class Network:
    """Starts servers under `home`, and ends them all when it is closed."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self.processes: list[Process] = []
        self.origins: list[Origin] = []

    def start(self, process: Started) -> Started:
        self.processes.append(process)
        process.start()
        return process

    def node(self, tier: str = "stub", **options: Any) -> Node:
        return self.start(Node(self.home / f"{tier}{len(self.processes)}", tier, **options))

    def tiers(self, **stub_options: Any) -> tuple[Node, Node, Node]:
        """A stub, a regional and a core node, of which only the core may reach origins."""
        core = self.node("core")
        regional = self.node("regional", parent=core.address, origin_fallback="off")
        stub = self.node("stub", parent=regional.address, origin_fallback="off", **stub_options)
        return stub, regional, core

    def origin(self) -> Origin:
        self.origins.append(Origin())
        return self.origins[-1]

    def close(self) -> None:
        """Fails if a node has crashed or a sanitizer has spoken."""
        nodes = [node for node in self.processes if isinstance(node, Node)]
        crashed = [node for node in nodes if node.process and node.process.poll() is not None]
        for process in self.processes:
            process.stop()
        for origin in self.origins:
            origin.close()
        for node in nodes:
            output = node.output()
            print(f"--- {node.home.name}\n{output}")
            alarms = ("Sanitizer", "runtime error", "failed unexpectedly")
            assert node not in crashed and not any(alarm in output for alarm in alarms), output
