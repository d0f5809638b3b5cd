"""A real Prometheus scrapes nodes, loads the alerts, and answers the dashboard's queries."""

import json
import re
import time
import urllib.parse

import pytest
import yaml
from harness import MIB, Dns, File, Process, eventually, free_port, get, noise
from harness.authority import Authority
from harness.build_tree import run
from harness.processes import ROOT

SHIPPED = ROOT / "deploy/prometheus"
ALERTS = yaml.safe_load((SHIPPED / "alerts.yml").read_text())["groups"][0]["rules"]
ALERT_TESTS = ROOT / "tests/scenarios/data/alerts_test.yml"
PANELS = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())["panels"]


class Prometheus(Process):
    """With the shipped configuration, but quicker and told where the nodes are."""

    def __init__(self, home, nodes):
        config = yaml.safe_load((SHIPPED / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        config["rule_files"] = [str(SHIPPED / name) for name in config["rule_files"]]
        (job,) = config["scrape_configs"]
        del job["dns_sd_configs"]
        job["static_configs"] = [{"targets": [f"127.0.0.1:{node.admin_port}" for node in nodes]}]
        (home / "prometheus.yml").write_text(yaml.dump(config))
        port = free_port()
        super().__init__(["prometheus", f"--config.file={home}/prometheus.yml",
                          f"--storage.tsdb.path={home}/series",
                          f"--web.listen-address=127.0.0.1:{port}"], port, home / "prometheus.log")

    def values(self, query):
        reply = get(self.ready_port, "/api/v1/query?" + urllib.parse.urlencode({"query": query}))
        assert reply.status in (200, 503), reply.body  # the latter while it starts
        results = json.loads(reply.body)["data"]["result"] if reply.status == 200 else []
        return [float(result["value"][1]) for result in results]


def query_of(target):
    """With the variables that Grafana would fill in."""
    return re.sub(r"\$__\w+", "10m", target["expr"]).replace("$instance", ".*")


def test_promtool_accepts_the_configuration_and_every_alert_is_tested():
    run("promtool", "check", "config", SHIPPED / "prometheus.yml")
    run("promtool", "test", "rules", ALERT_TESTS)
    firing = {check["alertname"] for test in yaml.safe_load(ALERT_TESTS.read_text())["tests"]
              for check in test["alert_rule_test"] if check.get("exp_alerts")}
    assert firing == {rule["alert"] for rule in ALERTS}
    manual = (ROOT / "docs/monitoring.md").read_text()
    assert [name for name in firing if f"`{name}`" not in manual] == []


def test_prometheus_scrapes_nodes_and_answers_for_the_alerts_and_the_dashboard(network, origin):
    identity = Authority(network.home / "ca").issue("node", "host.test", days=5)
    core, service = network.node("core", **identity), "_tiercache._tcp.core.test"
    dns = network.start(Dns(network.home, [(service, core.grpc_port, 0, 1)]))
    stub = network.node(parent=service, dns_server=dns.address, **identity)
    prometheus = network.start(Prometheus(network.home, [core, stub]))
    eventually(lambda: prometheus.values("up") == [1, 1], 90)

    url = origin.add("/f", File(noise(MIB)))
    assert all(get(stub.port, url).status == 200 for _ in range(4))
    eventually(lambda: prometheus.values("sum(tiercache_served_bytes_total)") == [5 * MIB])
    for node in (core, stub):
        run("promtool", "check", "metrics", input=get(node.admin_port, "/metrics").body.decode())
    for name in set(re.findall(r"tiercache_\w+", json.dumps([ALERTS, PANELS]))):
        assert prometheus.values(name), name
    answers = {panel["title"]: [prometheus.values(query_of(target)) for target in panel["targets"]]
               for panel in PANELS}
    assert [title for title, lists in answers.items() if not all(lists)] == []
    assert answers["Stubs' bytes found in a cache"] == [[pytest.approx(0.75, abs=0.1)]]
    assert abs(prometheus.values("tiercache_start_timestamp_seconds")[0] - time.time()) < 300

    def alerting():
        return {rule["alert"] for rule in ALERTS
                if prometheus.values(f'ALERTS{{alertname="{rule["alert"]}"}}')}

    eventually(lambda: alerting() == {"TiercacheCertificateExpiring"})
    core.stop()
    dns.stop()
    get(stub.port, origin.add("/other", File(b"x")))
    eventually(lambda: alerting() >= {"TiercacheNodeDown", "TiercacheCutOff",
                                      "TiercacheDiscoveryFailing"})
