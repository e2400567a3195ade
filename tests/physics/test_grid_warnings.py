"""What the grid cannot hold is named, as early as it can be, and the points that are advised do hold it."""

import json
import logging
import re

import pytest
from wignerflow.pipeline import reviews, run
from wignerflow.stages import ground_review


def gas(system=None, sequence=(), points=(32,), box=12, components="a", **state):
    return {
        "units": "natural",
        "system": {"components": {name: {} for name in components}, "trap": {"frequencies": [1] * len(points)}}
        | (system or {}),
        "basis": {"kind": "plane_wave", "points": list(points), "box": [box] * len(points)},
        "ground_state": {"atoms": {"a": 100}} | state,
        "sampling": {"state": "mean_field"},
        "sequence": list(sequence),
        "observables": {"E": {"kind": "energy"}},
    }


def evolve(duration=0.05, **system):
    return {"evolve": {"duration": duration} | ({"system": system} if system else {})}


def imprint(phase):
    return {"imprint": {"phase": phase}}


def pulse(phase):
    return {"pulse": {"between": ["a", "b"], "angle": 1, "phase": phase}}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


@pytest.fixture
def simulate(tmp_path):
    return lambda spec, overrides=(), **options: run(
        spec, overrides=overrides, cache=tmp_path, backend="cpu", **options
    )


def advice(warnings):
    """The one setting that they all ask for."""
    ((key, value),) = {found for text in warnings for found in re.findall(r"Set `(basis\.\w+)` to (\[.*?\])", text)}
    return {key: json.loads(value)}


BARRIER = "20 * exp(-x^2 / 0.01)"
ALIASED = {
    "barrier": gas({"potential": BARRIER, "interactions": {"a-a": 0.1}}),
    "deep lattice": gas({"potential": "300 * cos(5 * x)"}),
    "deep lattice that stays": gas({"potential": "300 * cos(5 * x)"}, [evolve(0.01)]),
    "kink": gas({"potential": "8 * abs(x - 0.1)"}),
    "step": gas(sequence=[evolve(0.1, potential="step(x - 0.31)")]),
    "moving barrier": gas(sequence=[evolve(0.3, potential="10 * exp(-(x - 3 * t)^2 / 0.02)")]),
    "finer later": gas({"potential": "3 * cos(7 * x) * exp(-x^2 / 8)"}, [evolve(potential=BARRIER)]),
    "kicks that add up": gas(sequence=[imprint("11 * x")] * 3 + [evolve()]),
    "a weaker but finer kick": gas(sequence=[imprint("9 * x"), imprint("0.1 * sin(40 * x)"), evolve()]),
    "profile and kick": gas(sequence=[imprint("14 * x"), evolve()], profile="exp(-x^2 / 2 + 14 * i * x)"),
    "pulses": gas(sequence=[pulse("12 * x"), pulse("-12 * x"), evolve()], components="ab"),
    "interaction": gas({"interactions": {"a-a": "0.2 * (1 + cos(9 * x))"}}, [evolve()]),
    "loss": gas({"losses": {"a": {"rate": BARRIER}}}, [evolve()]),
    "two axes": gas({"potential": "20 * exp(-(x^2 + y^2) / 0.05)"}, points=(20, 20), box=9),
}
QUICK = ("barrier", "deep lattice", "finer later", "kicks that add up", "a weaker but finer kick", "profile and kick")


@pytest.mark.parametrize("name", [name if name in QUICK else slow(name) for name in ALIASED])
def test_the_points_that_are_advised_for_a_formula_hold_it(simulate, name):
    assert simulate(ALIASED[name], advice(simulate(ALIASED[name]).warnings)).warnings == []


def test_an_axis_along_which_a_formula_is_smooth_keeps_its_points(simulate):
    spec = gas({"potential": "10 * exp(-x^2 / 0.05 - y^2 / 8)"}, points=(20, 20), box=9)
    assert advice(simulate(spec).warnings)["basis.points"][1] == 20


SOLITON = gas({"trap": None, "interactions": {"a-a": -0.06}}, points=(24,))
DROPLET = gas({"interactions": {"a-a": -0.02, "a-a-a": 1e-5}}, points=(32, 32), atoms=1500)
NARROW = [
    (SOLITON, -100 * 6**2 / 24),
    (gas({"trap": {"frequencies": [6]}}, points=(16,)), 100 * 6 / 2),
    (gas({"components": {"a": {"dispersion": "kx^2 / 72"}}}, points=(16,)), 100 / 12),
    (gas({"trap": None, "long_range": {"a-a": {"kernel": -0.06}}}, points=(24,)), -100 * 6**2 / 24),
    (gas({"interactions": {"a-a": -0.06}}) | {"basis": {"kind": "harmonic", "modes": [10]}}, None),
    slow(DROPLET, None),
]


@pytest.mark.parametrize(("spec", "exact"), NARROW)
def test_a_ground_state_a_few_cells_wide_until_it_has_the_advised_points(simulate, spec, exact):
    coarse = simulate(spec)
    assert "few cells wide" in coarse.warnings[0]
    fine = simulate(spec, advice(coarse.warnings))
    assert fine.warnings == []
    assert abs(coarse["E"].item() / fine["E"].item() - 1) > 0.01
    if exact:
        assert fine["E"].item() == pytest.approx(exact, rel=2e-3)


def test_a_coarse_grid_that_gives_the_right_energy_draws_no_warning(simulate):
    coarse, fine = (simulate(gas({"interactions": {"a-a": 1}}, points=(n,), box=16)) for n in (12, 64))
    assert coarse.warnings == []
    assert coarse["E"].item() == pytest.approx(fine["E"].item(), rel=1e-3)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (SOLITON, "few cells wide"),
        (gas({"interactions": {"a-a": -0.07}}, points=(16, 16), box=8), "past collapse"),
        (ALIASED["barrier"], "A potential is finer"),
        (gas(profile="exp(-x^2 / 2) * tanh(x / 0.05)"), "profile is finer"),
    ],
)
@pytest.mark.parametrize("is_cached", [False, True])
def test_a_start_is_doubted_before_it_evolves(simulate, spec, words, is_cached, caplog):
    class Evolving(Exception):
        pass

    def stop(stage, *_):
        if stage == "evolution":
            raise Evolving

    if is_cached:
        simulate(spec, until="ground_state")
        caplog.clear()
    with caplog.at_level(logging.WARNING, "wignerflow"), pytest.raises(Evolving):
        simulate(spec | {"sequence": [evolve()]}, progress=stop)
    assert words in caplog.text


def test_a_slow_review_is_kept(simulate, monkeypatch):
    monkeypatch.setattr(reviews, "WORTH_KEEPING", 0)
    first = simulate(SOLITON).warnings
    monkeypatch.delattr(ground_review, "_narrow_warnings")
    assert simulate(SOLITON).warnings == first


def test_cases_that_share_a_ground_state_are_each_held_to_their_tolerance(simulate):
    spec = gas({"potential": "0.3 * abs(x - 0.1)"}) | {"sweep": {"numerics.tolerance": [0.5, 1e-3]}}
    (warning,) = simulate(spec).warnings
    assert warning.startswith("numerics.tolerance = 0.001: A potential") and "Likewise" not in warning


@pytest.mark.parametrize(
    ("spec", "place"),
    [
        (gas({"potential": "1 / x"}), "x = 0,"),
        (gas({"potential": "1 / x"}, points=(128,)), "x = 0,"),
        (gas({"potential": "1 / (x - 0.4)"}), "x = 0.4,"),
        (gas({"potential": "-0.1 / x^2"}), "x = 0,"),
        (gas({"potential": "-0.2 * (x - 5.25)^-2"}), "x = 5.25,"),
        (gas({"potential": "log(abs(x))"}), "x = 0,"),
        (gas({"potential": "0.1 * tan(x)"}), "1.571,"),
        (gas({"potential": "x / (x^2 + y^2)"}, points=(24, 24), box=9), "x = 0, y = 0,"),
        (gas({"potential": "-1 / sqrt(x^2 + y^2 + z^2)"}, points=(12,) * 3, box=8), "x = 0, y = 0, z = 0,"),
        (gas({"interactions": {"a-a": "0.01 / x"}}), "x = 0,"),
        (gas({"couplings": {"a-b": {"rabi": "1 / x"}}}, [evolve(0.3)], components="ab"), "x = 0,"),
        (
            gas(sequence=[evolve(0.3, potential="1 / x")])
            | {"basis": {"kind": "plane_wave", "points": [64], "box": [12], "cutoff": 40}},
            "x = 0,",
        ),
    ],
)
def test_a_pole_has_no_right_number(simulate, spec, place):
    (warning,) = [text for text in simulate(spec).warnings if "singular" in text]
    assert place in warning and "no right number" in warning


@pytest.mark.parametrize(
    "potential", ["sin(x) / x", "(1 - cos(x)) / x^2", "1 / (x - 7)", "tan(pi * x / 12)^2", "1 / sqrt(x^2 + 1)"]
)
def test_a_quotient_that_the_gas_finds_smooth_is_right(simulate, potential):
    coarse, fine = (simulate(gas({"potential": potential}, points=(n,))) for n in (32, 128))
    assert coarse.warnings == []
    assert coarse["E"].item() == pytest.approx(fine["E"].item(), rel=1e-4)


@pytest.mark.parametrize("potential", ["x / (x^2 + 1e-6)", "sin(20 * x) / x"])
def test_a_finite_quotient_that_is_too_sharp_is_not_called_singular(simulate, potential):
    assert "is finer than the grid" in simulate(gas({"potential": potential}), until="ground_state").warnings[0]
