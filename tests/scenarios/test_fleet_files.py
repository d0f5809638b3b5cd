"""The Kubernetes manifests, the Dockerfile and the sample zones."""

import json
import os
import shutil
import subprocess
import tomllib

import pytest
import yaml
from harness import BIN, MIB, NameServer, eventually, get
from harness.build_tree import run
from harness.processes import ROOT

TIERS = ("core", "regional", "stub")


def manifests(tier):
    """Its ConfigMap, Service and StatefulSet."""
    return list(yaml.safe_load_all((ROOT / f"deploy/kubernetes/{tier}.yaml").read_text()))


@pytest.fixture(scope="module")
def checkers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("npm") / "schemas"
    shutil.copytree(ROOT / "tests/scenarios/data/schemas", folder)
    done = subprocess.run(["npm", "ci", "--ignore-scripts", "--no-audit", "--prefer-offline"],
                          cwd=folder, capture_output=True, text=True, timeout=600)
    if done.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"npm failed: {done.stderr}")
    yield folder
    shutil.rmtree(folder)


def test_the_manifests_fit_the_schemas_and_a_slip_does_not(checkers):
    def complaint(text):
        done = subprocess.run(["node", "validate.js"], input=text, cwd=checkers, text=True,
                              capture_output=True, timeout=120)
        return done.stderr if done.returncode else None

    text = json.dumps([each for tier in TIERS for each in manifests(tier)])
    assert complaint(text) is None
    assert "additional properties" in complaint(text.replace("readinessProbe", "readyProbe"))
    assert "must be integer" in complaint(text.replace('"replicas": 2', '"replicas": "two"'))


def test_the_dockerfile_is_well_formed(checkers):
    assert run(checkers / "node_modules/.bin/dockerfile-utils", "lint", ROOT / "Dockerfile") == ""


def size_of(text):
    return int(text.rstrip("GiB")) << 30


@pytest.mark.parametrize("tier", TIERS)
def test_a_tiers_objects_agree_with_each_other_and_with_the_daemon(tier, tmp_path):
    config, service, pods = manifests(tier)
    text = config["data"]["tiercached.toml"]
    settings, template = tomllib.loads(text), pods["spec"]["template"]
    (container,) = template["spec"]["containers"]
    assert service["spec"]["clusterIP"] == "None"
    assert pods["spec"]["serviceName"] == service["metadata"]["name"] == tier
    assert service["spec"]["selector"] == template["metadata"]["labels"]
    listening = {name: int(settings[key].split(":")[1]) for name, key in (
        ("tiercache", "grpc"), ("admin", "admin"), ("http", "http")) if settings[key] != "off"}
    assert {port["name"]: port["port"] for port in service["spec"]["ports"]} == listening
    assert {port["name"]: port["containerPort"] for port in container["ports"]} == listening
    above = TIERS[: TIERS.index(tier)][-1:]
    assert settings.get("parent", []) == [
        f"_tiercache._tcp.{name}.{service['metadata']['namespace']}.svc.cluster.local."
        for name in above]
    claim = pods["spec"]["volumeClaimTemplates"][0]["spec"]["resources"]["requests"]["storage"]
    assert 1.1 * size_of(settings["capacity"]) < size_of(claim)
    limit = container["resources"]["limits"]["memory"]
    assert size_of(settings["memory"]) + 150 * MIB < size_of(limit)

    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    assert mounts["store"] == settings["data-dir"]
    assert container["command"][-1] == f"{mounts['settings']}/tiercached.toml"
    run(ROOT / "deploy/make-ca", tmp_path, "node", "tls")
    for name in ("ca", "tls"):
        (tmp_path / f"{name}.pem").rename(tmp_path / f"{name}.crt")
    (tmp_path / "config").write_text(text.replace(mounts["tls"], str(tmp_path)))
    run(BIN / "tiercached", "--config", tmp_path / "config", "--check-config")


@pytest.mark.parametrize("zone, service, parents", [
    ("cache.example.org", "core", {"core1", "core2"}),
    ("example.net", "europe", {"big.europe", "small.europe", "core1", "core2"}),
    ("example.net", "downloads", {"edge"}),
])
def test_nsd_loads_a_sample_zone_and_a_node_finds_its_parents(network, zone, service, parents):
    dns = network.start(NameServer(network.home, ROOT / f"deploy/dns/{zone}.zone"))
    node = network.node(parent=f"_tiercache._tcp.{service}.{zone}.", dns_server=dns.address)
    eventually(lambda: all(f'"{name}.{zone}:7420"'.encode() in get(node.admin_port, "/metrics").body
                           for name in parents))
    assert node.metric("parent_healthy") == len(parents)
