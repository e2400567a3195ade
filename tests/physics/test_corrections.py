"""The vacuum-density corrections matter: without them, problems that are otherwise met come out wrong."""

from dataclasses import replace

import pytest
from wignerflow.theory.equations import wigner

from validation.checker import check
from validation.problems import PROBLEMS


def comparisons(name):
    # A seed of its own, so that nothing built from the altered equations is ever reused for the true ones.
    return {found.observable: found for found in check(PROBLEMS[name], "cpu", {"sampling.seed": 97})}


def test_three_body_loss_is_wrong_without_the_drift_correction(monkeypatch):
    true_loss = wigner.dissipator

    def uncorrected(operator):
        """The Ito drift becomes the classical one, so the Stratonovich drift loses the same vacuum terms."""
        process = true_loss(operator)
        drifts = [{m: -value if any(m.vacuum) else value for m, value in drift.items()} for drift in process.ito]
        return replace(process, stratonovich=tuple(drifts))

    monkeypatch.setattr(wigner, "dissipator", uncorrected)
    atoms = comparisons("three-body loss")["N"]
    assert atoms.deviation < -4 * atoms.bound


@pytest.mark.exhaustive
def test_the_phase_is_wrong_without_the_correction_to_the_interaction(monkeypatch):
    true_interaction = wigner.commutator

    def uncorrected(*arguments):
        process = true_interaction(*arguments)
        drifts = [{m: value for m, value in drift.items() if not any(m.vacuum)} for drift in process.stratonovich]
        return replace(process, stratonovich=tuple(drifts))

    monkeypatch.setattr(wigner, "commutator", uncorrected)
    field = comparisons("one mode: interaction and three losses")["field"]
    assert abs(field.deviation) > 4 * field.bound
