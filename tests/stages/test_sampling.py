import tracemalloc

import numpy as np
import pytest
from small_runs import line_spec
from wignerflow.pipeline import load, run
from wignerflow.specs.study import expand
from wignerflow.stages.sampling import stage as sampling
from wignerflow.stages.sampling.drawing import read_distribution
from wignerflow.stages.sampling.settings import working_memory
from wignerflow.stages.sampling.stage import SAMPLING
from wignerflow.theory.basis.selection import select_modes
from wignerflow.theory.errors import RunError

SPEC = {
    "units": "natural",
    "system": {"components": {"a": {"mass": 0.7}, "b": {"mass": 1.9}}, "interactions": {"a-a": 0.013}},
    "basis": {"kind": "plane_wave", "points": [18, 20], "box": [9.3, 8.1]},
    "ground_state": {"atoms": {"a": 2300}},
    "sampling": {"trajectories": 8, "seed": 3},
    "sequence": [{"evolve": {"duration": 0.1, "samples": 1}}],
    "observables": {"N": {"kind": "population"}},
}
TRAP = {"system.trap": {"frequencies": [1.3, 2.1]}}
WARM = {"sampling.state": "bogoliubov", "sampling.temperature": 0.9}


def experiment(overrides):
    return expand(load(SPEC, overrides)).cases[0].experiment


def sampled(overrides, cache):
    return run(SPEC, overrides=overrides, cache=cache, backend="cpu", until="sampling")


def test_coherent_noise_fills_every_mode_of_every_component_and_no_other(tmp_path):
    overrides = {"basis.cutoff": 2.9}
    distribution = read_distribution(sampled(overrides, tmp_path).artifact("sampling"))
    noise = distribution.draw(np.arange(4000)) - distribution.mean
    mask = select_modes(experiment(overrides).basis).mask
    assert not noise[:, ~mask].any()
    assert np.mean(np.abs(noise[:, mask]) ** 2, axis=0) == pytest.approx(0.5, abs=4.5 * 0.5 / np.sqrt(4000))


def test_the_mean_field_has_no_noise(tmp_path):
    artifact = sampled({"sampling": {"state": "mean_field"}}, tmp_path).artifact("sampling")
    (drawn,) = read_distribution(artifact).draw(np.arange(1))
    assert np.array_equal(drawn, artifact["mean"])


def test_the_settings_hold_the_seed_and_temperature_but_not_the_number_of_trajectories():
    def settings(**changes):
        return SAMPLING.settings(experiment(WARM | {f"sampling.{key}": value for key, value in changes.items()}))

    assert settings() == settings(trajectories=99)
    assert len({settings(), settings(seed=4), settings(temperature=1.1), settings(state="thermal")}) == 4


def test_a_heavily_depleted_bogoliubov_state_is_flagged(tmp_path):
    assert not sampled(WARM, tmp_path).warnings
    (warning,) = sampled(WARM | {"sampling.temperature": 40}, tmp_path).warnings
    assert "excited atoms beside 2300 condensed" in warning


@pytest.mark.parametrize(
    "overrides",
    [
        WARM | {"basis.points": [90, 80]},
        WARM | TRAP,
        WARM | TRAP | {"basis": {"kind": "harmonic", "cutoff": 43.0}},
        WARM | TRAP | {"sampling.state": "thermal", "system.potential": "0.1 * x * y + 0.3 * x"},
        WARM | {"system.potential": "cos(x) + 0.1 * x * y + 0.3 * x", "basis.cutoff": 25.0},
    ],
    ids=["uniform", "trapped", "oscillator", "thermal", "lopsided"],
)
def test_working_memory_bounds_what_is_allocated(overrides, tmp_path, monkeypatch):
    sampled(overrides, tmp_path)  # so that imports are not counted
    true_noise, peaks = sampling._noise, []

    def traced(*arguments):
        tracemalloc.start()
        try:
            return true_noise(*arguments)
        finally:
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    monkeypatch.setattr(sampling, "_noise", traced)
    sampled(overrides | {"sampling.seed": 4}, tmp_path)
    assert peaks[0] < working_memory(experiment(overrides)) < 3 * peaks[0]


def test_two_separate_wells_are_told_to_lower_the_barrier(tmp_path):
    spec = line_spec(sampling={"state": "bogoliubov"}, basis={"kind": "plane_wave", "points": [96], "box": [16]})
    spec["system"] |= {"trap": None, "potential": "0.6 * (x^2 - 16)^2"}
    with pytest.raises(RunError, match=r"relative phase of two wells.*Lower the barrier"):
        run(spec, until="sampling", cache=tmp_path, backend="cpu")
