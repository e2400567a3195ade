from functools import partial

import pytest
from wignerflow import pipeline


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
def run(cache):
    """`pipeline.run` on the cpu, with a cache of this test's own."""
    return partial(pipeline.run, backend="cpu", cache=cache)
