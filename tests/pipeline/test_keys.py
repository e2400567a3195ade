from dataclasses import dataclass, field, make_dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nonlocal_gases import gas
from small_runs import STAGE_NAMES
from wignerflow.pipeline import load
from wignerflow.pipeline.graph import StageGraph
from wignerflow.specs.canonical import canonical
from wignerflow.specs.study import expand
from wignerflow.stages.evolution.settings import evolution_version

SPEC = {
    "system": {
        "components": {"a": {"species": "Rb87"}, "b": {"species": "Rb87"}},
        "trap": {"frequencies": ["97 Hz", "99.91 Hz", "11.69 Hz"]},
        "interactions": {"a-a": "100.4 a0", "a-b": "98 a0", "b-b": "95.44 a0"},
        "losses": {"a-a-a": {"rate": "5.4e-30 cm^6/s"}, "a-b": {"rate": "1.51e-14 cm^3/s"}},
        "couplings": {"a-b": {"rabi": "3 Hz"}},
    },
    "basis": {"kind": "plane_wave", "points": [8, 6, 64], "box": ["9.1 um", "8.83 um", "75.48 um"]},
    "ground_state": {"atoms": {"a": 55000}},
    "sampling": {"state": "thermal", "temperature": "9 nK", "trajectories": 128, "seed": 1},
    "sequence": [
        {"pulse": {"between": ["a", "b"], "angle": "90 deg"}},
        {"imprint": {"component": "b", "phase": "z / (7 um)"}},
        {"evolve": {"duration": "1.3 s", "samples": 100}},
    ],
    "observables": {"N": {"kind": "population", "component": "a"}},
}

# A path, a value made from a whole number n (100 to 999, never giving the spec's own), and the first stage it affects.
VALUES = [
    ("system.components.a", lambda n: {"mass": f"{n} amu"}, "basis"),
    ("basis.box.1", lambda n: f"{n} um", "basis"),
    ("basis.points.0", lambda n: n // 10, "basis"),
    ("basis.cutoff", lambda n: f"{n} Hz", "basis"),
    ("system.trap.frequencies.2", lambda n: f"{n} Hz", "ground_state"),
    ("system.trap.center", lambda n: [0, f"{n} nm", 0], "ground_state"),
    ("system.potential", lambda n: f"{n} Hz * sin(z / (9 um))", "ground_state"),
    ("system.interactions.a-a", lambda n: f"{n} a0", "ground_state"),
    ("ground_state.atoms.a", lambda n: n, "ground_state"),
    ("ground_state.atoms.b", lambda n: n, "ground_state"),
    ("ground_state.method", lambda n: "thomas_fermi", "ground_state"),
    ("sampling.seed", lambda n: n, "sampling"),
    ("sampling.seed", lambda n: 1 + (n << 100), "sampling"),
    ("sampling.temperature", lambda n: f"{n} nK", "sampling"),
    ("sampling.state", lambda n: "bogoliubov", "sampling"),
    ("sampling.trajectories", lambda n: 1000 + n, "evolution"),
    ("system.interactions.b-b", lambda n: f"{n} a0", "evolution"),
    ("system.losses.a-b.rate", lambda n: f"{n}e-15 cm^3/s", "evolution"),
    ("system.losses.b-b", lambda n: {"rate": f"{n}e-15 cm^3/s"}, "evolution"),
    ("system.couplings.a-b.rabi", lambda n: f"{n} Hz", "evolution"),
    ("system.couplings.a-b.phase", lambda n: n / 1000, "evolution"),
    ("sequence.0.pulse.angle", lambda n: f"{n} deg", "evolution"),
    ("sequence.0.pulse.phase", lambda n: n / 1000, "evolution"),
    ("sequence.0.pulse.angle_noise", lambda n: n / 1000, "evolution"),
    ("sequence.0.pulse.phase_noise", lambda n: n / 1000, "evolution"),
    ("sequence.1.imprint.phase", lambda n: f"z / ({n} um)", "evolution"),
    ("sequence.1.imprint.component", lambda n: "a", "evolution"),
    ("sequence.2.evolve.duration", lambda n: f"{n} ms", "evolution"),
    ("sequence.2.evolve.samples", lambda n: n + 1, "evolution"),
    ("sequence.2.evolve.system", lambda n: {"interactions": {"a-a": f"{n} a0"}}, "evolution"),
    ("numerics.step", lambda n: f"{n} us", "evolution"),
    ("numerics.tolerance", lambda n: n * 1e-7, "evolution"),
    ("numerics.precision", lambda n: "single", "evolution"),
    ("numerics.check_step", lambda n: False, "evolution"),
    ("numerics.keep_fields", lambda n: True, "evolution"),
    ("observables.n", lambda n: {"kind": "density", "component": "a"}, "evolution"),
    ("observables.N.component", lambda n: "b", "evolution"),
    ("observables.N.ordering", lambda n: "symmetric", "evolution"),
    ("observables.xi", lambda n: {"kind": "squeezing", "between": ["a", "b"]}, "evolution"),
    ("observables.N.readout", lambda n: {"between": ["a", "b"], "angle": n / 100}, "moments"),
]

SPELLINGS = {
    "system.components.a.species": ["87Rb", "Rb-87", "rb87"],
    "system.trap.frequencies.0": ["97Hz", "0.097 kHz", "2*pi*97 rad/s"],
    "system.interactions.a-a": ["100.4 a_0", "100.4 bohr"],
    "system.losses.a-a-a.rate": ["5.4×10^-30 cm⁶/s", "5.4e-42 m**6/s", "5.4e-30 cm^6 s^-1"],
    "basis.kind": ["Plane_Wave"],
    "basis.box.0": ["9.10 µm", "9.1 micron", "9100 nm"],
    "ground_state.atoms": [{"a": "5.5e4"}, {"a": 55000.0, "b": 0}],
    "sequence.0.pulse.angle": ["90°", "pi/2"],
    "sequence.0.pulse.phase": [0, -0.0, "0 deg"],
    "sequence.2.evolve.duration": ["1300 ms", "1.3e6 us"],
    "numerics.tolerance": [1e-3],
    "observables.N.ordering": ["normal"],
}


def keys(spec, overrides=()):
    (nodes,) = StageGraph(expand(load(spec, overrides))).cases
    return {name: node.slot.key for name, node in nodes.items()}


def shuffled(data, random):
    if isinstance(data, dict):
        return {key: shuffled(data[key], random) for key in random.sample(list(data), len(data))}
    return [shuffled(item, random) for item in data] if isinstance(data, list) else data


@pytest.fixture(scope="module")
def clean():
    return keys(SPEC)


@pytest.mark.parametrize(("path", "value", "first"), VALUES, ids=[row[0] for row in VALUES])
@settings(derandomize=True, max_examples=3, deadline=None, database=None)
@given(number=st.integers(100, 999))
def test_a_value_changes_the_keys_that_it_affects_and_no_others(clean, path, value, first, number):
    changed = keys(SPEC, {path: value(number)})
    assert [name for name in STAGE_NAMES if changed[name] != clean[name]] == STAGE_NAMES[STAGE_NAMES.index(first) :]


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    spellings=st.fixed_dictionaries({}, optional={path: st.sampled_from(each) for path, each in SPELLINGS.items()}),
    random=st.randoms(use_true_random=True),
)
def test_equivalent_specs_have_equal_keys(clean, spellings, random):
    assert keys(shuffled(SPEC, random), spellings) == clean


def test_more_trajectories_share_their_parts_but_another_seed_does_not():
    def family(overrides):
        return StageGraph(expand(load(SPEC, overrides))).cases[0]["evolution"].slot.family

    assert family({"sampling.trajectories": 256}) == family({}) != family({"sampling.seed": 2})


def test_a_field_added_later_keeps_old_keys_until_it_is_used():
    before = make_dataclass("Options", [("step", float)])
    after = make_dataclass("Options", [("step", float), ("order", int, 2)])
    assert canonical(before(0.3)) == canonical(after(0.3)) != canonical(after(0.3, 4))


def test_fields_that_do_not_compare_stay_out():
    @dataclass
    class Profile:
        digest: str
        values: object = field(compare=False)

    assert canonical(Profile("abc", np.zeros(3))) == canonical(Profile("abc", None))


def test_numbers_count_by_value_and_exactly():
    assert canonical([1, 0.0, np.float64(2.5)]) == canonical((1.0, -0.0, 2.5))
    distinct = [0.1, np.nextafter(0.1, 1), 2**127, 2**127 + 1, "1", 1, True, None, (1, (2,)), ((1,), 2), np.inf]
    assert len({repr(canonical(value)) for value in distinct}) == len(distinct)


def test_what_has_no_canonical_form_is_refused():
    with pytest.raises(TypeError, match="function"):
        canonical(lambda: 1)


@pytest.mark.parametrize("potential", ["exp(-(x - t)^2 - y^2)", "exp(-(x - t)^2)"])
def test_stored_evolutions_of_a_moving_formula_are_not_reused(potential):
    spec = gas("lattice", {"components": {"a": {"potential": potential}, "b": {}}})
    assert evolution_version(expand(load(spec)).cases[0].experiment) > 5
