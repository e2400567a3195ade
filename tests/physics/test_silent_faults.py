"""A gas that the grid holds up, and a mean field on an exact zero, are named; their harmless neighbours are not."""

import numpy as np
import pytest
from wignerflow.pipeline import run

MEAN_FIELD, NOISY = {"state": "mean_field"}, {"trajectories": 8}


def gas(system, points, box, atoms, duration, quench=None, sampling=MEAN_FIELD, **changes):
    return {
        "units": "natural",
        "system": {"components": {name: {} for name in atoms}} | system,
        "basis": {"kind": "plane_wave", "points": points, "box": box} if points else {"kind": "single_mode"},
        "ground_state": {"atoms": atoms},
        "sampling": sampling,
        "sequence": [{"evolve": {"duration": duration, "samples": 2, "system": quench or {}}}],
        "numerics": {"tolerance": 0.05},
        "observables": {"N": {"kind": "population"}},
    } | changes


def says(words, spec, tmp_path):
    return any(words in text for text in run(spec, cache=tmp_path, backend="cpu").warnings)


PLANE = {"trap": {"frequencies": [1, 1.1]}}
GAUSSIAN = {"kernel": "-0.004 * exp(-(kx^2 + ky^2) / 100)"}


@pytest.mark.parametrize(
    ("quench", "sampling", "collapses"),
    [
        # In two dimensions the critical N U is -5.85.
        ({"interactions": {"a-a": -8e-4}}, MEAN_FIELD, True),
        ({"interactions": {"a-a": -8e-4}}, NOISY, True),
        ({"interactions": {"a-a": -3.5e-4}}, MEAN_FIELD, False),
        ({"long_range": {"a-a": GAUSSIAN}}, MEAN_FIELD, True),
        ({"interactions": {"a-a-a": -1e-6}}, MEAN_FIELD, True),
        ({"trap": {"frequencies": [2.2, 2.3]}, "interactions": {"a-a": 1e-4}}, MEAN_FIELD, False),
    ],
    ids=["contact", "noisy", "below the threshold", "long-range", "three-body", "squeezed by a trap"],
)
def test_a_collapse_is_named(quench, sampling, collapses, tmp_path):
    spec = gas(PLANE, [36, 36], [9, 9], {"a": 1e4}, 2, quench, sampling, numerics={"step": 0.01})
    assert says("collapses", spec, tmp_path) == collapses


LINE, RESERVOIR = {"trap": {"frequencies": [1]}}, {"temperature": 5, "chemical_potential": 12, "gamma": 0.1}
PAIRS = {"conversions": {"a-a -> b-b": {"strength": 1e-3}}}
ZEROS = {
    "a reservoir": (gas(LINE | {"interactions": {"a-a": 0.05}, "reservoir": RESERVOIR}, [48], [16], {"a": 0}, 5), True),
    "gain": (gas({"jumps": {"-> a": {"kappa": 1}}}, None, None, {"a": 0}, 2), True),
    "pairs": (gas({}, None, None, {"a": 1000, "b": 0}, 2, PAIRS), True),
    "detuned pairs": (gas({}, None, None, {"a": 1000, "b": 0}, 2, PAIRS | {"components": {"b": {"energy": 9}}}), False),
    "loss alone": (gas({"losses": {"b": {"rate": 1}}}, None, None, {"a": 1000, "b": 0}, 2), False),
    "attraction": (gas({}, [32], [20], {"a": 2e4}, 8, {"interactions": {"a-a": -1e-3}}), True),
    "repulsion": (gas({}, [32], [20], {"a": 2e4}, 8, {"interactions": {"a-a": 1e-3}}), False),
    "demixing": (
        gas({}, [32], [20], {"a": 1e4, "b": 1e4}, 8, {"interactions": {"a-a": 1e-3, "b-b": 1e-3, "a-b": 3e-3}}),
        True,
    ),
}


@pytest.mark.parametrize("name", ZEROS)
def test_a_mean_field_that_cannot_leave_an_exact_zero_says_so(name, tmp_path):
    spec, is_stuck = ZEROS[name]
    assert says("exact zero", spec, tmp_path) == is_stuck
    if is_stuck:
        assert not says("exact zero", spec | {"sampling": {"state": "coherent", "trajectories": 2}}, tmp_path)


def test_a_variant_without_a_sequence_gives_the_energy_before_a_quench(tmp_path):
    spec = gas(LINE, [48], [16], {"a": 10}, 0.1, {"trap": {"frequencies": [2]}}, observables={"E": {"kind": "energy"}})
    result = run(spec | {"variants": {"quench": {}, "before": {"sequence": []}}}, cache=tmp_path, backend="cpu")
    np.testing.assert_allclose([result[name]["E"][0] for name in ("before", "quench")], [10 / 2, 10 * 5 / 4], rtol=1e-6)


@pytest.mark.parametrize("sampling", [MEAN_FIELD, NOISY], ids=["mean field", "noisy"])
def test_the_phase_of_nearly_empty_points_does_not_shorten_the_step(sampling, tmp_path):
    quench = {"interactions": {"a-a": 0.03}}
    spec = gas(
        PLANE | {"interactions": {"a-a": 0.02}}, [32, 32], [16, 16], {"a": 3000}, 2, quench, sampling, numerics={}
    )
    kinds = {"n": {"kind": "density"}, "phase": {"kind": "phase", "component": "a"}}
    plain, mapped = (run(spec | {"observables": dict([pair])}, cache=tmp_path, backend="cpu") for pair in kinds.items())
    assert mapped.stages[3].step > plain.stages[3].step / 2
    assert not any("step" in text for text in mapped.warnings)
