"""curl, wget, aria2, apt, pip and npm, unchanged, against nginx through three tiers.

These are the recipes of docs/http.md.
"""

import base64
import hashlib
import io
import itertools
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import MIB, Ftp, Nginx, noise

BODY = noise(20 * MIB)


@pytest.fixture
def nginx(network):
    return network.start(Nginx(network.home, "expires 1h; index index.html index.json;"))


@pytest.fixture
def stub(network, nginx):
    core = network.node("core", origin_ca=nginx.certificate)
    regional = network.node("regional", parent=core.address, origin_fallback="off")
    return network.node(parent=regional.address, origin_fallback="off", mount=f"/m={nginx.tls_url}")


def run(*command, cwd=None, **variables):
    with tempfile.TemporaryDirectory() as home:
        environment = {"PATH": os.environ["PATH"], "HOME": home, **variables}
        done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, timeout=240)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-2000:]
    return done.stdout


def sent(nginx, suffix=""):
    return sum(request[3] for request in nginx.requests() if request[1].endswith(suffix))


def test_curl(network, nginx, stub):
    (nginx.root / "f").write_bytes(BODY)
    gateway = stub.url + nginx.tls_url.replace("https:/", "/https")
    for _ in range(2):
        assert run("curl", "-f", f"{nginx.url}/f", http_proxy=stub.url) == BODY
        assert run("curl", "-f", f"{gateway}/f") == run("curl", "-f", f"{stub.url}/m/f") == BODY
    assert sent(nginx) == 2 * len(BODY), "once for each scheme"
    ftp = network.start(Ftp(network.home))
    (ftp.root / "f").write_bytes(BODY[:MIB])
    os.utime(ftp.root / "f", (1e9, 1e9))
    for _ in range(2):
        assert run("curl", "-f", f"{ftp.url}/f", ftp_proxy=stub.url) == BODY[:MIB]
    assert ftp.output().count("<- RETR") == 1


def test_wget_continues(network, nginx, stub):
    (nginx.root / "f").write_bytes(BODY)
    output = network.home / "f"
    for have in (5 * MIB + 1, 7 * MIB, len(BODY)):
        output.write_bytes(BODY[:have])
        run("wget", "-c", f"{nginx.url}/f", cwd=network.home, http_proxy=stub.url)
        assert output.read_bytes() == BODY
    assert sent(nginx) == len(BODY) - 5 * MIB - 1


def test_aria2_with_eight_connections(network, nginx, stub):
    (nginx.root / "f").write_bytes(BODY)
    totals = []
    for name in ("first", "second"):
        run("aria2c", "-x8", "-s8", "-k1M", "-o", name, f"{stub.url}/m/f", cwd=network.home)
        assert (network.home / name).read_bytes() == BODY
        stub.settle()
        totals.append(stub.metric("upstream_bytes_total"))
    assert totals[0] == totals[1] <= 1.5 * len(BODY)


def publish_apt_repository(root, scratch, release):
    """Every release has files of the same names and sizes, with other content."""
    package = scratch / "package"
    (package / "DEBIAN").mkdir(parents=True, exist_ok=True)
    control = (
        "Package: sample\nVersion: 1\nArchitecture: all\nMaintainer: tiercache\nDescription: x\n"
    )
    (package / "DEBIAN/control").write_text(control)
    (package / "data").write_bytes(noise(MIB, release))
    deb, index = root / "pool/sample_1_all.deb", root / "dists/s/main/binary-all/Packages"
    for path in (deb, index):
        path.parent.mkdir(parents=True, exist_ok=True)
    run("dpkg-deb", "-Znone", "--build", package, deb)

    def facts(path):
        return hashlib.sha256(path.read_bytes()).hexdigest(), path.stat().st_size

    index.write_text(
        control + "Filename: pool/sample_1_all.deb\nSHA256: %s\nSize: %d\n" % facts(deb)
    )
    (root / "dists/s/Release").write_text(
        "Suite: s\nComponents: main\nArchitectures: all\n"
        f"Date: Fri, 01 Jan 2021 00:00:0{release} UTC\n"
        "SHA256:\n %s %d main/binary-all/Packages\n" % facts(index)
    )
    for path in (deb, index, root / "dists/s/Release"):
        os.utime(path, (1.7e9 + release, 1.7e9 + release))
    return deb.read_bytes()


def test_apt_sees_no_mismatch_after_a_publish(network, nginx, stub):
    other = network.node(parent=stub.options["parent"], origin_fallback="off")
    clients = itertools.count()

    def update_and_download(node):
        home = network.home / f"apt{next(clients)}"
        (home / "lists/partial").mkdir(parents=True)
        (home / "sources.list").write_text(f"deb [trusted=yes arch=all] {nginx.url} s main\n")
        (home / "apt.conf").write_text(
            f'Dir::Etc "{home}"; Dir::State "{home}"; Dir::Cache "{home}";'
            'Dir::State::status "/dev/null"; APT::Sandbox::User "root"; Acquire::Languages "none";'
            f'Acquire::http::Proxy "{node.url}";\n'
        )
        for action in (["update", "--error-on=any"], ["download", "sample"]):
            run("apt-get", *action, cwd=home, APT_CONFIG=str(home / "apt.conf"))
        return (home / "sample_1_all.deb").read_bytes()

    for release in (1, 2, 3):
        deb = publish_apt_repository(nginx.root, network.home, release)
        for _ in range(2):
            with ThreadPoolExecutor(4) as pool:
                assert list(pool.map(update_and_download, [stub, other] * 2)) == [deb] * 4
        assert sent(nginx, ".deb") < (release + 0.5) * len(deb) * 2
        before = sent(nginx, ".deb")
        assert update_and_download(stub) == deb and sent(nginx, ".deb") == before


def test_pip(network, nginx, stub):
    name = "sample-1.0-py3-none-any.whl"
    (nginx.root / "simple/sample").mkdir(parents=True)
    with zipfile.ZipFile(nginx.root / name, "w") as wheel:
        wheel.writestr("sample.bin", BODY[:MIB])
        wheel.writestr(
            "sample-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: sample\nVersion: 1.0\n"
        )
        wheel.writestr("sample-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr("sample-1.0.dist-info/RECORD", "")
    packed = (nginx.root / name).read_bytes()
    digest = hashlib.sha256(packed).hexdigest()
    (nginx.root / "simple/sample/index.html").write_text(
        f'<!DOCTYPE html><a href="../../{name}#sha256={digest}">{name}</a>'
    )
    for target in (network.home / "first", network.home / "second"):
        run(
            sys.executable,
            "-m",
            "pip",
            "install",
            "--no-cache-dir",
            "--disable-pip-version-check",
            "--index-url",
            f"{stub.url}/m/simple",
            "--target",
            target,
            "sample",
            PIP_CONFIG_FILE=os.devnull,
        )
        assert (target / "sample.bin").read_bytes() == BODY[:MIB]
    assert sent(nginx, ".whl") == len(packed)


def test_npm(network, nginx, stub):
    (nginx.root / "sample/-").mkdir(parents=True)
    archive, facts = nginx.root / "sample/-/sample-1.0.0.tgz", {
        "name": "sample",
        "version": "1.0.0",
    }
    with tarfile.open(archive, "w:gz") as tar:
        for name, data in (("package.json", json.dumps(facts).encode()), ("data", BODY[:MIB])):
            member = tarfile.TarInfo(f"package/{name}")
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    integrity = "sha512-" + base64.b64encode(hashlib.sha512(archive.read_bytes()).digest()).decode()
    dist = {"tarball": f"{nginx.tls_url}/sample/-/{archive.name}", "integrity": integrity}
    (nginx.root / "sample/index.json").write_text(
        json.dumps(
            {
                "name": "sample",
                "dist-tags": {"latest": "1.0.0"},
                "versions": {"1.0.0": {**facts, "dist": dist}},
            }
        )
    )
    mirror = network.node(
        parent=stub.options["parent"], origin_fallback="off", mount=f"/={nginx.tls_url}"
    )
    for home in (network.home / "first", network.home / "second"):
        home.mkdir()
        (home / "package.json").write_text("{}")
        run(
            "npm",
            "install",
            "sample",
            "--registry",
            mirror.url,
            "--replace-registry-host=always",
            "--no-audit",
            "--no-update-notifier",
            "--globalconfig",
            home / "none",
            cwd=home,
        )
        assert (home / "node_modules/sample/data").read_bytes() == BODY[:MIB]
    assert sent(nginx, ".tgz") == archive.stat().st_size == mirror.logged(6)[-1]["sent"]
