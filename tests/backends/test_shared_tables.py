"""The blocks of a run share the tables of each segment."""

import pytest
from small_runs import line_spec
from wignerflow.backends.codegen.ir import tables
from wignerflow.pipeline import run


@pytest.mark.parametrize("room", [tables.SHARED_PARAMETERS, 0], ids=["shared", "no room"])
def test_every_block_takes_each_segment_with_its_own_tables(room, native, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "SHARED_PARAMETERS", room)
    segments = [
        {"evolve": {"duration": duration, "samples": 1, "system": {"interactions": {"a-b": strength}}}}
        for duration, strength in [(0.1, 0.01), (0.1, 0.03), (0.075, 0.03), (0.1, 0.01)]
    ]
    spec = line_spec(sequence=[line_spec()["sequence"][0], *segments])
    changes = {"sampling.trajectories": 20, "numerics.precision": "double"}
    found, expected = (
        run(spec, overrides=changes, cache=tmp_path / own, backend=own, batch=8) for own in (native, "cpu")
    )
    assert found["V"].values == pytest.approx(expected["V"].values, rel=1e-9)
