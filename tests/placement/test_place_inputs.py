"""The formats that `place` reads, and what it says about bad ones."""

import gzip
import os
from pathlib import Path

import pytest
from placer import LINE, ONE_FLOW, ROOT, savings

SEEDS = ROOT / "tests/fuzz/seeds/network"
TOPOLOGIES = Path(os.environ.get("TIERCACHE_DATA", ROOT / "data")) / "topologies"
needs_data = pytest.mark.skipif(not TOPOLOGIES.is_dir(), reason="no TIERCACHE_DATA")


@pytest.mark.parametrize("name", ["square.csv", "square.gml", "square.graphml", "square.weights",
                                  "square-sndlib.txt", "square-sndlib.xml"])
@pytest.mark.parametrize("encoding, line_end", [("utf-8", "\n"), ("utf-16", "\r\n"),
                                                ("latin-1", "\r")])
def test_every_format_gives_the_same_plan(place, name, encoding, line_end):
    # Bern reaches Köln by Genf and Oslo, since the direct link is heavy.
    topology = (SEEDS / name).read_text("utf-8").replace("\n", line_end).encode(encoding)
    plan = place.json("--caches", 2, topology=topology, demands="Bern,Köln,10\nKöln,Genf,4\n")
    assert (plan["total_byte_hops"], savings(plan)) == (38, [("Köln", 30), ("Genf", 8)])


@pytest.mark.parametrize("name", ["square-sndlib.txt", "square-sndlib.xml"])
def test_sndlib_brings_its_own_demand_as_a_rate(place, name):
    options = ["--caches", 1, "--price-per-tb", 1, "--site-cost", 1]
    plan = place.json(*options, topology=SEEDS / name)
    assert (plan["total_byte_hops"], plan["demand"]["unit"]) == (38, "Mbit/s")
    assert plan["payback"]["monthly_saving"] == pytest.approx(30e6 / 8 * 30 * 86400 / 1e12)
    assert place.json(*options, topology=SEEDS / "square.csv", demands=SEEDS / name) == plan


@pytest.mark.parametrize("topology", [
    "S,M\nM,N\nN,T",
    "a,b\nS,M\nM,N\nN,T\nT,T\nM,S\n",
    "a,b,weight\nS,M,1\nM,N,\nN,T,2\nS,T,4.5\n",
    "\ufeffOur network;;\r\n;;\r\nWeight;From;To\r\n1,5;S;M\r\n1;M;N\r\n1;N;T\r\n3,6;S;T\r\n",
    'sep=|\n"Node A"|"Node B"\n S | M \nM|N\nN|T\n',
    "Our network\nS\tM\nM\tN\nN\tT\n",
    "from,to,weight\nS,M,1\nM,N,1\nN,T,1\nTotal,,3\n",
    "S M\nM N\nN T\n",
    "S,M\nm,N\n\uff2e.,T\n",
    gzip.compress(LINE.encode(), mtime=0),
])
def test_link_tables_as_people_save_them(place, topology):
    plan = place.json("--caches", 1, topology=topology, demands=ONE_FLOW)
    assert (plan["network"]["nodes"], savings(plan)) == (4, [("T", 30)])


@pytest.mark.parametrize("topology, hops", [
    ("a,b\nA,X\nX,B\nB,C\n", 3),
    ("a,b\nb,c\n", 2), ("a,b\na,b\nb,c\n", 2), ("a,b,1\nb,c,1\n", 2), ("A,B\nB,C\n", 2),
    ("a,b,weight\na,b,1\nb,c,1\n", 2), ("a,b\na,x\nx,b\nb,c\n", 3), ("A,B\nA,X\nX,B\nB,C\n", 2)])
def test_nodes_called_a_and_b_are_told_from_the_header(place, topology, hops):
    plan = place.json("--caches", 1, topology=topology, demands="a,c,1\n")
    assert plan["total_byte_hops"] == hops


@pytest.mark.parametrize("demands", [
    "S,T,2000\nM,T,1000\n",
    "Bytes,To,From\n1500,t,s\n500,T,S\n1 kB,T,M\n",
    'March\n\nsource,destination,bytes\nS,T,"2,000"\nM,T,1e3\nTotal,,3000\n',
    "source;destination;Traffic (MB)\nS;T;0,002\nM;T;0,001\n",
    ",S,M,T\nS,0,,2000\nM,-,0,1000\n",
    "March\nfrom \\ to;T;N;Total\nS;2000;;2000\nM;1000;0;1000\nTotal;3000;0;3000\n",
    ",T\nS,2000\nM,1000\n",
    ",N,T,Remarks\nS,0,2000,since March\nM,0,1000,\n",
    "destination,source,load\nT,S,2000\nT,M,1000\n",
    "site,ingress,egress,traffic_kb\nx,S,T,2\nx,M,T,1\n",
    "from,to,flows,Peak in kilo (kB)\nS,T,7,2\nM,T,7,1\n",
    "Traffic （kB）,T\nS,2\nM,1\n",
    "March in kB\n,T\nS,2\nM,1\nGrand Total,3\n",
    gzip.compress("S,T,2000\r\nM,T,1000\r\n".encode("utf-16"), mtime=0),
])
def test_demand_long_or_square(place, demands):
    assert savings(place.json("--caches", 1, topology=LINE, demands=demands)) == [("T", 8000)]


@pytest.mark.parametrize("heading, cell, unit, amount, terabytes_a_month", [
    ("Traffic (Gbps)", "8", "Mbit/s", 8000, 2592),
    ("mbps", "8000", "Mbit/s", 8000, 2592),
    ("avg_gbit_per_sec", "8", "Mbit/s", 8000, 2592),
    ("Demand [GB/s]", "1", "Mbit/s", 8000, 2592),
    ("Traffic (Gb/s, peak)", "8", "Mbit/s", 8000, 2592),
    ("traffic", "8 Gbit/s", "Mbit/s", 8000, 2592),
    ("TB/day", "2", "bytes", 2e12, 60),
    ("Volume in TB per week", "7000 GB", "bytes", 7e12, 30),
])
def test_demand_as_a_rate(place, heading, cell, unit, amount, terabytes_a_month):
    files = dict(topology="S,T\n", demands=f'from,to,"{heading}"\nS,T,{cell}\nT,S,0\n')
    plan = place.json("--caches", 1, "--price-per-tb", 1, "--site-cost", 1, **files)
    assert (plan["demand"]["unit"], plan["demand"]["bytes"]) == (unit, amount)
    assert plan["payback"]["monthly_saving"] == terabytes_a_month
    assert "holds rates" in place.error("--caches", 1, "--period", "1d", **files)


def test_sites_with_money_and_units(place):
    plan = place.json("--caches", 1, "--disk", "1TB", "--requests", 100, topology=LINE,
                      demands=ONE_FLOW, sites='node,cost,capacity_gb\nT,"$1,200",1.5\nM,9 €,\n')
    assert plan["sites"][0]["site_cost"] == 1200
    assert plan["replay"]["sites"][0]["capacity_bytes"] == 1.5e9


def test_a_cost_that_may_be_meant_as_the_routing_metric_is_pointed_out(place):
    for header, doubtful in ("from,to,cost\nS,T,5", True), ("from,to,weight,cost\nS,T,1,5", False):
        assert ("routing metric" in place.text("--caches", 1, topology=header)) == doubtful


def test_a_header_of_unknown_names_is_pointed_out(place):
    for first, doubtful in ("Near end,Far end", True), ("S,M", False):
        printed = place.text("--caches", 1, topology=f"{first}\nM,N\nN,T\n")
        assert ("if it is the header" in printed) == doubtful


def test_names_match_whatever_their_case_and_composition(place):
    plan = place.json("--caches", 1, topology="Bern,Zürich\n", demands="bern,ZU\u0308RICH,1\n")
    assert savings(plan) == [("Zürich", 1)]


def test_numbered_nodes_do_not_make_a_list_look_like_a_matrix(place):
    for demands in ["1,3,2\n", ",1,2,3\n1,0,0,2\n"]:
        plan = place.json("--caches", 1, topology="1,2\n2,3\n", demands=demands)
        assert savings(plan) == [("3", 4)]


def test_repeated_labels_are_told_apart_by_id(place):
    topology = """graph [ node [ id 1 label "Salem" ] node [ id 2 label "Salem" ]
                          node [ id 3 label "A &amp; B" ]
                          edge [ source 1 target 2 ] edge [ source 2 target 3 ] ]"""
    for demands in ["A & B,Salem#1,1\n", "3,1,1\n"]:
        plan = place.json("--caches", 1, topology=topology, demands=demands)
        assert savings(plan) == [("Salem#1", 2)]
    assert 'demands:1: 2 nodes are called "Salem"; name one, such as "Salem#1"' in place.error(
        "--caches", 1, topology=topology, demands="Salem,3,1\n")


@pytest.mark.parametrize("topology, hops, unreachable", [
    ("graph [ directed 1 node [ id S ] node [ id T ] edge [ source S target T ] ]", 10, 1),
    ('<graphml><graph edgedefault="directed"><node id="S"/><node id="T"/>'
     '<edge source="S" target="T"/></graph></graphml>', 10, 1),
    ("S T 1\nT S 9\nS M 1\nM T 1\n", 12, 0)])
def test_directions_can_differ(place, topology, hops, unreachable):
    plan = place.json("--caches", 1, topology=topology, demands="S,T,10\nT,S,1\n")
    assert (plan["total_byte_hops"], plan["unreachable"]["bytes"]) == (hops, unreachable)


def test_logs_become_demand_by_the_longest_prefix(place):
    log = "".join(
        f'{client} - - [20/Dec/2026:07:0{minute}:00 +0000] "GET /f HTTP/1.1" {status} {size}\n'
        for minute, (client, status, size) in enumerate([
            ("10.1.2.3", 200, 100), ("10.2.0.1", 200, 10), ("2001:db8::1", 200, 1),
            ("10.1.2.3", 404, 5000), ("192.0.2.9", 200, 77)]))
    files = dict(topology=LINE,
                 prefixes="prefix,site\n10.0.0.0/8,M\n10.1.0.0/16,T\n2001:db8::/32,N\n")
    plan = place.json("--caches", 1, "--origin", "S", log=log, **files)
    assert plan["total_byte_hops"] == 300 + 10 + 2
    assert (plan["demand"]["unplaced_bytes"], plan["demand"]["period_seconds"]) == (77, 240)
    assert '"192.0.2.9"' in " ".join(plan["notes"]) and "log:4" in " ".join(plan["notes"])
    both = place.json("--caches", 1, "--log", "S=log", "T=log", **files)
    assert both["total_byte_hops"] == 312 + 20 + 1


def test_replies_of_an_unknown_part_are_demand_but_are_not_replayed(place):
    log = "".join(f'10.0.0.1 - - [20/Dec/2026:07:00:00 +0000] "GET /f HTTP/1.1" {reply}\n'
                  for reply in ("200 100", "206 5000"))
    plan = place.json("--caches", 1, "--origin", "S", "--capacity", "1MB", log=log, topology=LINE,
                      prefixes="10.0.0.0/8,T\n")
    assert (plan["demand"]["bytes"], plan["replay"]["requests"]) == (5100, 1)
    assert "The replay leaves out 1 request " in " ".join(plan["notes"])


@pytest.mark.parametrize("files, message", [
    (dict(topology=LINE, demands="S,T,1 Gbps\nM,T,1 TB\n"), 'demands:2: "1 TB" is not for the'),
    (dict(topology=LINE, demands="from,to,in,out\nS,T,1,2\n"), "no one column holds the traffic"),
    (dict(topology=LINE, sites="node,capacity (Gbps)\nS,10\n"), "sites:2: a capacity is the size"),
    (dict(topology="Denver,Boston\n", demands="source,destination,bytes\n\nDenver,Bostn,1\n"),
     'demands:3: unknown node "Bostn"; the nearest name is "Boston"'),
    (dict(topology="Denver,Boston\n", demands="Denvr,Boston,1\n"),
     'demands:1: unknown node "Denvr"; the nearest name is "Denver"'),
    (dict(topology="Denver,Boston\n", demands=",Denver,Bostn\nDenver,0,1\n"), "demands:1: unknown"),
    (dict(topology="Denver,Boston\n", sites="node,cost\nDenvr,1\n"), "sites:2: unknown node"),
    (dict(topology="Denver,Boston\n", existing="Denver\nBostn\n"), "existing:2: unknown node"),
    (dict(topology=LINE, demands="S,T,-1\n"), 'demands:1: "-1" is not an amount'),
    (dict(topology=LINE, demands="S,T,1\nS,T,nan\n"), 'demands:2: "nan" is not a number'),
    (dict(topology=LINE, demands="S,T,1,000\n"), "demands:1: there are more cells than columns"),
    (dict(topology=LINE, demands="S;T;22.000\n"), "could be a fraction or thousands"),
    (dict(topology=LINE, demands=",S,T\n"), "demands: the matrix has no rows"),
    (dict(topology=LINE, demands="S,M,T\n0,1,2\n"), "demands:1: a matrix needs the sources"),
    (dict(topology=LINE, sites="node,users\nS,\u22121\n"), "a population cannot be negative"),
    (dict(topology=b"PK\3\4"), "topology: this is a workbook"),
    (dict(topology=LINE, demands="S,T\n"), "demands:1: the number of bytes is missing"),
    (dict(topology=LINE, demands=""), "demands: expected rows of source,destination,bytes"),
    (dict(topology=LINE, sites="node,address\nS,here\n"), 'sites:2: "here" is not an IP address'),
    (dict(topology=LINE, sites="node,cost\nS,1\nS,2\n"), 'sites:3: "S" is listed twice'),
    (dict(topology=LINE, prefixes="10.0.0.0/8,S\n10.0.0.0/8,T\n"), 'already belongs to "S"'),
    (dict(topology=""), "topology: no link joins two nodes"),
    (dict(topology="S,M\nM\n"), "topology:2: a link needs a node at each end"),
    (dict(topology="S,M,1\nM,N,0\n"), "topology:2: a link's weight must be above 0"),
    (dict(topology="S,M,1\nM,N,far\n"), 'topology:2: "far" is not a number'),
    (dict(topology="graph [\nnode [ id 1 ]\nnode [ id 1 ] ]"), "topology:3: a second node"),
    (dict(topology="graph [ node [ id 10 ]\nedge [ source 10 target 11 ] ]"),
     'topology:2: unknown node "11"'),
    (dict(topology="graph [ x " + "[ x " * 200_000), "topology:1: "),
    (dict(topology="<graphml>\n<graph>\n</graphml>"), "topology:3: not well-formed XML"),
    (dict(topology="<html></html>"), "neither GraphML nor an SNDlib network"),
    (dict(topology="?SNDlib\nNODES (\n S\n"), 'topology:2: the brackets of "NODES" do not match'),
    (dict(topology="".join(f"{i},{i + 1}\n" for i in range(20_000))), "limit of 20000 nodes"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_bad_files_are_named_with_their_line(place, files, message):
    assert message in place.error("--caches", 1, **files)


@pytest.mark.parametrize("options, message", [
    ("", "either --caches or --budget"),
    ("--caches 1 --budget 5", "either --caches or --budget"),
    ("--caches 0", "--caches"),
    ("--budget 5", '"M" has no cost'),
    ("--caches 1 --hit-rate 40", "from 0 to 1"),
    ("--caches 1 --method best", "danzig|greedy|exact"),
    ("--caches 1 --candidates Nowhere", '--candidates: unknown node "Nowhere"'),
    ("--caches 1 --demands absent.csv", "absent.csv: No such file"),
    ("--caches 1 --log access.log", "--log needs --prefixes"),
    ("--caches 1 --trace t.csv", "--trace needs --disk or --capacity"),
    ("--caches 1 --disk 0", "above 0"),
    ("--caches 1 --disk 1GB --policy best", "--policy"),
    ("--caches 1 --emit out --domain ../up", "is not a domain name"),
    ('--caches 1 --emit out --allow-origin x"y', "neither a network nor a host"),
])
def test_bad_options_name_the_cause(place, options, message):
    assert message in place.error(*options.split(), topology=LINE)


@needs_data
@pytest.mark.parametrize("first, second, nodes", [
    *((f"{name}.gml", f"{name}.graphml", nodes) for name, nodes in dict(
        Nsfnet=13, Abilene=11, Geant2012=40, Cogentco=197, Kdl=754, Ntt=47, Interoute=110,
        DialtelecomCz=193).items()),
    *((f"sndlib-{name}.txt", f"sndlib-{name}.xml", nodes) for name, nodes in {
        "abilene": 12, "geant": 22, "germany50": 50, "nobel-us": 14}.items()),
    ("rocketfuel-1239.weights.intra", "rocketfuel-1239.weights.intra", 315)])
def test_real_networks_load_alike_and_the_default_is_near_the_optimum(place, first, second, nodes):
    plan = place.json("--caches", 5, topology=TOPOLOGIES / first)
    assert plan["network"]["nodes"] == nodes
    assert place.json("--caches", 5, topology=TOPOLOGIES / second) == plan
    if nodes > 100 and plan["gap"] < 0.01:
        return  # the bound shows it, and the solver is slow here
    exact = place.json("--caches", 5, "--method", "exact", "--time-limit", "5m",
                       topology=TOPOLOGIES / first)
    assert exact["optimal"]
    assert 0.99 * exact["saved_cost"] <= plan["saved_cost"] <= exact["saved_cost"] * (1 + 1e-9)
    assert exact["saved_cost"] <= plan["bound"] * (1 + 1e-9)
