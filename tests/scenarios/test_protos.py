"""No change to a .proto file may break an older peer, its generated code, or an older store.

data/protos.txt lists what has been promised. Running this file adds to it what is new.
"""

import shutil
import tempfile
from pathlib import Path

import pytest
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorSet
from harness.build_tree import run
from harness.processes import ROOT

BASELINE = ROOT / "tests/scenarios/data/protos.txt"
FOLDERS = ("proto", "cachenode")


def facts_of_scope(scope, messages, enums):
    for enum in enums:
        for value in enum.value:
            yield f"enum {scope}.{enum.name} {value.name} = {value.number}"
    for message in messages:
        name = f"{scope}.{message.name}"
        yield f"message {name}"
        for field in message.field:
            kind = field.type_name[1:] or FieldDescriptorProto.Type.Name(field.type)[5:].lower()
            if field.label == field.LABEL_REPEATED:
                kind = f"repeated {kind}"
            elif field.proto3_optional:
                kind = f"optional {kind}"
            elif field.HasField("oneof_index"):
                kind = f"oneof {message.oneof_decl[field.oneof_index].name} {kind}"
            yield f"field {name} {kind} {field.name} = {field.number}"
        yield from facts_of_scope(name, message.nested_type, message.enum_type)


def facts(root):
    """One line for each thing that the protos under `root` declare."""
    protos = [path for folder in FOLDERS for path in (root / folder).rglob("*.proto")]
    with tempfile.NamedTemporaryFile() as output:
        run("protoc", *(f"-I{root / folder}" for folder in FOLDERS), f"-o{output.name}", *protos)
        files = FileDescriptorSet.FromString(Path(output.name).read_bytes()).file
    found = set()
    for file in files:
        found.update(facts_of_scope(file.package, file.message_type, file.enum_type))
        found.update(
            f"rpc {file.package}.{service.name} {call.name}({'stream ' * call.client_streaming}"
            f"{call.input_type[1:]}) {'stream ' * call.server_streaming}{call.output_type[1:]}"
            for service in file.service for call in service.method)
    return found


def promised():
    return set(BASELINE.read_text().splitlines())


def test_everything_that_was_promised_is_still_there():
    assert sorted(promised() - facts(ROOT)) == []


@pytest.mark.parametrize("old, new, breaks", [
    ("uint32 hops = 4;", "uint32 hops = 4; bool added = 99;", False),
    ("uint32 hops = 4;", "", True),
    ("uint32 hops = 4;", "uint32 hops = 99;", True),
    ("uint32 hops = 4;", "sint32 hops = 4;", True),
    ("uint32 hops = 4;", "uint32 tiers = 4;", True),
    ("uint32 hops = 4;", "repeated uint32 hops = 4;", True),
    ("uint32 hops = 4;", "oneof reach { uint32 hops = 4; }", True),
    ("rpc Offer(stream ", "rpc Offer(", True),
    ("service Torrents", "service Swarms", True),
    ("TIER_CORE = 3", "TIER_CORE = 99", True),
    ("fixed64 object = 2;", "uint64 object = 2;", True),
])
def test_the_check_tells_a_breaking_change_from_an_addition(tmp_path, old, new, breaks):
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, tmp_path / folder)
    changed = next(path for path in sorted(tmp_path.rglob("*.proto")) if old in path.read_text())
    changed.write_text(changed.read_text().replace(old, new))
    assert bool(promised() - facts(tmp_path)) == breaks


if __name__ == "__main__":
    BASELINE.write_text("".join(f"{fact}\n" for fact in sorted(promised() | facts(ROOT))))
