"""Another CMake project uses the client library, as docs/clients.md tells it to."""

import re
import shutil

import pytest
from harness import File, noise
from harness.build_tree import BUILD, is_sanitized, run
from harness.processes import ROOT

MANUAL = (ROOT / "docs/clients.md").read_text()
FOUND, FETCHED = re.findall(r"```cmake\n([^`]*)```", MANUAL)
PROGRAMS_NEED = ("Boost", "CLI11", "GTest", "ICU", "nlohmann_json", "prometheus-cpp", "pugixml",
                 "spdlog", "tomlplusplus")


def configure(folder, recipe, *options):
    folder.mkdir()
    (folder / "fetch.cc").write_text(re.search(r"```cpp\n([^`]*)```", MANUAL)[1])
    (folder / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.25)\nproject(user CXX)\n"
        f"add_executable(fetch fetch.cc)\n{recipe}")
    run("cmake", "-G", "Ninja", "-S", folder, "-B", folder / "build", *options,
        *(f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in PROGRAMS_NEED))
    return folder / "build"


def assert_builds_and_fetches(build, network, origin):
    run("ninja", "-C", build, "-j2")
    url = origin.add("/f", File(noise(1000)))
    run(build / "fetch", network.node().address, url, build / "out")
    assert (build / "out").read_bytes() == noise(1000)


@pytest.mark.skipif(is_sanitized(), reason="a sanitized library needs a sanitized user")
def test_find_package_after_the_installation_has_moved(network, origin, tmp_path):
    run("cmake", "--install", BUILD, "--component", "library", "--prefix", tmp_path / "first")
    prefix = (tmp_path / "first").rename(tmp_path / "moved")
    build = configure(tmp_path / "user", FOUND, f"-DCMAKE_PREFIX_PATH={prefix}")
    assert str(ROOT) not in (build / "build.ninja").read_text()
    assert_builds_and_fetches(build, network, origin)


def test_fetch_content_from_git_builds_the_library_alone(network, origin, tmp_path):
    repository = tmp_path / "repository"
    shutil.copytree(ROOT, repository, ignore=shutil.ignore_patterns(".*", "build*", "tests"))
    git = ("git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.org")
    for step in ("init --initial-branch=main", "add .", "commit --no-gpg-sign -m all"):
        run(*git, *step.split())
    recipe, replaced = re.subn(r"https://\S+", f"file://{repository}", FETCHED)
    assert replaced == 1
    build = configure(tmp_path / "user", recipe)
    plan = run("ninja", "-C", build, "-t", "commands", "all")
    compiled = set(re.findall(r"-c \S*/tiercache-src/(\S+)/\w+\.cc", plan))
    assert compiled == {"client", "common", "proto", "resolver"}
    assert not re.search("rocksdb|-Werror", plan)
    assert_builds_and_fetches(build, network, origin)
    run("cmake", "--install", build, "--prefix", tmp_path / "nothing")
    assert not (tmp_path / "nothing").exists()
    for large in (repository, build):
        shutil.rmtree(large)
