"""`tiercache prefetch`, `pin` and `unpin`, and the cap on the upstream link."""

import concurrent.futures
import json
import os
import pty
import signal
import socket
import subprocess
import time

import libtorrent
import pytest
from harness import MIB, File, command, eventually, get, noise

DATA = noise(2 * MIB)


def run(verb, node, *arguments, **options):
    done = command.run(verb, "--json", "--cache", node.address, *arguments, **options)
    return [json.loads(line) for line in done.stdout.splitlines()]


def listing(node, *more):
    return {
        entry["name"].rsplit("/", 1)[1]: entry
        for entry in command.report("ls", "--cache", node.address, *more)
    }


def churn(node, origin, mebibytes):
    """Files that are asked for more often than any other."""
    for number in range(mebibytes):
        url = origin.add(f"/churn{number}", File(noise(MIB, 100 + number)))
        for _ in range(3):
            assert len(get(node.port, url).body) == MIB


def test_only_what_is_missing_is_fetched_and_failures_are_named(network, origin):
    stub, _, core = network.tiers()
    urls = [
        origin.add("/whole", File(DATA)),
        origin.add("/part", File(DATA[1:])),
        origin.add("/chunked", File(DATA[2:], chunked=True, ranges=False)),
        origin.add("/empty", File(b"")),
    ]
    get(stub.port, urls[1], (MIB, MIB + 1000))
    results = run("prefetch", stub, "-j", "1", *urls)
    assert [(one["cached_bytes"], one["fetched_bytes"]) for one in results] == [
        (2 * MIB, 2 * MIB),
        (2 * MIB - 1, 2 * MIB - 1001),
        (2 * MIB - 2, 2 * MIB - 2),
        (0, 0),
    ]
    assert origin.sent == 6 * MIB - 3 and stub.metric("served_bytes_total") == 1000
    private = origin.add("/private", File(b"x", headers={"Cache-Control": "private"}))
    done = command.run(
        "prefetch",
        f"{origin.url}/absent",
        private,
        *urls,
        "-j",
        "1",
        "--cache",
        stub.address,
        code=3,
    )
    assert b"answered 404" in done.stderr and b"may not be cached: private" in done.stderr
    assert done.stdout.endswith(b"4 of 6 files cached: 6.0 MiB, of which 0 B fetched\n")
    assert [get(stub.port, url).body for url in urls] == [DATA, DATA[1:], DATA[2:], b""]
    assert origin.sent == 6 * MIB - 2 and stub.metric("store_pinned_bytes") == 0


def test_lists_as_people_save_them(network, origin, tmp_path):
    node, path = network.node(), tmp_path / "list"
    a, b = origin.add("/a", File(b"a")), origin.add("/b%20c", File(b"b"))
    plain = f"# models\n{a}\n\n  {origin.url}/b c  # the second\n"
    for content in [
        plain.encode(),
        plain.replace("\n", "\r\n").encode("utf-16"),
        plain.encode("utf-8-sig"),
        f"Weekly files;;\n;;\nURL;size\n{a};1\n{b};1\n".encode(),
        f'1,"{a}",x\n2,{b},y'.encode(),
        f"'{a}' a.deb 1 MD5Sum:0\n'{b}' b.deb 1 MD5Sum:0\n".encode(),
        f"{a}\t1\r{b},\r".encode(),
    ]:
        path.write_bytes(content)
        assert [one["name"] for one in run("prefetch", node, "-j", "1", path)] == [a, b]
    assert len(run("prefetch", node, "-", input=plain.encode())) == len(origin.requests) == 2
    for content, complaint in [
        (f"{a}\nexample.org/b\n", "list:2: "),
        (f"htp://x/\n{a}\n", "list:1: "),
        ("\n", "names no file"),
        ("d4:infod4:name", "cut short"),
        ("d4:infod4:name1:xee", "has no web seed"),
    ]:
        path.write_text(content)
        assert (
            complaint
            in command.run("prefetch", path, "--cache", node.address, code=2).stderr.decode()
        )
    assert (
        b"neither a URL nor a file"
        in command.run("prefetch", "a.test/x", "--cache", node.address, code=2).stderr
    )


@pytest.mark.parametrize("flags", ["v1_only", "v2_only", None])
@pytest.mark.parametrize("files", [["one file"], ["a", "sub/b #é"]])
def test_a_torrent_is_fetched_from_its_web_seeds_and_can_then_be_served(
    network, origin, flags, files
):
    node, folder = network.node(), network.home / "set"
    for number, name in enumerate(files):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(noise(100_000 + number, number))
    root, storage = folder / files[0] if len(files) == 1 else folder, libtorrent.file_storage()
    libtorrent.add_files(storage, str(root))
    maker = libtorrent.create_torrent(
        storage, 32768, getattr(libtorrent.create_torrent, flags) if flags else 0
    )
    for seed in ("/gone/", "/wrong/", "/pub/"):
        maker.add_url_seed(origin.url + seed)
    libtorrent.set_piece_hashes(maker, str(root.parent))
    (network.home / "set.torrent").write_bytes(libtorrent.bencode(maker.generate()))
    paths = ["one%20file"] if len(files) == 1 else ["set/a", "set/sub/b%20%23%C3%A9"]
    for path, name in zip(paths, files):
        origin.add(f"/pub/{path}", File((folder / name).read_bytes()))
        origin.add(f"/wrong/{path}", File(b"another size"))
    *fetched, torrent = run("pin", node, "-j", "1", network.home / "set.torrent")
    assert sorted((one["name"], one["cached_bytes"]) for one in fetched) == [
        (f"{origin.url}/pub/{path}", 100_000 + number) for number, path in enumerate(paths)
    ]
    assert torrent["pieces"] == maker.num_pieces()
    assert flags == "v2_only" or torrent["available_pieces"] == torrent["pieces"]
    assert run("unpin", node, network.home / "set.torrent") == [{"names": len(files)}]


def test_a_rate_slows_it_a_terminal_shows_progress_and_an_interrupt_stops_it(network, origin):
    node = network.node()
    urls = [origin.add(f"/{number}", File(noise(MIB, number))) for number in range(2)]
    screen, terminal = pty.openpty()
    began = time.monotonic()
    subprocess.run(
        command.line("prefetch", *urls, "--rate", "16Mbit/s", "--cache", node.address),
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        check=True,
        timeout=60,
    )
    assert time.monotonic() - began > 0.9
    assert b" of 2.0 MiB" in os.read(screen, 1 << 16)
    os.close(terminal)
    os.close(screen)
    large = origin.add("/large", File(noise(40 * MIB)))
    with command.start("pin", large, "--rate", "100KiB", "--cache", node.address):
        eventually(lambda: "large" in listing(node))
    node.settle()
    assert (
        listing(node)["large"]["cached_bytes"] < 10 * MIB and node.metric("store_pinned_bytes") == 0
    )


@pytest.mark.parametrize("policy", ["adaptive", "lru"])
def test_pins_outlast_churn_restarts_and_new_versions(network, origin, policy):
    node = network.node(capacity="16MiB", policy=policy)
    churn(node, origin, 16)
    file = File(DATA)
    url = origin.add("/pinned", file)
    moved = origin.add("/moved", File(b"", status=301, headers={"Location": url}))
    run("pin", node, moved)
    eventually(
        lambda: node.metric("store_written_bytes_total")
        >= node.metric("store_admitted_bytes_total")
    )
    node.stop(signal.SIGTERM)
    node.options["capacity"] = "8MiB"
    node.start()
    churn(node, origin, 24)
    assert [(name, one["cached_bytes"]) for name, one in listing(node, "--pinned").items()] == [
        ("pinned", len(DATA))
    ]

    file.body, file.etag = noise(3 * MIB), '"v2"'
    assert get(node.port, url, headers={"Cache-Control": "no-cache"}).body == file.body
    churn(node, origin, 24)
    before = len(origin.requests)
    assert get(node.port, url).body == file.body and len(origin.requests) == before
    assert node.metric("store_pinned_bytes") == 3 * MIB and node.disk_bytes() < 1.1 * 8 * MIB

    assert run("unpin", node, moved) == [{"names": 2}]
    node.stop()
    node.start()
    command.run("unpin", url, "--cache", node.address, code=3)
    churn(node, origin, 24)
    assert listing(node, "--pinned") == {} and node.metric("store_pinned_bytes") == 0
    assert policy != "lru" or "pinned" not in listing(node)


def test_pins_are_bounded_shared_between_twins_and_outlast_a_purge(network, origin):
    node = network.node(capacity="8MiB")
    urls = [
        origin.add(f"/d/{name}", File(data))
        for name, data in (("a", DATA), ("twin", DATA), ("b", noise(4 * MIB, 2)))
    ]
    run("pin", node, "-j", "1", *urls[:2])
    eventually(lambda: node.metric("store_pinned_bytes") == 2 * MIB)
    run("pin", node, urls[2])
    done = command.run("pin", origin.add("/c", File(b"x")), "--cache", node.address, code=7)
    assert b"6.0 MiB of the 6.0 MiB that can be pinned" in done.stderr
    churn(node, origin, 12)
    assert sum(one["cached_bytes"] for one in listing(node, "--pinned").values()) == 8 * MIB
    run("purge", node, urls[2])
    assert node.metric("store_pinned_bytes") == 2 * MIB
    get(node.port, urls[2])
    assert set(listing(node, "--pinned")) == {"a", "twin", "b"}
    assert run("unpin", node, f"{origin.url}/d/") == [{"names": 3}]
    assert node.metric("store_pinned_bytes") == 0


@pytest.mark.parametrize("through_parent", [False, True])
def test_the_cap_holds_all_fills_together_spares_hits_and_is_reloaded(
    network, origin, through_parent
):
    config = network.home / "node.toml"
    config.write_text('upstream-limit = "4MiB/s"\n')
    node = network.node(
        config=config, parent=network.node("core").address if through_parent else None
    )
    files = [noise(MIB, number) for number in range(4)]
    urls = [origin.add(f"/{number}", File(data)) for number, data in enumerate(files)]
    with concurrent.futures.ThreadPoolExecutor() as pool:
        began = time.monotonic()
        assert [reply.body for reply in pool.map(lambda url: get(node.port, url), urls)] == files
        assert time.monotonic() - began > 0.85

        config.write_text('upstream-limit = "2Mbit"\n')
        node.signal(signal.SIGHUP)
        eventually(lambda: "reloaded: upstream-limit" in node.output())
        large = File(noise(40 * MIB))  # nearly three minutes at that rate
        slow = pool.submit(get, node.port, origin.add("/large", large))
        assert [get(node.port, url).body for url in urls * 10] == files * 10 and not slow.done()
        config.write_text("")
        node.signal(signal.SIGHUP)
        assert slow.result(60).body == large.body


def test_the_cap_holds_tunnels_too(network, origin):
    node = network.node(upstream_limit="4MiB", connect_port=origin.port)
    origin.add("/f", File(DATA))
    began = time.monotonic()
    with socket.create_connection(("127.0.0.1", node.port), timeout=60) as link:
        link.sendall(
            b"CONNECT 127.0.0.1:%d HTTP/1.1\r\nHost: x\r\n\r\nGET /f HTTP/1.0\r\n\r\n" % origin.port
        )
        assert b"".join(iter(lambda: link.recv(1 << 16), b"")).endswith(DATA)
    assert time.monotonic() - began > 0.35
    assert command.report("status", "--cache", node.address)["traffic"]["saved_bytes"] == 0


def test_the_timeout_is_for_a_silent_node_and_not_for_a_slow_file(network, origin):
    node, file = network.node(), File(DATA, hold_after=MIB)
    with command.start("prefetch", origin.add("/f", file), "--cache", node.address,
                       "--timeout", "3s", stderr=subprocess.PIPE) as client:
        eventually(lambda: origin.sent == MIB)
        time.sleep(4)
        assert client.poll() is None
        node.signal(signal.SIGSTOP)
        assert client.wait(20) != 0 and b"nothing for 3 s" in client.stderr.read()
    node.signal(signal.SIGCONT)
    file.release.set()
