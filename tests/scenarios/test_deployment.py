"""Follows docs/deployment.md, command by command, on machines that are namespaces."""

import contextlib
import re
import shutil

import pytest
from harness import MIB, NameServer, Nginx, disks, namespaces, noise
from harness.build_tree import is_sanitized, make_package
from harness.machines import machine
from harness.processes import ROOT

DOMAIN = "cache.example.org"
CORES, STUBS = ("core1", "core2"), ("stub.oslo", "stub.lima", "stub.pune")
# In the order of their addresses in the zone, from 10.1.0.2 on.
HOSTS = ("ns", *CORES, *STUBS, "yours", "origin")
PLACES = {"everywhere": (*CORES, *STUBS, "yours"), "on your machine": ("yours",),
          "on each node": (*CORES, *STUBS), "on each core node": CORES, "on each stub": STUBS}
RESTART = "systemctl restart tiercached"


@pytest.fixture
def spaces():
    if reason := namespaces.why_unavailable() or (is_sanitized() and "it is not packaged"):
        pytest.skip(reason)
    router, made = namespaces.Namespace(), {name: namespaces.Namespace() for name in HOSTS}
    router.forward()
    for number, space in enumerate(made.values(), 1):
        router.wire(f"host{number}", space, "eth0", number)
        space.ip(f"route add default via 10.{number}.0.1")
    return made


@pytest.fixture
def machines(network, spaces):
    disks.keep_mounts_private()
    package = make_package(network.home)
    with contextlib.ExitStack() as mounts:
        made = {name: mounts.enter_context(machine(network.home / name, spaces[name]))
                for name in PLACES["everywhere"]}
        for host in made.values():
            shutil.copy(package, host.path("/tmp"))
            host.shell("rm -f /etc/resolv.conf; echo nameserver 10.1.0.2 >/etc/resolv.conf; "
                       "echo 10.8.0.2 files.example.org >>/etc/hosts")
        yield made


def hand_out_certificates(machines):
    issued = machines["yours"].path("/tmp/ca")
    for name in PLACES["on each node"]:
        for file in ("ca.pem", f"{name}.{DOMAIN}.pem", f"{name}.{DOMAIN}.key"):
            shutil.copy(issued / file, machines[name].path("/tmp"))


def test_from_nothing_to_three_secured_sites(network, spaces, machines):
    body, zone = noise(3 * MIB), ROOT / f"deploy/dns/{DOMAIN}.zone"
    with spaces["ns"].entered():
        network.start(NameServer(network.home, zone, "0.0.0.0", 53))
    with spaces["origin"].entered():
        origin = network.start(Nginx(network.home, "listen 80; expires 1h;"))
    (origin.root / "disk.img").write_bytes(body)

    page = (ROOT / "docs/deployment.md").read_text()
    for place, script in re.findall(r"```sh\n# (.*)\n([^`]*)```", page):
        hosts = [machines[name] for name in PLACES[place]]
        exact = f"cd /tmp; {script.replace(RESTART, '')}"
        quick = exact.replace("apt-get install -y", "dpkg --no-triggers --install")
        printed = [host.shell(quick if host is not hosts[0] else exact) for host in hosts]
        if "make-ca" in script:
            hand_out_certificates(machines)
        for host in hosts if RESTART in script else ():
            with host.space.entered():
                network.start(host.service())

    yours = machines["yours"]
    assert all(yours.path(f"/tmp/{stub[5:]}.img").read_bytes() == body for stub in STUBS)
    assert sum(sent for _, _, _, sent, _ in origin.requests()) == len(body)
    assert re.findall(r"Cache-Status: core\S* (hit|fwd)", printed[0]) == ["fwd", "hit"]
    assert printed[0].count(" purged\n") == len(CORES + STUBS), printed[0]
    stranger = "tiercache stat http://files.example.org/disk.img --tls-ca /tmp/ca/ca.pem --cache"
    yours.shell(f"{stranger} stub.oslo.{DOMAIN}:7420")
    assert yours.shell(f"{stranger} core1.{DOMAIN}:7420 || echo $?") == "7\n"
