"""Overrides, variants, sweeps, and specs from Python."""

import copy
import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pint
import pytest
from systems import interactions_of, losses_of
from wignerflow import specs
from wignerflow.specs import CustomObservable, InputError, Spec, load
from wignerflow.specs.io.loading import dump, locate
from wignerflow.specs.study import SweepAxis, expand

STUDY = """parameters: {tau: 1 ms}
variants:
  wigner:
  mean field: {sampling.state: mean_field}
sweep:
  parameters.tau: [2 ms, 0.003 s, 5 ms]
  system.interactions.b-a: [0, 80 a0]
sequence:
  - evolve: {duration: tau/2}
  - evolve: {duration: tau/2, samples: tau/ms}
"""


def test_variants_and_sweeps(ramsey):
    spec = load(ramsey("sequence:\n", STUDY))
    study = expand(spec)
    assert [(case.variant, case.index) for case in study.cases] == [
        (variant, (i, j)) for variant in ("wigner", "mean field") for i in range(3) for j in range(2)
    ]
    assert study.axes == (
        SweepAxis("parameters.tau", (0.002, 0.003, 0.005), "s"),
        SweepAxis("system.interactions.b-a", (0, pytest.approx(80 * 5.291772105e-11, abs=0, rel=1e-9)), "m"),
    )
    for case in study.cases:
        first, second = case.experiment.sequence[:2]
        assert first.duration == second.duration == study.axes[0].values[case.index[0]] / 2
        assert second.samples == (2, 3, 5)[case.index[0]]
        assert (interactions_of(case.experiment.system)[0][1] > 0) == case.index[1]
        assert (case.experiment.sampling.state == "coherent") == (case.variant == "wigner")
    assert expand(load(json.loads(dump(spec)))) == expand(pickle.loads(pickle.dumps(spec))) == study
    assert len(expand(load(spec, ["sweep.parameters.tau=[4 ms]", "variants.wigner=null"])).cases) == 2


@pytest.mark.parametrize(
    ("path", "written", "values", "units"),
    [
        ("system.trap.frequencies.0", ["1 kHz", "5 Hz"], (1000, 5), "Hz"),
        ("system.trap.frequencies.0", ["5 rad/s"], (5,), "rad/s"),
        ("system.trap.frequencies.0", ["5 rad/s", "5 Hz"], ("5 rad/s", "5 Hz"), ""),
        ("system.losses.a-b.rate", ["1 cm^3/s"], (1e-6,), "m^3/s"),
        ("sequence.0.pulse.angle", [0, "180 deg", 1], (0, pytest.approx(math.pi), 1), "rad"),
        ("sequence.1.evolve.duration", ["2*us", "3*us"], ("2*us", "3*us"), ""),
        ("sampling.seed", [2**100, 2**100 + 1], (str(2**100), str(2**100 + 1)), ""),
        ("sampling.state", ["coherent", "mean_field"], ("coherent", "mean_field"), ""),
        ("basis.points", [[4, 4, 8]], ("[4, 4, 8]",), ""),
    ],
)
def test_sweep_axes(path, written, values, units, ramsey):
    spec = load(ramsey(), {"parameters": {"us": "1 s"}, "sweep": {path: written}})
    assert expand(spec).axes == (SweepAxis(path, values, units),)


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("0.003 s", "3", [":31: parameters.tau", "parameters.tau = 3"]),
        ("80 a0", "80", [":32: system.interactions.a-b", "has no unit"]),
        ("0.003 s", "0.002 s", [":31: sweep.parameters.tau.1", "swept twice"]),
        ("parameters.tau:", "parameters.tua:", [":31: sweep.parameters.tua", "Did you mean 'tau'"]),
        ("[0, 80 a0]", "[]", [":32:", "at least one"]),
        ("[0, 80 a0]", str([f"{n} a0" for n in range(700)]), [":30: sweep", "4096"]),
        ("sampling.state", "sampling.stat", [":29: sampling.stat", "Did you mean 'state'", "variant mean field"]),
        ("sampling.state", "sequence.9.evolve", [":29: variants.mean field.sequence.9", "counted from 0"]),
        ("sampling.state: mean_field", "parameters.tau: 9 ms", [":29:", "the sweep replaces", ":31:"]),
        ("sampling.state: mean_field", "parameters.Tau: 9 ms", [":29:", "no value uses"]),
        ("sampling.state: mean_field", "units: natural", [":29:", "cannot be varied"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_every_case_is_checked_at_load(old, new, says, ramsey, refusal):
    message = refusal(ramsey("sequence:\n", STUDY.replace(old, new)))
    if new == "3":  # the value is sound, but not where it is used
        says = [":34: sequence.0.evolve.duration", says[1]]
    assert all(part in message for part in says), message


def test_overrides(ramsey, resolved, clean):
    changed = resolved(ramsey(), ["system.interactions.b-a=0", "sequence[1].evolve.samples = 3", "numerics.step=1 ms"])
    assert (interactions_of(changed.system)[0][1], changed.sequence[1].samples, changed.numerics.step) == (0, 3, 1e-3)
    removed = resolved(ramsey(), ["system.losses.b-a=null", "sequence.0=null", "numerics.step=null"])
    assert (len(losses_of(removed.system)), removed.sequence) == (2, (removed.sequence[-1],))
    assert resolved(ramsey(), ["system.losses.a-a-a.kappa=9e-31 cm^6/s"]) == clean


@pytest.mark.parametrize(
    ("override", "says"),
    [
        ("sampling.seed", "PATH=VALUE"),
        ("sampling.seed=", "PATH=VALUE"),
        ("sampling..seed=1", "not a dotted path"),
        ("sampling.sed=1", "Did you mean 'seed'"),
        ("samplng.seed=1", "Did you mean 'sampling'"),
        ("sampling.seed.x=1", "single value"),
        ("sequence.-1.evolve.samples=1", "counted from 0"),
        ("system.loses=null", "Did you mean 'losses'"),
        ("system.losses.a-a=null", "no 'a-a' to remove"),
        ("parameters.Tau=1 s", "no value uses"),
        ("parameters.tau=1 s", "the sweep replaces"),
        ("basis.points=[8, 8", "not valid YAML"),
        ("basis.points=[8, 8]", "(With --set basis.points.)"),
    ],
)
def test_wrong_overrides(override, says, ramsey, refusal):
    message = refusal(ramsey("sequence:\n", STUDY), [override])
    assert "--set" in message and says in message, message


def test_loading_leaves_its_source_alone(mixture):
    shared = {"evolve": {"duration": "1 ms"}}
    mixture["sequence"] = [shared, shared]
    before = copy.deepcopy(mixture)
    spec = load(mixture, {"sequence.0.evolve.duration": "2 ms"})
    assert [step.duration for step in expand(spec).cases[0].experiment.sequence] == [2e-3, 1e-3]
    assert mixture == before


def test_locate(ramsey, mixture):
    spec = load(path := ramsey(), ["sampling.seed=3"])
    assert locate(spec, "basis.points") == f"{path}:18: basis.points"
    assert locate(spec, "system.losses.b-a") == f"{path}:14: system.losses.a-b"
    assert locate(spec, "sampling.seed") == "--set: sampling.seed"
    assert locate(load(mixture), "numerics.step") == "numerics.step"


def test_a_spec_from_models_and_pint_quantities(resolved, clean):
    units = pint.UnitRegistry()
    spec = Spec(
        system=specs.System(
            components={"b": specs.Component(species="Rb87"), "a": {"species": "Rb87"}},
            trap=specs.Trap(frequencies=[97 * units.Hz, 2 * math.pi * 99.91 * units("rad/s"), "11.69 Hz"]),
            interactions={"a-a": "100.4 a0", "a-b": "98 a0", "b-b": "95.44 a0"},
            losses={
                "a-a-a": specs.Loss(rate=5.4e-30 * units("cm^6/s")),
                "a-b": {"rate": "1.51e-14 cm^3/s"},
                "b-b": {"rate": np.float64(8.1e-20) * units("m^3/s")},
            },
        ),
        basis=specs.Basis(kind="plane_wave", points=np.array([8, 8, 64]), box=np.array([9.1, 8.83, 75.48]) * units.um),
        ground_state=specs.GroundState(atoms={"a": np.float32(55000)}),
        sampling=specs.Sampling(seed=np.int64(1)),
        sequence=[specs.Pulse(between=("a", "b"), angle=90 * units.deg), specs.Evolve(duration="1.3 s", samples=100)],
        observables={
            "N_a": specs.Observable(kind="population", component="a"),
            "N_b": {"kind": "population", "component": "b"},
            "visibility": {"kind": "visibility", "between": ["a", "b"]},
        },
    )
    assert resolved(spec) == resolved(json.loads(dump(spec))) == clean
    with pytest.raises(InputError, match="ambiguous"):
        load(spec, {"system.trap.frequencies.0": 97 / units.s})


def test_bad_models_raise_input_errors(mixture):
    with pytest.raises(InputError, match=r"Pulse: angel: .*Did you mean 'angle'"):
        specs.Pulse(between=["a", "b"], angel=1)
    with pytest.raises(InputError, match=r"sampling\.state: .*'thermal'"):
        Spec(**mixture, sampling={"state": "termal"})
    with pytest.raises(InputError, match=r"numerics\.step: .*is a time"):
        Spec(**mixture, numerics={"step": 3})
    with pytest.raises(InputError, match="CustomObservable"):
        Spec(**mixture, observables={"peak": max})


def test_custom_observables(mixture, resolved, refusal):
    custom = CustomObservable(function=max, units="1/m", readout={"between": ["na", "rb"], "angle": 1})
    spec = Spec(**mixture, observables={"peak": custom})
    (observable,) = resolved(spec).observables
    assert (observable.kind, observable.function, observable.units) == ("custom", max, "1/m")
    assert observable.readout.angle == 1
    stored = json.loads(dump(spec))
    assert "Python function" in refusal(stored)
    assert resolved(stored, {"observables.peak": custom}) == resolved(spec)


def test_loading_imports_nothing_heavy(ramsey):
    code = (
        "import sys, wignerflow.specs as s; s.load(sys.argv[1]); print({'pint', 'scipy', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, ramsey()], text=True).strip() == "set()"
