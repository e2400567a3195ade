"""A trapped, interacting gas: its Kohn mode, and the same answers from both kinds of basis."""

import numpy as np
import pytest
from wignerflow.pipeline import run

from validation.building import evolve, natural, of, pulse, steady
from validation.checker import SIGMAS, Known, compare, simulate
from validation.equilibria import TRAPPED

MASS, FREQUENCY, ATOMS = 0.7, 1.3, 1.1e5
WAVES = {"kind": "plane_wave", "points": [48], "box": [17.3]}


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("basis", "temperature"), [({"kind": "harmonic", "modes": [36]}, 0.0), (WAVES, 2.9)], ids=["oscillator", "waves"]
)
def test_a_bogoliubov_state_has_the_kohn_mode(basis, temperature, tmp_path):
    """Whatever the interactions, X = the sum of the atoms' positions is a free oscillator in equilibrium:

    <X(t) X(0)> = N (n + 1/2) cos(w t) / (m w)
    """
    numerics = {"keep_fields": True, "check_step": False}
    spec = TRAPPED.spec | {"basis": basis, "sequence": [evolve(2.1, 3)], "numerics": numerics}
    settings = {"sampling.temperature": temperature, "sampling.trajectories": 500}
    fields = run(spec, overrides=settings, backend="cpu", cache=tmp_path).fields()
    x = fields.x.values
    sums = np.abs(fields.values) ** 2 @ x * (x[1] - x[0])
    sums = sums.reshape(len(fields.time), -1)
    products = sums * sums[0]

    occupation = 1 / np.expm1(FREQUENCY / temperature) if temperature else 0.0
    exact = ATOMS * (occupation + 0.5) / (MASS * FREQUENCY) * np.cos(FREQUENCY * fields.time.values)
    assert np.all(np.abs(products.mean(axis=1) - exact) < SIGMAS * products.std(axis=1) / np.sqrt(500))


@pytest.mark.parametrize("state", ["coherent", "thermal"])
def test_only_the_bogoliubov_state_holds_still(state):
    sampling = {"state": state, "trajectories": 500, "seed": 45} | ({"temperature": 2.9} if state == "thermal" else {})
    data = simulate(TRAPPED.spec | {"sampling": sampling}, "cpu")
    assert not compare(data, steady(data, "modes", np.s_[1::2])).agrees


@pytest.mark.exhaustive
@pytest.mark.parametrize(("state", "step"), [("mean_field", 0.005), ("coherent", 0.01)])
def test_plane_waves_and_oscillator_modes_agree(state, step):
    spec = natural(
        system={
            "components": {"a": {"mass": MASS}, "b": {"mass": MASS, "potential": "0.2 * x"}},
            "trap": {"frequencies": [FREQUENCY]},
            "interactions": {"a-a": 2.3e-3, "a-b": 1.9e-3, "b-b": 2.7e-3},
            "losses": {"a-b": {"kappa": 1.3e-4}, "b-b": {"kappa": 2.9e-4}},
        },
        ground_state={"atoms": {"a": 3100}},
        sequence=[pulse(1.4), evolve(1.7, 2)],
        numerics={"step": step, "check_step": False},
        observables={
            "N_b": of("population", "b"),
            "position": of("position", "b", axis="x"),
            "width": of("width", axis="x"),
            "visibility": {"kind": "visibility", "between": ["a", "b"]},
            "energy": {"kind": "energy"},
        },
    )
    results = []
    for seed, basis in enumerate([WAVES, {"kind": "harmonic", "modes": [34]}]):
        sampling = {"state": state} | ({"trajectories": 128, "seed": seed} if state == "coherent" else {})
        results.append(simulate(spec | {"basis": basis, "sampling": sampling}, "cpu"))
    waves, oscillator = results
    for name in spec["observables"]:
        # The split step errs by about (step x chemical potential)^2 / 12, and the chemical potential is below 5.
        allowance = (5 * step) ** 2 / 12 * np.abs(oscillator[name].values).max()
        known = Known(
            name, oscillator[name].values, allowance=allowance, exact_error=oscillator[f"{name}_stderr"].values
        )
        comparison = compare(waves, known)
        assert comparison.agrees, comparison
