"""The compared caches and their origin, each as a server on loopback."""

from __future__ import annotations

import contextlib
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from harness import BIN, MIB, Process, free_port, noise
from harness.processes import disk_bytes

CACHE_CPU, CLIENT_CPU = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
TOOLS = BIN.parent / "tests/bin"
# They listen before they store.
WARM_UP_SECONDS = {"squid": 2.0, "varnish": 0.5, "ats": 2.0}


@dataclass
class Setup:
    upstream: Server | None = None
    capacity: int = 2048 * MIB
    memory: int = 256 * MIB
    cpu: int | None = None
    host: str = "127.0.0.1"


class Server(Process):
    """Speaks HTTP on `port`, and keeps its data in `store`."""

    def __init__(self, name: str, setup: Setup) -> None:
        self.name, self.setup = name, setup
        self.port, self.grpc_port = free_port(), free_port()
        self.address = f"{setup.host}:{self.port}"
        self.upstream = setup.upstream.address if setup.upstream else ""
        self.origin: str = setup.upstream.origin if setup.upstream else self.address
        self.home = Path(tempfile.mkdtemp(prefix=f"compare-{name}-"))
        self.store = self.home / "store"
        self.store.mkdir()
        for folder in (self.home, self.store):
            folder.chmod(0o777)  # the peers drop root
        pin = [] if setup.cpu is None else ["taskset", "-c", str(setup.cpu)]
        launch = LAUNCHERS.get(name) or ORIGINS[name]
        super().__init__([*pin, *launch(self)], self.port, self.home / "output")
        self.ready_host = setup.host

    def write(self, file: str, text: str) -> str:
        (self.home / file).parent.mkdir(exist_ok=True)
        (self.home / file).write_text(text)
        return str(self.home / file)

    def publish(self, prefix: str, count: int, size: int) -> None:
        """Gives an origin incompressible files, no two of which are equal."""
        data = memoryview(noise(min(size, 16 * MIB) + count))
        for index in range(count):
            with open(self.store / f"{prefix}{index}", "wb") as file:
                while file.tell() < size:
                    file.write(data[index : index + min(16 * MIB, size - file.tell())])
        os.sync()  # or the kernel would write them out during a measurement

    def disk_bytes(self) -> int:
        return disk_bytes(self.store)


@contextlib.contextmanager
def running(name: str, setup: Setup) -> Iterator[Server]:
    server = Server(name, setup)
    try:
        server.start()
        time.sleep(WARM_UP_SECONDS.get(name.split("-")[0], 0))
        yield server
    finally:
        server.stop()
        shutil.rmtree(server.home, ignore_errors=True)


def _tiercache(s: Server, *flags: str) -> list[str]:
    parent = s.setup.upstream
    if parent and parent.name.startswith("tiercache"):
        flags += ("--parent", f"{parent.setup.host}:{parent.grpc_port}", "--origin-fallback", "off")
    return [str(BIN / "tiercached"), "--data-dir", str(s.store), "--http", s.address,
            "--grpc", f"{s.setup.host}:{s.grpc_port}", "--admin", "off",
            "--capacity", str(s.setup.capacity), "--memory", str(s.setup.memory),
            "--mount", f"/=http://{s.origin}/", *flags]


def _nginx(s: Server, setup: str, location: str, listen: str = "") -> list[str]:
    temporary = " ".join(f"{kind}_temp_path {s.home}/{kind};"
                         for kind in ("proxy", "client_body", "fastcgi", "uwsgi", "scgi"))
    # Freed memory is kept, as tiercache keeps it: fresh pages would cost nginx a third of its time.
    malloc = ["env", f"MALLOC_TRIM_THRESHOLD_={256 * MIB}", f"MALLOC_MMAP_THRESHOLD_={16 * MIB}"]
    return [*malloc, "nginx", "-e", "stderr", "-c", s.write("nginx.conf", f"""
        daemon off; worker_processes 1; pid {s.home}/pid; events {{ worker_connections 4096; }}
        http {{ access_log off; sendfile on; tcp_nopush on; keepalive_requests 100000000;
          keepalive_timeout 1h; open_file_cache max=4096; {temporary} {setup}
          server {{ listen {s.address} {listen}; location / {{ {location} }} }} }}""")]


def _origin(s: Server) -> list[str]:
    return _nginx(s, "", f"root {s.store}; expires 1d;")


def _counting_origin(s: Server) -> list[str]:
    """Its send buffer is small, so that the bytes in its log have really crossed the link."""
    return _nginx(s, "log_format sent $body_bytes_sent;",
                  f"root {s.store}; expires 1d; access_log {s.home}/sent sent;", "sndbuf=128k")


def _nginx_cache(s: Server, location: str = "") -> list[str]:
    return _nginx(s, f"""
        proxy_cache_path {s.store} levels=1:2 keys_zone=z:16m inactive=1d use_temp_path=off
          max_size={s.setup.capacity} manager_files=10000 manager_threshold=10s;
        upstream origin {{ server {s.upstream}; keepalive 32; }}""", f"""
        proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection "";
        proxy_cache z; proxy_cache_lock on; proxy_cache_revalidate on; proxy_force_ranges on;
        proxy_buffers 16 256k; proxy_buffer_size 256k; {location}""")


def _varnish(s: Server, storage: str = "malloc") -> list[str]:
    return ["varnishd", "-F", "-j", "none", "-T", "none", "-n", f"{s.home}/run", "-a", s.address,
            "-b", s.upstream, "-s", f"{storage.format(s.store)},{s.setup.capacity}",
            "-p", "nuke_limit=10000", "-p", "timeout_idle=3600"]


def _squid(s: Server, policy: str = "lru") -> list[str]:
    config = s.write("squid.conf", f"""
        http_port {s.address} accel no-vhost defaultsite=origin.test
        cache_peer {s.upstream.replace(":", " parent ")} 0 no-query no-digest no-netdb-exchange \\
          originserver
        http_access allow all
        never_direct allow all
        maximum_object_size 1 GB
        maximum_object_size_in_memory 32 MB
        cache_mem {s.setup.memory // MIB} MB
        cache_replacement_policy {policy}
        cache_dir aufs {s.store} {s.setup.capacity // MIB} 4 16
        cache_swap_low 97
        cache_swap_high 99
        collapsed_forwarding on
        read_ahead_gap 1 MB
        access_log none
        cache_log {s.home}/cache.log
        pid_filename none
        netdb_filename none
        pinger_enable off
        dns_nameservers 127.0.0.1
        visible_hostname localhost
        shutdown_lifetime 0 seconds
        """)
    squid = ["squid", "-N", "-n", f"compare{s.port}", "-f", config]
    subprocess.run([*squid, "-z"], capture_output=True, check=True)
    return squid


def _trafficserver(s: Server, plugins: str = "") -> list[str]:
    records = {
        "http.server_ports STRING": f"{s.port}:ip-in={s.setup.host}", "admin.user_id STRING": "#-1",
        "exec_thread.autoconfig INT": 0, "exec_thread.limit INT": 1, "exec_thread.affinity INT": 0,
        "log.logging_enabled INT": 0, "crash_log_helper STRING": "NULL",
        "http.wait_for_cache INT": 1, "http.cache.open_write_fail_action INT": 5,
        "cache.ram_cache.size INT": s.setup.memory, "cache.ram_cache_cutoff INT": 32 * MIB,
        "cache.hit_evacuate_percent INT": 25,  # so that what is in use survives its ring buffer
        "dns.nameservers STRING": "127.0.0.1", "dns.resolv_conf STRING": "NULL",
    }
    s.write("etc/records.config",
            "".join(f"CONFIG proxy.config.{key} {value}\n" for key, value in records.items()))
    s.write("etc/remap.config", f"map / http://{s.upstream}/ {plugins}\n")
    s.write("etc/storage.config", f"{s.store} {s.setup.capacity // MIB}M\n")
    s.write("etc/ip_allow.yaml",
            "ip_allow:\n- {apply: in, ip_addrs: 127.0.0.1, action: allow, methods: ALL}\n")
    layout = {"prefix": "/usr", "exec_prefix": "/usr", "bindir": "/usr/bin", "sbindir": "/usr/bin",
              "includedir": "/usr/include", "libdir": "/usr/lib/trafficserver",
              "libexecdir": "/usr/lib/trafficserver/modules", "sysconfdir": f"{s.home}/etc"}
    for key in ("datadir", "localstatedir", "runtimedir", "logdir", "cachedir"):
        layout[key] = str(s.home)
    root = s.write("runroot.yaml", "".join(f"{key}: {value}\n" for key, value in layout.items()))
    return ["traffic_server", f"--run-root={root}"]


_SLICE = "slice 1m; proxy_cache_key $request_uri$slice_range; proxy_set_header Range $slice_range;"

ORIGINS: dict[str, Callable[[Server], list[str]]] = {
    "origin": _origin,
    "counting-origin": _counting_origin,
}
LAUNCHERS: dict[str, Callable[[Server], list[str]]] = {
    "tiercache": _tiercache,
    "tiercache-lru": lambda server: _tiercache(server, "--policy", "lru"),
    "nginx": _nginx_cache,
    "nginx-slice": partial(_nginx_cache, location=_SLICE),
    "nginx-slice-2": partial(_nginx_cache, location=f"{_SLICE} proxy_cache_min_uses 2;"),
    "varnish": _varnish,
    "varnish-file": partial(_varnish, storage="file,{}/data"),
    "squid": _squid,
    "squid-lfuda": partial(_squid, policy="heap LFUDA"),
    "ats": _trafficserver,
    "ats-slice": partial(_trafficserver,
                         plugins="@plugin=slice.so @plugin=cache_range_requests.so"),
}
