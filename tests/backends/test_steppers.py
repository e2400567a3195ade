"""Each stepper has the order that it declares, and halving a step stays on the same Brownian path."""

import numpy as np
import pytest
from problems import SINGLE_MODE, Problem, oscillators, plane_waves
from wignerflow.theory.stepping.steppers import order
from wignerflow.theory.stepping.time_steps import StepBatch, step_batches

BASES = {
    "single mode": SINGLE_MODE,
    "three axes": plane_waves(3, 20, 4),
    "cut-offs": plane_waves(12, 7, cutoffs=(3.0, 1.9)),
    "unlike oscillators": oscillators(6, alike=False),
}


def change_on_halving(problem, backend, count, trajectories):
    coarse, fine = (problem.advance(problem.ensemble(backend, trajectories), 0.6, count, 3, h) for h in (False, True))
    return np.sqrt(np.mean(np.abs(coarse - fine) ** 2))


def measured_order(problem, backend, trajectories=5):
    return np.log2(
        change_on_halving(problem, backend, 48, trajectories) / change_on_halving(problem, backend, 96, trajectories)
    )


@pytest.mark.parametrize("name", BASES)
@pytest.mark.parametrize(("losses", "general"), [(False, False), (True, False), (False, True), (True, True)])
def test_order_of_the_drift(name, losses, general):
    problem = Problem(BASES[name], quantum=False, losses=losses, general=general)
    assert measured_order(problem, "cpu", 1) == pytest.approx(order(problem.dynamics), abs=0.1)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["cut-offs", "unlike oscillators"])
@pytest.mark.parametrize(("losses", "general"), [(False, False), (True, False), (False, True), (True, True)])
def test_the_projected_split_step_reaches_the_runge_kutta_solution_at_second_order(name, losses, general):
    split, reference = (Problem(BASES[name], False, own, losses=losses, general=general) for own in (True, False))
    exact = reference.advance(reference.ensemble("cpu", 1), 0.6, 768 if losses else 192)
    coarse, fine = (np.linalg.norm(split.advance(split.ensemble("cpu", 1), 0.6, n) - exact) for n in (48, 96))
    assert order(split.dynamics) == 2
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("name", ["cut-offs", "unlike oscillators"])
def test_it_loses_only_its_last_leak_which_is_of_fourth_order(name):
    """Dropping the leak in every step would lose norm at first order."""
    problem = Problem(BASES[name], splits=True, losses=False)
    before = np.linalg.norm(problem.ensemble("cpu", 20).amplitudes())
    coarse, fine = (1 - np.linalg.norm(problem.advance(problem.ensemble("cpu", 20), 0.6, n)) / before for n in (48, 96))
    assert 0 < fine < 1e-7
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.4)


def test_both_projected_steppers_follow_one_noisy_path():
    split, reference = (Problem(BASES["cut-offs"], splits=own) for own in (True, False))
    found, exact = (own.advance(own.ensemble("cpu", 3), 0.6, 192) for own in (split, reference))
    np.testing.assert_allclose(found, exact, atol=1e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("basis", "splits"),
    [
        (plane_waves(8, 60), None),
        (plane_waves(37), None),
        (SINGLE_MODE, True),
        (BASES["cut-offs"], False),
        (BASES["cut-offs"], True),
    ],
)
def test_single_precision_does_not_drift(backend, basis, splits):
    """Plainly rounded constants would change the norm by about 1e-7 a step."""
    problem, steps = Problem(basis, splits=splits, losses=False, driven=False), 2000
    single, double = (
        np.square(np.abs(problem.advance(problem.ensemble(own, 8, 0, precision), 9.7, steps).astype(complex))).sum()
        for own, precision in ((backend, "single"), ("cpu", "double"))
    )
    assert abs(single / double - 1) < 1e-8 * steps


@pytest.mark.parametrize("name", ["single mode", "cut-offs"])
def test_noisy_paths_converge(backend, name):
    """The declared order is at least 1/2. On different paths the difference would not shrink at all."""
    assert 0.4 < measured_order(Problem(BASES[name]), backend) < 2.1


@pytest.mark.parametrize("name", ["cut-offs", "unlike oscillators"])
def test_projected_steps_keep_the_norm_and_the_mask(name):
    problem = Problem(BASES[name], losses=False)
    ensemble = problem.ensemble("cpu", 3)
    before, after = ensemble.amplitudes(), problem.advance(ensemble, 0.6, 96)
    assert np.linalg.norm(after) == pytest.approx(np.linalg.norm(before), rel=1e-9)
    assert not after[:, ~problem.modes.mask].any()


@pytest.mark.parametrize("within", [True, False])
@pytest.mark.parametrize("per_jump", [1, 2, 3, 8, 15])
def test_loss_steps_tile_the_time_and_sit_at_their_centres(within, per_jump):
    for count in range(1, 70) if within else range(2, 70, 2):
        batch = StepBatch(0.3, 0.07, count, 5, per_jump, within)
        assert batch.groups().max() <= max(per_jump, 2)
        for steps in (batch.steps(), batch.steps(2)):
            spans, at = steps.jump_spans[steps.jump_spans > 0], steps.times(0.5 if within else 1)[steps.jump_spans > 0]
            assert spans.sum() == pytest.approx(0.07 * count)
            np.testing.assert_allclose(at, 0.3 + np.cumsum(spans) - spans / 2)
            np.testing.assert_allclose(steps.main**2 + steps.detail**2, steps.jump_spans)


def test_no_two_loss_steps_share_their_noise():
    dynamics = Problem(SINGLE_MODE, driven=False).dynamics
    parts = [batch.steps() for first in (0, 2501) for batch in step_batches(dynamics, 0, 1, 2501, first, 7)]
    events = np.concatenate([steps.events[steps.jump_spans > 0] for steps in parts])
    assert sum(map(len, parts)) == 5002
    assert len(set(events)) == len(events) > 700
