"""The generated kernels against the NumPy definition, trajectory by trajectory."""

import numpy as np
import pytest
from problems import SINGLE_MODE, Problem, assert_same_story, oscillators, plane_waves
from wignerflow.backends import BackendChoice
from wignerflow.backends.codegen import backend as generated
from wignerflow.backends.codegen import instants
from wignerflow.backends.registry import open_backend
from wignerflow.stages.sampling import draw_samples
from wignerflow.theory.basis.selection import select_modes
from wignerflow.theory.sampling.distribution import Distribution, LinearMap

BASES = {
    "single mode": SINGLE_MODE,
    "three passes": plane_waves(360),
    "prime": plane_waves(37),
    "three axes": plane_waves(3, 20, 4),
    "axis of one point": plane_waves(7, 1),
    "cut-offs": plane_waves(12, 7, cutoffs=(3.0, 1.9)),
    "oscillators": oscillators(5, 2, 4, cutoffs=(5.2, 4.1)),
    "unlike oscillators": oscillators(6, alike=False),
}


@pytest.mark.parametrize("name", BASES)
def test_fused_schedule(opencl, name):
    problem = Problem(BASES[name])
    assert_same_story(problem.story(opencl, 5), problem.story("cpu", 5), 1e-10)


@pytest.mark.parametrize(
    ("name", "schedule", "quantum"),
    [
        ("single mode", "cpu", True),
        ("three axes", "cpu", True),
        ("three axes", "cpu", False),
        ("cut-offs", "cpu", True),
        ("unlike oscillators", "gpu", True),
    ],
)
def test_every_kind_of_term_pulse_and_imprint(opencl, name, schedule, quantum):
    problem, count = Problem(BASES[name], quantum, general=True), 5 if quantum else 1
    assert_same_story(
        problem.story(BackendChoice(opencl, schedule=schedule), count), problem.story("cpu", count), 1e-10
    )


def test_a_dense_draw_is_cut_into_short_launches_on_a_gpu(opencl, monkeypatch):
    monkeypatch.setattr(instants, "LAUNCH_PRODUCTS", 200)
    modes, rows = select_modes(plane_waves(7)), np.arange(14)
    matrices = np.random.default_rng(1).normal(size=(2, 14, 14, 2)) @ [1, 1j]
    distribution = Distribution(np.ones((2, 7), complex), (LinearMap(rows, rows[None], *matrices),), (3, 4))
    drawn = draw_samples(open_backend(BackendChoice(opencl, schedule="gpu")), modes, distribution, 2, 3)
    np.testing.assert_allclose(drawn, distribution.draw(np.arange(2, 5)), atol=1e-10)


def test_single_modes_without_couplings(opencl):
    problem = Problem(SINGLE_MODE, driven=False)
    assert_same_story(problem.story(opencl, 11), problem.story("cpu", 11), 1e-10)


@pytest.mark.parametrize("name", ["single mode", "three axes", "cut-offs"])
@pytest.mark.exhaustive
def test_gpu_schedule(opencl, name):
    """Prime lengths and oscillators are compared under oclgrind."""
    problem = Problem(BASES[name])
    assert_same_story(problem.story(BackendChoice(opencl, schedule="gpu"), 3), problem.story("cpu", 3), 1e-10)


@pytest.mark.parametrize("points", [(68,), (8, 3, 5), (3, 80)])
@pytest.mark.exhaustive
def test_mean_field_with_an_axis_in_the_lanes(opencl, points):
    problem = Problem(plane_waves(*points), quantum=False)
    assert problem.ensemble(opencl, 1)._layout.lane_axis is not None
    assert_same_story(problem.story(opencl, 1), problem.story("cpu", 1), 1e-10)


@pytest.mark.parametrize(("name", "quantum"), [("three axes", False), ("cut-offs", True)])
@pytest.mark.exhaustive
def test_one_trajectory_spread_over_the_cores(opencl, monkeypatch, name, quantum):
    monkeypatch.setattr(generated, "SPREAD_VALUES", 1)
    monkeypatch.setattr(generated.GeneratedBackend, "_cores", property(lambda _: 3, lambda *_: None), raising=False)
    problem = Problem(BASES[name], quantum)
    assert problem.ensemble(opencl, 1)._layout.workers > 1
    assert_same_story(problem.story(opencl, 1), problem.story("cpu", 1), 1e-10)


@pytest.mark.parametrize("name", ["three axes", "oscillators"])
@pytest.mark.exhaustive
def test_single_precision(backend, name):
    problem = Problem(BASES[name])
    story = problem.story(backend, 5, "single")
    assert story[-1].dtype == np.complex64
    assert_same_story(story, problem.story("cpu", 5), 2e-5)


def test_a_trajectory_does_not_depend_on_its_batch(backend):
    problem = Problem(BASES["three axes"])
    whole = problem.advance(problem.ensemble(backend, 9, first=2), 0.1, 6)
    for first, count in [(2, 4), (6, 4), (10, 1)]:
        part = problem.advance(problem.ensemble(backend, count, first), 0.1, 6)
        np.testing.assert_allclose(part, whole[first - 2 : first - 2 + count], rtol=0, atol=1e-13)


def test_saved_amplitudes_continue_to_the_same_bits(backend):
    problem = Problem(BASES["three axes"])
    unbroken, resumed = problem.ensemble(backend, 5), problem.ensemble(backend, 5)
    resumed.start(0, 5, problem.advance(unbroken, 0.1, 6))
    assert np.array_equal(problem.advance(resumed, 0.1, 6), problem.advance(unbroken, 0.1, 6))
