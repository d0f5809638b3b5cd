"""`tiercache ls`, `status` and `trace`, and the status page in a real browser."""

import concurrent.futures
import signal

import pytest
from harness import MIB, File, command, eventually, free_port, get, noise
from harness.browser import chromium
from selenium.webdriver.common.by import By

DATA = noise(MIB)


def ask(verb, node, *more):
    return command.report(verb, "--cache", node.address, *more)


def text(verb, node, *more):
    return command.run(verb, "--cache", node.address, *more).stdout.decode()


def test_ls_and_status_show_what_is_held_and_what_it_saved(network, origin):
    stub, regional, core = network.tiers()
    url, part = origin.add("/f", File(DATA)), origin.add("/part", File(DATA[1:]))
    for _ in range(4):
        get(stub.port, url)
    get(stub.port, part, (0, MIB // 2))
    eventually(
        lambda: [(one["cached_bytes"], one["saved_bytes"]) for one in ask("ls", stub)]
        == [(MIB, 3 * MIB), (MIB // 2, 0)]
    )
    assert f"3.0 MiB  {url}\n" in text("ls", stub)
    status = ask("status", stub)
    assert status["traffic"] == {
        "requests": 5,
        "hits": 3,
        "served_bytes": 9 * MIB // 2,
        "upstream_bytes": 3 * MIB // 2,
        "saved_bytes": 3 * MIB,
    }
    assert [(one["name"], one["saved_bytes"]) for one in status["top_objects"]] == [(url, 3 * MIB)]
    assert "saved     3.0 MiB (66%)\n" in text("status", stub)

    def neighbours(kind):
        return [
            (one["node"], one["healthy"], one["traffic"]["saved_bytes"])
            for one in ask("status", regional)[kind]
        ]

    eventually(lambda: neighbours("children") == [(stub.home.name, True, 3 * MIB)])
    assert neighbours("parents") == [(core.home.name, True, 0)]
    stub.stop(signal.SIGTERM)
    eventually(lambda: "down: it has closed the link" in text("status", regional))
    stub.start()
    assert neighbours("children") == [(stub.home.name, True, 0)]


def test_a_trace_shows_each_tier_and_goes_round_a_dead_parent(network, origin):
    core, dead = network.node("core"), f"127.0.0.1:{free_port()}"
    regional = network.node("regional", parent=core.address, origin_fallback="off")
    stub = network.node(parent=[dead, regional.address])
    url = origin.add("/f", File(DATA, max_age=600))
    command.run("pin", url, "--cache", core.address)
    get(regional.port, url, (0, MIB // 4))
    steps = ask("trace", stub, url)["steps"]
    assert [
        (step["tier"], step["copy"] and (step["copy"]["cached_bytes"], step["copy"]["pinned"]))
        for step in steps
    ] == [("stub", None), ("regional", (MIB // 4, False)), ("core", (MIB, True))]
    assert all(500_000 < step["copy"]["ttl_ms"] <= 600_000 for step in steps[1:])
    assert [way["address"] for step in steps for way in step["ways"] if way["taken"]] == [
        regional.address,
        core.address,
        origin.url,
    ]
    shown = text("trace", stub, url)
    assert (
        "256.0 KiB of 1.0 MiB (25%), fresh for " in shown and f"-> origin {origin.url}\n" in shown
    )
    assert any(
        f"parent {dead} (failed: " in text("trace", stub, f"{url}{number}") for number in range(40)
    )
    core.signal(signal.SIGSTOP)
    shown = text("trace", regional, url, "--timeout", "2s")
    assert shown.endswith(
        f"parent {core.address} (failed: it does not answer)\n   the route ends here\n"
    )
    assert len(origin.requests) == 1 and ask("ls", stub) == []


@pytest.fixture
def browser(network):
    with chromium(network.home) as driver:
        yield driver


def test_the_page_shows_live_figures_and_names_stay_text(network, origin, browser):
    stub, regional, core = network.tiers()
    markup = "<b>bold&amp;.iso"
    url, held = origin.add("/" + markup, File(DATA)), File(noise(4 * MIB), hold_after=MIB)
    page = f"http://127.0.0.1:{regional.admin_port}/"

    def shown(selector):
        return browser.execute_script(
            "return document.querySelector(arguments[0]).innerText", selector
        )

    browser.get(page)
    eventually(lambda: shown("#saved strong") == "0 B")
    assert (
        "Nothing" in shown("#top")
        and "Nothing" in shown("#fills")
        and "not intercept" in shown("#p2p")
    )
    for _ in range(4):
        get(regional.port, url)
    eventually(lambda: shown("#saved strong") == "3.0 MiB" and markup in shown("#top"))
    assert shown("#saved p") == "75% of what was served" and browser.title.startswith(
        regional.home.name
    )
    assert core.home.name in shown("#parents") and stub.home.name in shown("#children")
    chart = (
        "return [...document.querySelectorAll('#bars .saved')].some(bar => bar.offsetHeight > 5)"
    )
    eventually(lambda: browser.execute_script(chart))
    with concurrent.futures.ThreadPoolExecutor() as pool:
        reply = pool.submit(get, stub.port, origin.add("/held", held) + "?token=SECRET")
        eventually(lambda: "1.0 MiB of 4.0 MiB" in shown("#fills"))
        assert "SECRET" not in browser.page_source
        held.release.set()
        assert reply.result().body == held.body
    browser.find_elements(By.CSS_SELECTOR, "#spans button")[2].click()
    assert shown("#times").startswith("24 h ago")

    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride",
        {"width": 380, "height": 800, "deviceScaleFactor": 1, "mobile": False},
    )
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 380
    loaded = browser.execute_script(
        "return performance.getEntriesByType('resource').map(one => one.name)"
    )
    assert set(loaded) == {page + name for name in ("status.css", "status.js", "status.json")}
    assert browser.get_log("browser") == []
    regional.stop()
    eventually(lambda: "does not answer" in shown("#alert"))


def test_another_sites_page_can_neither_read_nor_change_anything(network, origin, browser):
    node = network.node()
    url = origin.add("/f", File(b"x"))
    get(node.port, url)
    browser.get(
        origin.add(
            "/page", File(b"<title>elsewhere</title>", headers={"Content-Type": "text/html"})
        )
    )
    purge = b"\0\0\0\0\3\n\1*"  # a gRPC frame with the pattern *
    outcomes = browser.execute_async_script(
        """const [admin, grpc, body, done] = arguments;
        const mode = "no-cors", signal = AbortSignal.timeout(5000);
        Promise.allSettled([
            fetch(admin + "status.json"), fetch(admin + "status.json", {mode}),
            fetch(grpc, {method: "POST", mode, signal, body: new Uint8Array(body)})])
          .then(all => done(all.map(one => one.status)));""",
        f"http://127.0.0.1:{node.admin_port}/",
        f"http://{node.address}/tiercache.v1.Admin/Purge",
        list(purge),
    )
    assert outcomes == ["rejected"] * 3
    assert {
        get(node.admin_port, "/", method=method).status for method in ("POST", "PUT", "DELETE")
    } == {405}
    assert [one["name"] for one in ask("ls", node)] == [url]
