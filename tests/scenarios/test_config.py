"""The daemon's flags and its TOML file."""

import re
import subprocess

import pytest
from harness import BIN, MIB, File, Node, get
from harness.processes import ROOT


def check(*arguments):
    return subprocess.run(
        [BIN / "tiercached", "--check-config", *arguments],
        capture_output=True,
        text=True,
        timeout=60,
    )


@pytest.mark.parametrize(
    "encoding, line_end", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_file_sets_what_flags_do_and_flags_override_it(network, origin, encoding, line_end):
    config = network.home / "node.toml"
    config.write_bytes(
        line_end.join(
            [
                "# comment",
                'Tier = "Core"',
                "capacity = 33554432",
                'node_name = "overridden"',
                "gateway = false",
                "",
                "[mount]",
                f'"/m" = "{origin.url}"',
                "",
            ]
        ).encode(encoding)
    )
    node = Node(network.home / "named", config=config, capacity=None)
    node.options["tier"] = None
    network.start(node)
    origin.add("/f", File(b"x"))
    assert re.fullmatch("named; .*; tier=core", *get(node.port, "/m/f").cache_status)
    assert node.metric("store_capacity_bytes") == 32 * MIB
    assert get(node.port, f"/http/127.0.0.1:{origin.port}/f").status == 404


@pytest.mark.parametrize(
    "line, complaint",
    [
        ('capcity = "1GiB"', 'unknown key "capcity"; did you mean capacity?'),
        ('capacity = "lots"', 'capacity: "lots" is not a size'),
        ("capacity = 1GiB", "text goes in double quotes"),
        ('memory = "1MiB"', 'memory: "1MiB" is less than the minimum'),
        ('tier = ["core"]', "tier: expected one value"),
        ('parent = ["a:1", "b"]', 'parent: "b" is neither'),
        ('mount = "debian"', "is not /PREFIX=URL"),
        ('policy = "best"', "lru"),
        ('http = "example.org:80"', "is not IP:PORT"),
        ('origin-ca = "/dev/null"', "holds no certificate"),
        ('allow-client = "10.0.0.0/33"', "is not a network"),
    ],
)
def test_a_mistake_is_named_by_file_line_and_key(tmp_path, line, complaint):
    config = tmp_path / "node.toml"
    config.write_text(f"# comment\n{line}\n")
    done = check("--config", config)
    assert done.returncode == 2 and f"{config}:2: " in done.stderr and complaint in done.stderr


def test_flags_are_checked_too(tmp_path):
    assert (
        check("--parent", "a:1", "_b._tcp.test", "--parent=c:2", "--capacity", "2TB").returncode
        == 0
    )
    assert "did you mean --capacity?" in check("--capacty", "1GiB").stderr
    assert "--tier: " in check("--tier", "edge").stderr
    assert "No such file" in check("--config", tmp_path / "missing").stderr


def test_a_port_that_is_taken_is_an_error(network):
    first = network.node()
    for key in ("grpc", "http"):
        with pytest.raises(RuntimeError, match=f"--{key}: cannot listen on {first.options[key]}"):
            network.node(**{key: first.options[key]})
        network.processes[-1].stop()


def test_every_key_is_documented():
    flags = set(re.findall(r"^  --([a-z0-9-]+) ", check("--help").stdout, re.MULTILINE))
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert len(flags) > 30
    assert {flag for flag in flags if not re.search(rf"`(--)?{flag}[` ]", manual)} <= {"version"}


def test_an_error_between_keys_names_where_they_were_given(tmp_path):
    config = tmp_path / "node.toml"
    config.write_text('tier = "core"\nparent-tls = "on"\n')
    assert re.search(r"node.toml\D+2: parent-tls: .*needs tls-ca", check("--config", config).stderr)
