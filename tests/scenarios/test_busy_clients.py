"""A client whose next request is always waiting does not keep a loop to itself."""

import contextlib
import os
import re
import socket
from signal import SIGCONT, SIGSTOP

import pytest
from harness import ONE_CPU, File, get

FLOOD = 400


def request(target, last=False):
    """Of 64 bytes, so that a read ends where a request does."""
    head = f"GET {target} HTTP/1.1\r\nHost: localhost\r\nConnection: {'close' if last else 'x'}"
    return f"{head:60}\r\n\r\n".encode()


@pytest.fixture
def node(network, origin):
    origin.add("/f", File(b"data"))
    node = network.node(prefix=ONE_CPU, mount=f"/={origin.url}/")
    assert get(node.port, "/f").body == b"data"
    return node


def hits_reported(node, *talks):
    """Each talk is a port and its requests. All of them are waiting when the node goes on."""
    with contextlib.ExitStack() as stack:
        links = [stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=30))
                 for port, _ in talks]
        node.settle()  # by now both are accepted
        node.signal(SIGSTOP)
        os.waitpid(node.process.pid, os.WUNTRACED)
        for link, (_, requests) in zip(links, talks):
            link.sendall(requests)
        node.signal(SIGCONT)
        replies = b"".join(link.makefile("rb").read() for link in links)
    return int(re.search(rb'tiercache_requests_total{outcome="hit"} (\d+)', replies)[1])


def test_on_the_http_port(node):
    flood = request("/f") * FLOOD + request("/f", last=True)
    assert hits_reported(node, (node.port, flood),
                         (node.admin_port, request("/metrics", last=True))) < FLOOD
    assert node.metric("requests_total", outcome="hit") == FLOOD + 1


def test_on_the_admin_port(node):
    flood = request("/healthz") * FLOOD + request("/metrics", last=True)
    assert hits_reported(node, (node.admin_port, flood), (node.port, request("/f", last=True))) == 1
