"""`extends`, `repeat`, lists of samples, and the settings under `with`."""

import json
import math

import numpy as np
import pytest
from wignerflow.specs import Apply, Evolve, Pulse, Repeat, Sampling, Spec, Stage, load
from wignerflow.specs.formula.constants import BOLTZMANN, DALTON, HBAR
from wignerflow.specs.io.loading import dump
from wignerflow.specs.study import expand

BASE = """\
units: natural
system:
  components: {a: {}, b: {energy: 0.3}}
  trap: {frequencies: [1.1]}
  interactions: {a-a: 0.01, a-b: 0.02}
  losses: {a-b: {rate: 0.004}}
  couplings: {a-b: {rabi: 1.5, phase: 0.4}}
basis: {kind: plane_wave, points: [12], box: [9]}
ground_state: {atoms: {a: 100}}
sampling: {trajectories: 7, seed: 4}
sequence:
  - evolve: {duration: 1}
  - evolve: {duration: 2}
"""
PULSE, WAIT = {"pulse": {"between": ["rb", "na"], "angle": 0.3}}, {"evolve": {"duration": "1 ms", "samples": 0}}


@pytest.fixture
def write(tmp_path):
    def write_file(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    write_file("lab/base.yaml", BASE)
    return write_file


@pytest.mark.parametrize(
    ("changes", "overrides"),
    [
        ("sampling: {seed: 9}", {"sampling.seed": 9}),
        ("sequence: [{evolve: {duration: 3}}]", {"sequence": [{"evolve": {"duration": 3}}]}),
        ("system: {losses: null, trap: {center: [0.5]}}", {"system.losses": None, "system.trap.center": [0.5]}),
        ("system: {interactions: {b-a: 0.05}}", {"system.interactions.a-b": 0.05}),
        ("system: {interactions: {b-a: null}}", {"system.interactions.a-b": None}),
        ("system: {losses: {b-a: {kappa: 0.1}}}", {"system.losses.a-b": {"kappa": 0.1}}),
        ("system: {couplings: {b-a: {rabi: 2}}}", {"system.couplings.a-b.rabi": 2}),
        ("system: {couplings: {b-a: {phase: 0.7}}}", {"system.couplings.a-b.phase": -0.7}),
        ("ground_state: {system: {trap: null}}", {"ground_state.system.trap": None}),
    ],
)
def test_a_spec_is_merged_over_the_one_that_it_extends(write, tmp_path, resolved, changes, overrides):
    spec, base = load(write("child.yaml", f"extends: lab/base.yaml\n{changes}")), tmp_path / "lab/base.yaml"
    assert resolved(spec) == resolved(base, overrides) != resolved(base)
    assert "extends" not in dump(spec)
    assert resolved(json.loads(dump(spec))) == resolved(spec)


def test_later_files_win_and_each_names_files_from_its_own_folder(write, tmp_path, resolved):
    np.save(tmp_path / "lab/psi.npy", np.arange(12.0))
    np.save(tmp_path / "psi.npy", np.ones(12))
    write("lab/shape.toml", 'extends = "base.yaml"\n[ground_state.profile]\nfile = "psi.npy"')
    write("other/seed.json", '{"sampling": {"seed": 8, "trajectories": 3}}')
    child = write("child.yaml", "extends: [lab/shape.toml, other/seed.json]\nsampling: {trajectories: 5}")
    experiment = resolved(child)
    assert (experiment.sampling.seed, experiment.sampling.trajectories) == (8, 5)
    np.testing.assert_array_equal(experiment.ground_state.profiles[0].values, np.arange(12))
    assert resolved(Spec(extends=child, sampling={"seed": 2})).sampling.seed == 2


@pytest.mark.parametrize(
    ("base", "child", "place", "words"),
    [
        (BASE.replace("0.004", "fast"), "sampling: {seed: 1}", "base.yaml:6: system.losses.a-b.rate", "fast"),
        (BASE, "system:\n  interactions: {b-a: fast}", "child.yaml:3: system.interactions.a-b", "fast"),
        (BASE, "sequence:\n  - evolve: {duration: 1}\n  - evolve: {}", "child.yaml:4: sequence.1", "required"),
        ("extends: ../child.yaml", "", "child.yaml:1: extends", "extending itself"),
        ("\nextends: [none.yaml]", "", "base.yaml:2: extends.0", "no such file"),
        ("extends: {a: 1}", "", "base.yaml:1: extends", "name of a spec file"),
        (BASE, "variants: {v: {extends: x.yaml}}", "child.yaml:2", "cannot be varied"),
    ],
)
def test_a_mistake_is_reported_in_the_file_that_holds_it(write, refusal, base, child, place, words):
    write("lab/base.yaml", base)
    message = refusal(write("child.yaml", f"extends: lab/base.yaml\n{child}"))
    assert place in message
    assert words in message


def test_files_that_extend_each_other_twice_over_are_refused_quickly(write, refusal):
    for level in range(40):
        last = write(f"{level + 1}.yaml", f"extends: [{level}.yaml, {level}.yaml]")
    write("0.yaml", BASE)
    assert "more than 64 files" in refusal(last)


def test_a_repeat_is_its_items_written_out(mixture, resolved):
    inner = {"repeat": {"times": "n", "sequence": [PULSE]}}
    nested = mixture | {"parameters": {"n": 2}, "sequence": [{"repeat": {"times": 3, "sequence": [inner, WAIT]}}]}
    assert resolved(nested) == resolved(mixture | {"sequence": [PULSE, PULSE, WAIT] * 3})
    swept = expand(load(nested, {"sweep": {"parameters.n": [0, 4]}}))
    assert [len(case.experiment.sequence) for case in swept.cases] == [3, 15]
    released = resolved(nested, {"sequence.0.repeat.sequence.1.evolve.system.trap": None})
    assert {item.system.components[0].trap for item in released.sequence[2::3]} == {None}
    models = [Repeat(times=3, sequence=[Pulse(**PULSE["pulse"]), Evolve(**WAIT["evolve"])])]
    assert resolved(Spec(**mixture | {"sequence": models})) == resolved(mixture | {"sequence": [PULSE, WAIT] * 3})


def test_sample_times_count_from_the_start_of_their_segment(mixture, resolved):
    assert resolved(mixture, {"sequence.0.evolve.samples": ["500 us", "3 ms"]}).sequence[0].samples == (5e-4, 3e-3)
    assert resolved(mixture, {"sequence.0.evolve.samples": []}).sequence[0].samples == 0


def repeated(times, *items):
    return {"repeat": {"times": times, "sequence": list(items)}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sequence": [repeated(999, repeated(999, repeated(999, PULSE)))]}, "more than 20000 steps"),
        ({"sequence": [repeated(2000, {"evolve": {"duration": "1 ms", "samples": 999}})]}, "1000000 samples"),
        ({"sequence": [repeated(2.5, PULSE)]}, "not a whole number"),
        ({"sequence": [repeated(0, {"evolve": {"duration": 3}})]}, "sequence.0.repeat.sequence.0.evolve.duration"),
        ({"sequence": [repeated(20000, PULSE)], "sweep.sampling.seed": list(range(51))}, "Split the study"),
        ({"sequence.0.evolve.samples": ["1 ms", "4 ms"]}, "samples.1: '4 ms' is not within the segment"),
        ({"sequence.0.evolve.samples": [0, "1 ms"]}, "not within the segment"),
        ({"sequence.0.evolve.samples": ["2 ms", "1 ms"]}, "in order"),
        ({"sequence.0.evolve.samples": [1, 2]}, "is a time"),
        ({"sequence.0.evolve.samples": True}, "a number of samples"),
        ({"sequence": [{"apply": {"use": "f"}}], "sampling.representation": "positive_p"}, "`apply`"),
        ({"sequence": [{"apply": {"use": "f"}}], "numerics.check_truncation": True}, "`apply`"),
        ({"stages.a/b.use": "f"}, "a stage's name"),
        ({"stages.s.with.f": "2*pi*50 Hz"}, "ambiguous"),
        ({"stages.s.with.k": "2 / umm"}, "stages.s.with.k"),
        ({"stages.s.with.k": "2 * x"}, "must be constant"),
        ({"stages.s.whith.k": 1}, "Did you mean 'with'"),
        ({"stages.s.use": "f", "observables.stages.kind": "energy"}, "Rename the observable"),
    ],
)
def test_refusals(mixture, refusal, changes, words):
    assert words in refusal(mixture, changes)


@pytest.mark.parametrize(
    ("written", "given"),
    [
        ("2 / um", 2e6),
        ("90 deg", math.pi / 2),
        ("50 Hz", 100 * math.pi),
        ("h * f", 80 * math.pi),
        ("3 rad/s", 3.0),
        ("0.5 / ms", 500.0),
        ("1 / f", 0.025),
        ("2 Hz / ms", 4000 * math.pi),
        ("f^2", (80 * math.pi) ** 2),
        ("1.5 Hz um", 3e-6 * math.pi),
        ("20 nK", 20e-9 * BOLTZMANN / HBAR),
        ("87 u", 87 * DALTON / HBAR),
        ("2 * n", 6),
        (4.0, 4.0),
        (["1 ms", {"count": "n"}], [1e-3, {"count": 3}]),
        (True, True),
        ("N_a", "N_a"),
        ("s", "s"),
        ("parameters.f", "parameters.f"),
        ({"text": "f"}, "f"),
    ],
)
def test_a_setting_is_a_plain_number_with_hbar_divided_out(mixture, resolved, written, given):
    spec = mixture | {"parameters": {"f": "40 Hz", "n": 3}, "stages": {"s": Stage(use="g", with_={"value": written})}}
    experiment = resolved(spec, {"sequence": [Apply(use="g", with_={"value": written})]})
    for value in (experiment.stages[0].options["value"], experiment.sequence[0].options["value"]):
        assert value == (pytest.approx(given, rel=1e-11) if isinstance(given, float) else given)
        assert type(value) is type(given)


def test_a_key_that_is_a_python_keyword_is_written_without_its_underscore(mixture):
    spec = Spec(**mixture | {"ground_state": None, "sampling": Sampling(from_=mixture)})
    assert json.loads(dump(spec))["sampling"] == {"from": mixture}
