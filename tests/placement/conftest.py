import pytest
from planner import Planner


@pytest.fixture
def place(tmp_path):
    return Planner(tmp_path)
