"""Boots what `tiercache-plan place --emit` writes: the zone in NSD, and a daemon for each file."""

import subprocess

from harness import BIN, MIB, File, NameServer, Process, fetch, free_port, noise

# The files come from Transit. East and West each have a cache, and Village lies behind East.
LINKS = "from,to\nTransit,Backbone\nBackbone,Hub\nHub,East\nHub,West\nEast,Village\n"
DEMANDS = "Transit,East,5\nTransit,West,5\nTransit,Village,1\nTransit,Hub,4\n"
HOSTS = {"hub": "127.74.20.1", "east": "127.74.20.2", "west": "127.74.20.3"}
DATA = noise(3 * MIB)


def emit(home, dns):
    sites = "".join(f"{name},{host}:{free_port()},256MiB\n" for name, host in HOSTS.items())
    (home / "sites.csv").write_text("node,address,capacity\n" + sites)
    (home / "links.csv").write_text(LINKS)
    (home / "demands.csv").write_text(DEMANDS)
    subprocess.run(
        [BIN / "tiercache-plan", "place", "--topology", "links.csv", "--demands", "demands.csv",
         "--sites", "sites.csv", "--caches", "3", "--emit", "plan", "--domain", "caches.test",
         "--dns-server", dns, "--allow-origin", "127.0.0.1"], cwd=home, check=True)
    return home / "plan"


def daemon(home, config):
    port = free_port()  # the harness waits for a port of 127.0.0.1
    return Process([BIN / "tiercached", "--config", config, "--data-dir", home / config.stem,
                    "--admin", f"127.0.0.1:{port}"], port, home / f"{config.stem}.log")


def test_a_file_crosses_each_link_of_an_emitted_plan_once(network, origin):
    home, port = network.home, free_port()
    dns = f"127.0.0.1:{port}"
    plan = emit(home, dns)
    network.start(NameServer(home, plan / "caches.test.zone", port=port))
    caches = {config.stem: network.start(daemon(home, config)) for config in plan.glob("*.toml")}
    assert caches.keys() == HOSTS.keys()
    url = origin.add("/file", File(DATA))

    def found_from(site):
        body, report = fetch(f"_tiercache._tcp.{site}.caches.test", url, "--dns-server", dns)
        assert body == DATA
        return [tier for tier, count in report["from"].items() if count]

    assert found_from("village") == ["origin"]
    assert found_from("east") == ["stub"]
    assert found_from("west") == ["regional"]
    assert found_from("west") == ["stub"]
    caches["east"].stop()
    assert found_from("village") == ["regional"]
    assert origin.sent == len(DATA)
