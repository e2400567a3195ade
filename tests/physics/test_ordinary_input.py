"""Whole runs from magnetic fields, a rarer isotope and a MATLAB file, against closed forms."""

import numpy as np
import pytest
from scipy import constants
from scipy.io import savemat
from wignerflow.pipeline import run


@pytest.fixture
def last(tmp_path):
    def values(observables, **spec):
        spec |= {"sampling": {"state": "mean_field"}, "observables": dict(zip("AB", observables, strict=False))}
        result = run(spec, cache=tmp_path, backend="cpu")
        return [result[name].values[-1] for name in spec["observables"]]

    return values


def test_a_ramsey_fringe_from_a_field_in_gauss(last):
    pulse = {"between": ["a", "b"], "angle": "90 deg"}
    (atoms,) = last(
        [{"kind": "population", "component": "b", "readout": pulse}],
        parameters={"B": "2 mG"},
        system={
            "components": {"a": {"species": "Rb87"}, "b": {"species": "Rb87", "energy": "0.5 * bohr_magneton * B"}}
        },
        basis={"kind": "single_mode"},
        ground_state={"atoms": {"a": 1000}},
        sequence=[{"pulse": pulse}, {"evolve": {"duration": "0.2 ms"}}],
    )
    frequency = 0.5 * constants.value("Bohr magneton in Hz/T") * 2e-7
    assert atoms == pytest.approx(1000 * np.cos(np.pi * frequency * 2e-4) ** 2, rel=1e-5)


def test_the_width_of_an_ideal_gas_of_erbium_170(last):
    (width,) = last(
        [{"kind": "width"}],
        system={"components": {"a": {"species": "Er170"}}, "trap": {"frequencies": ["100 Hz"]}},
        basis={"kind": "harmonic", "modes": [8]},
        ground_state={"atoms": 1000},
    )
    assert width == pytest.approx(5.453390e-7, abs=1e-12)


def test_a_moving_gaussian_from_matlab(last, tmp_path):
    x = (np.arange(64) - 31.5) / 4
    savemat(tmp_path / "psi.mat", {"psi": np.exp(-((x / 1.3) ** 2) / 2 + 0.8j * x)}, oned_as="column")
    found = last(
        [{"kind": "energy"}, {"kind": "width"}],
        units="natural",
        system={"components": {"a": {}}},
        basis={"kind": "plane_wave", "points": [64], "box": [16]},
        ground_state={"atoms": 1000, "profile": {"file": str(tmp_path / "psi.mat")}},
    )
    assert found == pytest.approx([1000 * (0.8**2 / 2 + 1 / (4 * 1.3**2)), 1.3 / np.sqrt(2)], rel=1e-6)
