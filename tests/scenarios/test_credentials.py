"""What one client's credentials fetch or unlock reaches no other client, and no other host."""

import hashlib
import subprocess

import pytest
from harness import MIB, ONE_CPU, File, get, noise

BODY = noise(MIB)
ALICE = {"Authorization": "Bearer alice"}


@pytest.fixture(params=["alone", "tiers"])
def stub(request, network):
    return network.node() if request.param == "alone" else network.tiers()[0]


def gateway(node, url):
    return f"{node.url}/{url.replace('://', '/')}"


@pytest.mark.parametrize("preview", [{"method": "HEAD"}, {"span": (0, 100)}])
def test_a_gap_that_needed_credentials_is_not_stored(stub, origin, preview):
    def serve(call):
        if "Authorization" in call.headers:
            File(BODY, max_age=None, headers={"Cache-Control": "private"})(call)
        elif call.command == "HEAD" or call.wanted(MIB) == (0, 100):
            File(BODY)(call)
        else:
            call.reply(401, {})

    url = origin.add("/f", serve)
    get(stub.port, url, **preview)
    assert get(stub.port, url, headers=ALICE).body == BODY
    assert get(stub.port, f"/sha256:{hashlib.sha256(BODY).hexdigest()}").status == 404
    assert get(stub.port, url).status == 401


def test_a_gap_of_a_public_file_is_all_that_credentials_fetch(stub, origin):
    url = origin.add("/f", File(BODY, headers={"Cache-Control": "public, max-age=60"}))
    get(stub.port, url, (0, 100), ALICE)
    assert get(stub.port, url, headers=ALICE).body == get(stub.port, url).body == BODY
    assert origin.sent == MIB


def test_a_wrong_password_does_not_cost_others_the_copy(stub, origin):
    def serve(call):
        call.reply(401, {}) if "Authorization" in call.headers else File(BODY)(call)

    url = origin.add("/f", serve)
    get(stub.port, url, (0, MIB - 10))
    assert get(stub.port, url, headers=ALICE).status == 401
    assert get(stub.port, url).body == BODY and origin.sent == MIB


def test_a_condition_on_a_private_file_moves_no_body(stub, origin):
    url = origin.add("/f", File(BODY))
    assert get(stub.port, url, headers={"If-None-Match": '"v1"', **ALICE}).status == 304
    assert origin.sent == 0
    assert get(stub.port, url, headers={"If-None-Match": '"v0"', **ALICE}).body == BODY


def test_private_headers_for_keys_count_as_credentials(network, origin):
    node = network.node()
    for name in ("X-Access-Key", "X-Api_Key", "X-Session-Id", "Cf-Access-Jwt-Assertion"):
        url = origin.add(f"/{name}", File(b"secret"))
        reply = get(node.port, url, headers={name: "x"})
        assert "detail=credentials" in reply.headers["cache-status"], name


def test_a_connection_that_negotiate_signed_in_is_not_used_again(network, origin):
    def serve(call):
        call.signed_in = hasattr(call, "signed_in") or "Authorization" in call.headers
        call.reply(200 if call.signed_in else 401, {"Cache-Control": "private"})

    node, url = network.node(prefix=ONE_CPU), origin.add("/f", serve)
    assert get(node.port, url, headers={"Authorization": "Negotiate abcd"}).status == 200
    assert get(node.port, url).status == 401


def test_the_gateway_keeps_passwords_and_cookies_with_their_host(network, origin):
    other, node = network.origin(), network.node()
    elsewhere = other.add("/f", File(b"x"))
    moved = origin.add("/moved", File(b"", status=301, headers={"Location": elsewhere}))
    subprocess.run(["curl", "-sfL", "-u", "alice:secret", gateway(node, moved)], check=True)
    assert "authorization" not in other.requests[-1].headers

    cookie = {"Set-Cookie": "id=alice; Path=/; Domain=example.org"}
    urls = [origin.add("/a/login", File(b"x", headers=cookie)), other.add("/g", File(b"x"))]
    urls.append(origin.add("/b/page", File(b"x")))
    jar = network.home / "jar"
    subprocess.run(["curl", "-sf", "-c", jar, *(gateway(node, url) for url in urls)], check=True)
    assert "cookie" not in other.requests[-1].headers
    assert origin.requests[-1].headers["cookie"] == "id=alice"


def test_a_mount_maps_the_paths_of_cookies(network, origin):
    node = network.node(mount=f"/m={origin.url}/pub")
    for number, (path, mapped) in enumerate([("/", "/m/"), ("/pub/a", "/m/a")]):
        origin.add(f"/pub/{number}", File(b"x", headers={"Set-Cookie": f"a=b; path={path}"}))
        assert get(node.port, f"/m/{number}").headers["set-cookie"] == f"a=b; Path={mapped}"
