"""A node driven from Python, with nothing but stubs generated from the protocol."""
import re
import signal
import subprocess
import sys

import grpc
import pytest
import xxhash
from google.protobuf import descriptor_pb2
from harness import MIB, File, noise, stubs

pb, services = stubs.load()
DATA = noise(MIB + 3)


@pytest.fixture
def channel(network):
    with grpc.insecure_channel(network.node().address) as opened:
        yield opened


@pytest.fixture
def cache(channel):
    return services.CacheStub(channel)


def read(cache, **request):
    """The head and the blocks, having checked them as the protocol asks."""
    replies = list(cache.Read(pb.ReadRequest(**request), timeout=60))
    head, *rest = [reply for reply in replies if reply.WhichOneof("part")]
    blocks = [reply.block for reply in rest if reply.HasField("block")]
    offset = head.head.body.offset
    for block in blocks:
        assert block.offset == offset
        if block.encoding == pb.ENCODING_IDENTITY:
            assert block.length == len(block.data)
            assert block.xxh3 == xxhash.xxh3_64_intdigest(block.data)
        offset += block.length
    return head.head, blocks


def joined(blocks):
    return b"".join(block.data for block in blocks)


def test_resolve_read_revalidate_and_list(cache, origin):
    file = File(DATA)
    url = origin.add("/file", file)
    head, blocks = read(cache, name=url)
    version = head.binding.version
    assert joined(blocks) == DATA and {block.found_at for block in blocks} == {pb.TIER_ORIGIN}

    _, blocks = read(cache, name=url, content_id=version, range={"offset": 262_000, "length": 500})
    assert joined(blocks) == DATA[262_000:262_500] and blocks[0].found_at == pb.TIER_STUB
    assert joined(read(cache, name=url, range={"length": 9, "from_end": True})[1]) == DATA[-9:]

    resolved = cache.Resolve(pb.ResolveRequest(name=url))
    assert resolved.head.binding.size == resolved.cached_bytes == len(DATA)
    assert [entry.name for entry in cache.List(pb.ListRequest()).entries] == [url]

    question = pb.RevalidateRequest(name=url, content_id=version)
    assert cache.Revalidate(question).unchanged
    file.body, file.etag = b"new", '"v2"'
    assert not cache.Revalidate(question).unchanged
    assert joined(read(cache, name=url)[1]) == b"new"


def test_compression_is_for_those_who_ask(cache, origin):
    text = b"the same line again\n" * 20_000
    url = origin.add("/text", File(text))
    assert joined(read(cache, name=url)[1]) == text
    _, blocks = read(cache, name=url, accept_zstd=True)
    assert sum(block.length for block in blocks) == len(text) > 10 * len(joined(blocks))


def test_errors_have_the_documented_codes(cache, origin):
    url = origin.add("/file", File(b"data"))
    for request, code in [
        ({"name": "nonsense"}, "INVALID_ARGUMENT"),
        ({"name": url + ".absent"}, "NOT_FOUND"),
        ({"name": "sha256:" + "0" * 64}, "NOT_FOUND"),
        ({"name": origin.add("/secret", File(b"", status=401))}, "PERMISSION_DENIED"),
        ({"name": url, "range": {"offset": 4}}, "OUT_OF_RANGE"),
        ({"name": url, "content_id": "ver:" + "0" * 32}, "ABORTED"),
    ]:
        with pytest.raises(grpc.RpcError) as raised:
            read(cache, **request)
        assert raised.value.code().name == code, request


def test_a_waiting_node_sends_heartbeats(cache, origin):
    file = File(DATA, hold_after=0)
    stream = cache.Read(pb.ReadRequest(name=origin.add("/slow", file)), timeout=60)
    assert any(reply.WhichOneof("part") is None for reply in stream)
    file.release.set()
    assert joined(reply.block for reply in stream) == DATA


def test_only_a_read_can_name_a_version(cache, origin):
    with pytest.raises(grpc.RpcError, match="only GET and HEAD"):
        read(cache, name=origin.url, content_id="ver:" + "0" * 32, relay=pb.Relay(method="POST"))


def test_health(network, channel):
    messages, services = stubs.load(stubs.STANDARD / "health/v1", "health.proto")
    health, ask = services.HealthStub(channel), messages.HealthCheckRequest
    for service in ("", "tiercache.v1.Cache"):
        answer = health.Check(ask(service=service), timeout=60)
        assert answer.status == answer.SERVING
    with pytest.raises(grpc.RpcError, match="NOT_FOUND"):
        health.Check(ask(service="another"), timeout=60)
    watch = health.Watch(ask(), timeout=60)
    assert next(watch).status == answer.SERVING
    assert network.processes[0].stop(signal.SIGTERM) == 0
    assert [answer.status for answer in watch] == [answer.NOT_SERVING]


def test_reflection(channel):
    messages, reflection = stubs.load(stubs.STANDARD / "reflection/v1alpha", "reflection.proto")
    ask = messages.ServerReflectionRequest
    listed, found = reflection.ServerReflectionStub(channel).ServerReflectionInfo(
        iter([ask(list_services=""), ask(file_containing_symbol="tiercache.v1.Cache")]), timeout=60)
    assert "tiercache.v1.Cache" in [one.name for one in listed.list_services_response.service]
    file = descriptor_pb2.FileDescriptorProto.FromString(
        found.file_descriptor_response.file_descriptor_proto[0])
    assert {"Resolve", "Read", "Revalidate"} <= {method.name for method in file.service[0].method}


def test_the_documented_example(network, origin, tmp_path):
    manual = (stubs.PROTO.parent / "docs/clients.md").read_text()
    (tmp_path / "fetch.py").write_text(re.search("```python\n(.*?)```", manual, re.DOTALL)[1])
    stubs.generate(stubs.PROTO, "tiercache/v1/cache.proto", tmp_path)
    url = origin.add("/file", File(DATA))
    line = [sys.executable, tmp_path / "fetch.py", network.node().address, url]
    assert subprocess.check_output(line, timeout=120) == DATA
