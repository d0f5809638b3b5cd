import os
import shutil

import pytest
from harness import Network, namespaces

for variable in [name for name in os.environ if name.lower().endswith("_proxy")]:
    del os.environ[variable]


@pytest.fixture
def network(tmp_path):
    started = Network(tmp_path)
    yield started
    try:
        started.close()
    finally:
        shutil.rmtree(tmp_path, ignore_errors=True)


@pytest.fixture
def origin(network):
    return network.origin()


@pytest.fixture
def world(network):
    if reason := namespaces.why_unavailable():
        pytest.skip(reason)
    started = namespaces.World(network)
    yield started
    started.close()
