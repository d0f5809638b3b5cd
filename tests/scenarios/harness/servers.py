"""Real servers: dnsmasq, nsd, nginx and pyftpdlib. Start each with Network.start."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from .processes import Process, free_port


def _program(name: str) -> str:
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    assert found, f"{name} is not installed"
    return found


def make_certificate(folder: Path) -> tuple[Path, Path]:
    """A self-signed certificate for localhost and 127.0.0.1, and its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:P-256", "-nodes", "-days", "2", "-subj", "/CN=localhost",
                    "-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1",
                    "-keyout", key, "-out", certificate], check=True, capture_output=True)
    return certificate, key


class Dns(Process):
    """Answers for .test. A record is (SRV name, port, priority, weight) of a host on loopback."""

    def __init__(self, home: Path, records: Sequence[tuple[str, int, int, int]]) -> None:
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.records = list(records)
        super().__init__([], self.port, home / f"dnsmasq-{self.port}.log")

    def start(self) -> None:
        self.command = [
            _program("dnsmasq"), "--no-daemon", "--conf-file=/dev/null", "--no-resolv",
            "--no-hosts", "--bind-interfaces", "--listen-address=127.0.0.1", f"--port={self.port}",
            "--local=/test/", "--local-ttl=1", "--host-record=host.test,127.0.0.1",
            *(f"--srv-host={name},host.test,{port},{priority},{weight}"
              for name, port, priority, weight in self.records)]
        super().start()


class NameServer(Process):
    """nsd, with a file that is named after its zone."""

    def __init__(self, home: Path, zone: Path, host: str = "127.0.0.1", port: int = 0) -> None:
        port = port or free_port()
        self.address = f"127.0.0.1:{port}"
        (home / "nsd.conf").write_text(f"""
            server:
              ip-address: {host}@{port}
              username: ""
              database: ""
              pidfile: ""
              zonelistfile: "{home}/zones"
              xfrdfile: "{home}/transfers"
              xfrdir: "{home}"
            remote-control:
              control-enable: no
            zone:
              name: {zone.stem}
              zonefile: "{zone}"
            """)
        super().__init__([_program("nsd"), "-d", "-c", home / "nsd.conf"], port, home / "nsd.log")


class Nginx(Process):
    """Serves the files in `root` at `url` and, with `certificate`, at `tls_url`."""

    def __init__(self, home: Path, directives: str = "expires 1h;") -> None:
        self.port, tls_port = free_port(), free_port()
        self.home = home = home / f"nginx-{self.port}"
        self.root = home / "root"
        self.root.mkdir(parents=True)
        self.url, self.tls_url = f"http://127.0.0.1:{self.port}", f"https://localhost:{tls_port}"
        self.certificate, key = make_certificate(home)
        temporary = " ".join(f"{kind}_temp_path {home}/{kind};"
                             for kind in ("proxy", "client_body", "fastcgi", "uwsgi", "scgi"))
        (home / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid {home}/pid; events {{ worker_connections 4096; }}
            http {{ {temporary} sendfile on; default_type application/octet-stream;
              types {{ text/html html; application/json json; }}
              log_format plain '$request_method $uri $status $body_bytes_sent $connection';
              access_log {home}/access.log plain;
              server {{ listen 127.0.0.1:{self.port}; listen 127.0.0.1:{tls_port} ssl http2;
                ssl_certificate {self.certificate}; ssl_certificate_key {key};
                root {self.root}; {directives} }} }}""")
        command = [_program("nginx"), "-e", "stderr", "-c", str(home / "nginx.conf")]
        super().__init__(command, self.port, home / "output")

    def requests(self) -> list[tuple[str, str, int, int, int]]:
        """Method, path, status, body bytes and connection number of each finished request."""
        lines = (line.split() for line in (self.home / "access.log").read_text().splitlines())
        return [(method, path, int(status), int(sent), int(connection))
                for method, path, status, sent, connection in lines]


class Ftp(Process):
    """Serves the files in `root` at `url`, and logs every command."""

    def __init__(self, home: Path, *arguments: str) -> None:
        self.port = free_port()
        self.root = home / f"ftp-{self.port}"
        self.root.mkdir()
        self.url = f"ftp://127.0.0.1:{self.port}"
        command = [sys.executable, "-m", "pyftpdlib", "-i", "127.0.0.1", "-p", str(self.port),
                   "-d", str(self.root), "--debug", *arguments]
        super().__init__(command, self.port, home / f"ftp-{self.port}.log")
