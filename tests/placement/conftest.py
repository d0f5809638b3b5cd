import pytest
from placer import Planner


@pytest.fixture
def place(tmp_path):
    return Planner(tmp_path)
