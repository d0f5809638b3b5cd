"""The tiercache command against a cache that breaks, lies or changes its mind."""
import base64
import hashlib
import json
import os
import signal
import time

import grpc
import pytest

from harness import command, noise
from harness.command import leftovers, wait_for_part
from harness.scripted_node import (BLOCK, HEARTBEAT, ScriptedNode, blocks, fail, hang, head, honest,
                                   pb, version_of)

URL = "http://files.test/model.bin"
DATA = noise(8 * BLOCK, 1)
OTHER = noise(8 * BLOCK, 2)
HALF = 4 * BLOCK
DIGEST = "sha256:" + hashlib.sha256(DATA).hexdigest()


@pytest.fixture
def node():
    scripted = ScriptedNode()
    yield scripted
    scripted.stop()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "model.bin"


def get(node, output, *options, name=URL, code=0):
    return command.run("get", name, "--cache", node.address, "-o", output, *options, code=code)


def report(node, output, *options, **more):
    return json.loads(get(node, output, "--json", *options, **more).stdout)


def interrupt(node, out, how=signal.SIGKILL, **fields):
    node.scripts = [honest(DATA, HALF, hang, **fields)]
    command.kill_midway(out, HALF, URL, "--cache", node.address, how=how)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_download_resumes_at_its_offset(node, out, how):
    interrupt(node, out, how)
    node.scripts = [honest(DATA)]
    result = report(node, out, "--sha256", DIGEST)
    assert out.read_bytes() == DATA and leftovers(out) == []
    assert (result["resumed_bytes"], result["from"]["stub"]) == (HALF, HALF)
    assert (result["bytes"], result["content_id"]) == (len(DATA), DIGEST)
    asked = node.requests[-1]
    assert (asked.range.offset, asked.content_id) == (HALF, version_of(DATA))


@pytest.mark.parametrize("script", [
    honest(OTHER),
    lambda request, _: [head(OTHER, request.range.offset), *blocks(OTHER, request.range.offset)],
], ids=["refused", "content ID ignored"])
def test_another_version_is_never_appended(node, out, script):
    interrupt(node, out)
    node.scripts = [script]
    assert report(node, out)["resumed_bytes"] == 0
    assert out.read_bytes() == OTHER


def test_the_same_digest_under_a_new_version_resumes(node, out):
    interrupt(node, out, digest=DIGEST)
    node.scripts = [honest(DATA, version="ver:" + "1" * 32, digest=DIGEST)]
    assert report(node, out)["resumed_bytes"] == HALF
    assert out.read_bytes() == DATA


@pytest.mark.parametrize("suffix, harm, resumed", [
    ("part", lambda old: old[:100] + bytes([old[100] ^ 1]) + old[101:], 0),
    ("part", lambda old: old[:-1], 0),
    ("part", lambda old: old + bytes(len(DATA)), HALF),
    ("resume", lambda old: b"", 0),
    ("resume", lambda old: old[:-2] + b"1\n", 0),
    ("resume", lambda old: b"\xff" * 8 + old[8:], 0),
])
def test_damaged_leftovers_never_reach_the_file(node, out, suffix, harm, resumed):
    interrupt(node, out)
    victim = out.with_name(f"{out.name}.tiercache-{suffix}")
    victim.write_bytes(harm(victim.read_bytes()))
    node.scripts = [honest(DATA)]
    assert report(node, out, "--sha256", DIGEST)["resumed_bytes"] == resumed
    assert out.read_bytes() == DATA


@pytest.mark.parametrize("options, name, resumed", [
    (["--range", "0-"], URL, HALF),
    (["-H", "Authorization: Bearer new"], URL, HALF),
    (["-H", "Accept: text/csv"], URL, 0),
    (["--range", "1-"], URL, 0),
    ([], URL + "2", 0),
])
def test_only_the_same_request_resumes(node, out, options, name, resumed):
    interrupt(node, out)
    node.scripts = [honest(DATA)]
    assert report(node, out, *options, name=name)["resumed_bytes"] == resumed


def test_an_outage_keeps_what_has_arrived(node, out):
    interrupt(node, out)
    node.scripts = [lambda _, context: fail(context)]
    get(node, out, code=7)
    node.scripts = [honest(DATA)]
    assert report(node, out)["resumed_bytes"] == HALF


def test_two_downloads_cannot_share_a_file(node, out):
    node.scripts = [honest(DATA, HALF, hang)]
    with command.start("get", URL, "--cache", node.address, "-o", out):
        wait_for_part(out, HALF)
        assert b"another download is writing" in get(node, out, code=10).stderr
        assert len(leftovers(out)) == 2


def test_a_stream_that_keeps_breaking_arrives_once_each_byte(node):
    node.scripts = [honest(DATA, end, fail) for end in (100, HALF, len(DATA))] + [honest(DATA)]
    assert get(node, "-", "--retries", "1").stdout == DATA
    assert [request.range.offset for request in node.requests] == [0, 100, HALF, len(DATA) - 1]


def test_retries_without_progress_are_bounded(node, out):
    node.scripts = [honest(DATA, HALF, fail)]
    assert b"upstream broke" in get(node, out, "--retries", "2", code=7).stderr
    assert len(node.requests) == 3 and not out.exists()


def test_an_unknown_size_resumes_too(node, out):
    node.scripts = [honest(DATA, HALF, fail, size=None), honest(DATA, size=None)]
    assert report(node, out)["from"]["stub"] == len(DATA)
    assert out.read_bytes() == DATA


def test_a_change_midway_restarts_a_file_but_fails_a_stream(node, out):
    node.scripts = [honest(DATA, HALF, fail), honest(OTHER)]
    assert b"starting again" in get(node, out).stderr
    assert out.read_bytes() == OTHER
    node.scripts = [honest(DATA, HALF, fail), honest(OTHER)]
    assert get(node, "-", code=6).stdout == DATA[:HALF]


def test_a_file_that_never_stops_changing_is_given_up(node, out):
    node.scripts = [honest(DATA, HALF, lambda context: context.abort(grpc.StatusCode.ABORTED, "x"))]
    get(node, out, code=6)
    assert len(node.requests) == 4 and not out.exists()


def test_a_second_head_moves_to_the_new_version_and_size(node, out):
    grown = DATA[:HALF] + OTHER
    node.scripts = [[head(DATA), *blocks(DATA, 0, HALF), head(grown),
                     *blocks(grown, HALF, found_at=pb.TIER_CORE)]]
    result = report(node, out)
    assert out.read_bytes() == grown and result["content_id"] == version_of(grown)
    assert result["from"] == {"stub": HALF, "regional": 0, "core": len(OTHER), "origin": 0}


def test_a_second_head_does_not_vouch_for_an_earlier_stream(node, out):
    interrupt(node, out)
    node.scripts = [[head(DATA, HALF), head(OTHER, HALF), *blocks(OTHER, HALF)], honest(OTHER)]
    get(node, out)
    assert out.read_bytes() == OTHER


def flipped():
    bad = next(blocks(DATA, HALF))
    bad.block.xxh3 ^= 1
    return bad


@pytest.mark.parametrize("rest, code, words", [
    ([flipped()], 9, b"fails its checksum"),
    (list(blocks(DATA, HALF + BLOCK)), 7, b"unexpected bytes"),
    (list(blocks(DATA, HALF - BLOCK)), 7, b"unexpected bytes"),
    (list(blocks(DATA + b"more", HALF)), 7, b"unexpected bytes"),
    ([], 7, b"ends at byte"),
], ids=["damage", "gap", "repeat", "excess", "short"])
def test_a_bad_stream_leaves_the_old_file_and_is_repaired_by_a_retry(node, out, rest, code, words):
    out.write_bytes(b"old")
    bad = [head(DATA), *blocks(DATA, 0, HALF), *rest]
    node.scripts = [bad]
    assert words in get(node, out, "--retries", "0", code=code).stderr
    assert out.read_bytes() == b"old"
    node.scripts = [bad, honest(DATA)]
    assert get(node, "-").stdout == DATA


@pytest.mark.parametrize("script", [[], list(blocks(DATA))], ids=["empty", "no head"])
def test_a_reply_without_a_head_is_no_file(node, out, script):
    node.scripts = [script]
    get(node, out, code=7)
    assert os.listdir(out.parent) == []


def test_silence_is_a_failure_and_heartbeats_are_not(node, out):
    def patient(request, context):
        for _ in range(25):
            time.sleep(0.1)
            yield HEARTBEAT
        yield from honest(DATA)(request, context)

    node.scripts = [honest(DATA, HALF, hang)]
    assert b"silent for 2 s" in get(node, out, "--timeout", "2s", "--retries", "0", code=8).stderr
    node.scripts = [patient]
    get(node, out, "--timeout", "2s", "--retries", "0")
    assert out.read_bytes() == DATA


@pytest.mark.parametrize("name", [
    DIGEST, "urn:sha1:" + base64.b32encode(hashlib.sha1(DATA).digest()).decode()])
def test_a_content_id_is_verified_whatever_the_cache_claims(node, out, name):
    node.scripts = [honest(OTHER, digest=DIGEST)]
    assert b"checksum mismatch" in get(node, out, name=name, code=9).stderr
    get(node, out, "--range", f"0-{len(DATA)}", name=name, code=9)
    assert os.listdir(out.parent) == []
    node.scripts = [honest(DATA)]
    get(node, out, name=name)


def test_a_copy_known_not_to_match_is_refreshed_instead_of_fetched(node, out):
    wrong = honest(OTHER, 0, hang, digest="sha256:" + "0" * 64)
    node.scripts = [wrong, honest(DATA)]
    get(node, out, "--sha256", DIGEST)
    assert [request.demands.no_cache for request in node.requests] == [False, True]
    node.scripts = [wrong]
    get(node, out, "--sha256", DIGEST, code=9)


def test_an_overloaded_cache_is_waited_for(node, out):
    node.scripts = [lambda _, context: context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "busy"),
                    honest(DATA)]
    get(node, out)
    assert out.read_bytes() == DATA


def test_a_stale_copy_is_announced(node, out):
    node.scripts = [honest(DATA, stale=True)]
    result = get(node, out, "--json")
    assert json.loads(result.stdout)["stale"] and b"has expired" in result.stderr


def test_ls_reads_every_page_and_keeps_names_as_text(node):
    def page(name, token):
        return pb.ListResponse(entries=[pb.ListResponse.Entry(name=name)], next_page_token=token)

    node.pages = {"": page("a\x1b[2J", "2"), "2": page('b"\n', "")}
    listed = json.loads(command.run("ls", "--json", "--cache", node.address).stdout)
    assert [entry["name"] for entry in listed] == ["a\x1b[2J", 'b"\n']
    text = command.run("ls", "--cache", node.address).stdout
    assert b"\x1b" not in text and text.count(b"\n") == 3
