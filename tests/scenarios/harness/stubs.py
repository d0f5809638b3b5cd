"""Python stubs for the protocol, generated as a user would generate them."""
import functools
import importlib
import pathlib
import shutil
import subprocess
import sys
import tempfile

PROTO = pathlib.Path(__file__).resolve().parents[3] / "proto"
STANDARD = pathlib.Path("/usr/share/grpc-proto/grpc")


def generate(include, proto, folder):
    plugin = shutil.which("grpc_python_plugin")
    subprocess.run(["protoc", f"-I{include}", f"--python_out={folder}", f"--grpc_out={folder}",
                    f"--plugin=protoc-gen-grpc={plugin}", proto], check=True)


@functools.cache
def load(include=PROTO, proto="tiercache/v1/cache.proto"):
    """The modules of a file's messages and of its services."""
    module = proto.removesuffix(".proto").replace("/", ".")
    with tempfile.TemporaryDirectory() as folder:
        generate(include, proto, folder)
        sys.path.insert(0, folder)
        try:
            return tuple(importlib.import_module(module + end) for end in ("_pb2", "_pb2_grpc"))
        finally:
            sys.path.remove(folder)
