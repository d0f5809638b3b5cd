"""The table, CSV, HTML report and emitted files."""

import csv
import io
import re
import shlex
import subprocess
import tomllib
from html.parser import HTMLParser

import pytest
from placer import LINE, ONE_FLOW, ROOT

AWKWARD = ['<script>alert(1)</script>', '=HYPERLINK("x")', 'a"\nb = 1 &amp; \x1b[2J',
           "../São Paulo", "sao paulo", "東京", "x" * 300]


def awkward_network():
    text = io.StringIO()
    csv.writer(text).writerows([("from", "to"), *zip(AWKWARD, AWKWARD[1:])])
    return text.getvalue()


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "|"

    def nodes(self):
        return [(float(found["cx"]), float(found["cy"])) for tag, found in self.elements
                if tag == "circle" and found.get("class") == "node"]


def test_the_documented_example_prints_what_the_docs_show(place):
    docs = (ROOT / "docs/planning.md").read_text("utf-8")
    command, shown = re.search(r"```sh\n\S+ place (.*)\n```\n\n```\n((?s:.*?))```", docs).groups()
    (place.folder / "placement").symlink_to(ROOT / "placement")
    assert place.text(*shlex.split(command)) == shown


def test_csv_has_marginal_and_cumulative_savings(place):
    text = place.text("--caches", 2, "--csv", topology=LINE, demands=ONE_FLOW + "S,M,10\n")
    assert [(row["node"], row["saved_byte_hops"], row["cumulative_byte_hops"])
            for row in csv.DictReader(io.StringIO(text))] == [("T", "30", "30"), ("M", "10", "40")]


def test_the_report_shows_loads_methods_and_payback(place):
    place.text("--caches", 1, "--candidates", "M,N", "--hit-rate", "50%", "--report", "plan.html",
               "--price-per-tb", 10, "--site-cost", 200, topology=LINE, demands="S,T,10TB\n")
    page = Page(place.folder / "plan.html")
    for row in ["M – S|10.0 TB|5.00 TB|50.0%", "N – T|10.0 TB|10.0 TB|0.0%", "2.0 months",
                "danzig|1|0|16.67%|50.0%", "exact|1|1|33.33%|100.0%", "N: 33.3%"]:
        assert row in page.text
    assert not [found for _, found in page.elements if {"src", "href"} & found.keys()]
    assert len(set(page.nodes())) == 4


def test_the_map_follows_coordinates_and_puts_the_rest_among_their_neighbours(place):
    # Across the date line, S is to the west of T.
    place.text("--caches", 1, "--report", "plan.html", topology=LINE,
               sites="node,latitude,longitude\nS,10,170\nT,20,-170\n")
    m, n, s, t = Page(place.folder / "plan.html").nodes()[:4]
    assert s[0] < m[0] < n[0] < t[0] and s[1] > m[1] > n[1] > t[1]


@pytest.mark.parametrize("options", [[], ["--disk", "1GB"], ["--method", "exact"],
                                     ["--method", "danzig", "--hit-rate", 0]])
def test_a_plan_with_nothing_to_save_still_has_every_output(place, options):
    plan = place.json("--caches", 1, "--report", "plan.html", "--emit", "out", *options,
                      topology=LINE, demands="S,S,5\n")
    assert plan["saved_byte_hops"] == 0
    assert not re.search(r"\b(nan|inf)\b", (place.folder / "plan.html").read_text("utf-8"))


def test_names_stay_text_in_every_output(place):
    options = ["--caches", len(AWKWARD), "--report", "plan.html", "--emit", "out"]
    plan = place.json(*options, topology=awkward_network())
    assert {site["node"] for site in plan["sites"]} == set(AWKWARD)
    assert "\x1b" not in place.text(*options, topology=awkward_network())
    rows = csv.DictReader(io.StringIO(place.text(*options, "--csv", topology=awkward_network())))
    assert "'" + AWKWARD[1] in [row["node"] for row in rows]

    page = Page(place.folder / "plan.html")
    assert "script" not in [tag for tag, _ in page.elements]
    assert AWKWARD[0] in page.text and "&amp;" in page.text

    configs = {path.stem: tomllib.loads(path.read_text("utf-8"))
               for path in (place.folder / "out").glob("*.toml")}
    assert len(configs) == len(AWKWARD) and {"sao-paulo", "sao-paulo-2"} <= configs.keys()
    assert all(config["node-name"] == name and "b" not in config
               for name, config in configs.items())
    subprocess.run(["/usr/sbin/nsd-checkzone", "cache.internal", "out/cache.internal.zone"],
                   cwd=place.folder, check=True)


def test_emit_chains_the_caches_that_lie_on_the_way_to_the_source(place):
    place.text("--caches", 3, "--hit-rate", 0.5, "--emit", "out", "--domain", "Example.ORG.",
               "--capacity", "2TB", "--requests", 100, "--policy", "lru", "--candidates", "M,N,T",
               topology=LINE + "T,U\nS,V\n", demands="S,M,1\nS,N,1\nS,U,1\nS,V,1\n",
               sites="node,address\nM,192.0.2.1\nN,[2001:db8::2]:9000\nT,192.0.2.3\n",
               prefixes="10.1.0.0/16,U\n10.2.0.0/16,V\n")
    m, n, t = (tomllib.loads((place.folder / f"out/{name}.toml").read_text()) for name in "mnt")
    assert [config["tier"] for config in (m, n, t)] == ["core", "regional", "stub"]
    assert "parent" not in m and t["parent"] == ["_tiercache._tcp.n.example.org"]
    assert n == {
        "tier": "regional", "node-name": "n", "capacity": "2000000MB", "policy": "lru",
        "grpc": "[2001:db8::2]:9000", "http": "[2001:db8::2]:9001", "admin": "127.0.0.1:9002",
        "parent": ["_tiercache._tcp.m.example.org"],
        "allow-client": ["127.0.0.0/8", "::1", "192.0.2.3", "10.1.0.0/16"]}
    zone = (place.folder / "out/example.org.zone").read_text().splitlines()
    assert {"cache.n IN AAAA 2001:db8::2", "_tiercache._tcp.u IN SRV 0 1 7420 cache.t",
            "_tiercache._tcp.u IN SRV 10 1 9000 cache.n",
            "; V does best without a cache"} <= set(zone)


def test_emit_replaces_only_its_own_files(place):
    def emit(site):
        return place.call("--caches", 1, "--candidates", site, "--emit", "out", topology=LINE)

    assert emit("M").returncode == 0
    assert "out/m.toml is from an earlier plan" in emit("N").stdout
    (place.folder / "out/t.toml").write_text("mine")
    assert "out/t.toml was not written by --emit" in emit("T").stderr
    assert (place.folder / "out/t.toml").read_text() == "mine"
    assert "cache.n" in (place.folder / "out/cache.internal.zone").read_text()
