"""A stand-in for a cache, for the faults that a real one will not produce on demand."""
import concurrent.futures
import hashlib
import threading
import time

import grpc
import xxhash

from . import stubs

pb, services = stubs.load()
BLOCK = 1 << 16
HEARTBEAT = pb.ReadResponse()


def version_of(data):
    return "ver:" + hashlib.md5(data).hexdigest()


def head(data, offset=0, stale=False, **fields):
    binding = pb.Binding(**{"version": version_of(data), "size": len(data), **fields})
    return pb.ReadResponse(head=pb.Head(binding=binding, body=pb.Range(offset=offset), stale=stale))


def blocks(data, begin=0, end=None, found_at=pb.TIER_STUB):
    end = len(data) if end is None else end
    for offset in range(begin, end, BLOCK):
        part = data[offset:min(offset + BLOCK, end)]
        yield pb.ReadResponse(block=pb.Block(offset=offset, data=part, length=len(part),
                                             found_at=found_at,
                                             xxh3=xxhash.xxh3_64_intdigest(part)))


def honest(data, until=None, then=None, **fields):
    """A script that serves `data` as a node would, but stops at `until` and `then` does that."""
    def script(request, context):
        first = head(data, request.range.offset, **fields)
        binding = first.head.binding
        if request.content_id not in ("", binding.version, binding.digest):
            context.abort(grpc.StatusCode.ABORTED, "another version")
        yield first
        yield from blocks(data, request.range.offset, until)
        if then:
            then(context)
    return script


def fail(context):
    context.abort(grpc.StatusCode.UNAVAILABLE, "upstream broke")


def hang(context):
    while context.is_active():
        time.sleep(0.02)


class ScriptedNode(services.CacheServicer):
    """Answers each Read with the next of its scripts; the last one repeats. A script is a list of
    messages, or a generator function of the request and the context."""

    def __init__(self, *scripts, host="127.0.0.1", port=0):
        self.scripts = list(scripts)
        self.requests = []
        self.pages = {}
        self._lock = threading.Lock()
        self._server = grpc.server(concurrent.futures.ThreadPoolExecutor(4),
                                   options=[("grpc.so_reuseport", 0)])
        services.add_CacheServicer_to_server(self, self._server)
        self.port = self._server.add_insecure_port(f"{host}:{port}")
        self.address = f"{host}:{self.port}"
        self._server.start()

    def Read(self, request, context):
        with self._lock:
            self.requests.append(request)
            script = self.scripts.pop(0) if len(self.scripts) > 1 else self.scripts[0]
        yield from script(request, context) if callable(script) else script

    def Forward(self, requests, context):
        return self.Read(next(requests).request, context)

    def List(self, request, context):
        return self.pages[request.page_token]

    def stop(self):
        self._server.stop(0).wait()
