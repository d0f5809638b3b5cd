"""Real processes on loopback, for scenarios and benchmarks."""

from .clients import Reply, cli, fetch, get, raw
from .nodes import Network, Node
from .origin import Call, File, Origin
from .processes import BIN, MIB, ONE_CPU, Process, eventually, free_port, noise
from .servers import Dns, Ftp, NameServer, Nginx, make_certificate

__all__ = [
    "BIN", "MIB", "ONE_CPU", "Call", "Dns", "File", "Ftp", "NameServer", "Network", "Nginx", "Node",
    "Origin", "Process", "Reply", "cli", "eventually", "fetch", "free_port", "get",
    "make_certificate", "noise", "raw",
]
