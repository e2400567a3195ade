"""Thermal and Bogoliubov noise as series in the linearised force, applied to white noise. They need no matrix.

With H and e as in `quasiparticles`, and Q the projector off the condensates, the noise is

    Q sqrt((n(e) + 1/2) / e) (-i) sqrt(H) eta

Between the first Q and the last, no other is needed: what is left along the condensates only turns their phases.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..basis.grids import along
from ..equations.dynamics import Dynamics
from ..errors import RunError
from ..random import Stream, complex_normals
from .bogoliubov import Group, QuadraticForm, single_particle_form
from .preparation import PreparingStep, ProjectedSeries, Reshaping
from .quasiparticles import DEGENERATE, SOFT, bose
from .series import ChebyshevSeries, Linear, chebyshev_coefficients, eigenvalue_range, energy_range

MARGINS = 0.86, 1.015  # on the ends of a spectrum, which Lanczos's method approaches from within
Applier = Callable[[Dynamics], Linear]  # gives H, for one state (component, *shape)


def _off(directions: Sequence[np.ndarray], states: np.ndarray, phase_only: bool = False) -> np.ndarray:
    for direction in directions:
        overlaps = np.tensordot(states, direction.conj(), direction.ndim)
        states = states - np.multiply.outer(1j * overlaps.imag if phase_only else overlaps, direction)
    return states


def _start(form: QuadraticForm) -> np.ndarray:
    """Random, with much of the slow modes."""
    sites, energies = (
        np.arange(form.mask.size).reshape(form.mask.shape),
        form.modes.energies - form.modes.energies.min(),
    )
    noise = complex_normals((0, 0), sites, 0, Stream.PREPARATION, 0, count=1)[0]
    return _off(form.condensates, noise * form.mask / (1 + energies / form.scale))


def _spectrum(form: QuadraticForm, hamiltonian: Linear, phase_only: bool = False) -> tuple[float, float]:
    """The zero modes are lifted, since rounding would find them."""

    def lifted(state: np.ndarray) -> np.ndarray:
        inside = _off(form.condensates, state, phase_only)
        return _off(form.condensates, hamiltonian(inside), phase_only) + form.scale * (state - inside)

    return eigenvalue_range(lifted, _start(form) + phase_only * 0.1 * sum(form.condensates))


def _fitted(function: Linear, ends: tuple[float, float], squared: bool = False) -> dict[str, Any]:
    # Rounded outwards, so that backends, whose ends differ in the last digits, take the same series.
    low, high = 32 * np.log2(np.multiply(ends, MARGINS))
    low, high = 2 ** (np.array([np.floor(low), np.ceil(high)]) / 32 * (1 + squared))
    return {"coefficients": chebyshev_coefficients(function, low, high), "low": low, "high": high, "squared": squared}


def plan_bogoliubov(form: QuadraticForm, temperature: float, applier: Applier) -> dict[str, Any]:
    """What `operations` needs beside the form, as plain data."""
    hamiltonian = applier(form.as_dynamics())
    ends = _spectrum(form, hamiltonian)
    if ends[0] <= SOFT * form.scale + 3 * form.error:
        cause = "an excitation lowers its energy" if ends[0] < -1e-4 * form.scale else "it has a further zero mode"
        raise RunError(
            f"The condensate has no Bogoliubov state: {cause}. Start from a stable ground_state.system, in which "
            "nothing but the phase is free, and quench; or set sampling.state to coherent."
        )
    # Adding atoms may cost nothing, or less than nothing. Then the root needs Q after every term.
    whole = _spectrum(form, hamiltonian, phase_only=True)
    is_positive = whole[0] > ends[0] / 2

    def projected(state: np.ndarray) -> np.ndarray:
        inside = _off(form.condensates, state)
        return _off(form.condensates, hamiltonian(inside)) + form.scale * (state - inside)

    def weight(squares: np.ndarray) -> np.ndarray:
        return np.sqrt((bose(np.sqrt(squares), temperature) + 0.5) / np.sqrt(squares))

    root = _fitted(np.sqrt, (min(ends[0], whole[0]), max(ends[1], whole[1])) if is_positive else ends)
    energies = energy_range(projected, _start(form))
    return {"series": [root, _fitted(weight, energies, squared=True)], "is_positive": is_positive}


def plan_thermal(dynamics: Dynamics, groups: Sequence[Group], temperature: float, applier: Applier) -> dict[str, Any]:
    from scipy.sparse.linalg import LinearOperator, eigsh  # slow to import

    levels, lowest = np.zeros(dynamics.modes.components), []
    for group in groups:
        form = single_particle_form(dynamics, group)
        hamiltonian, mask = applier(form.as_dynamics()), form.mask

        def shaped(vector: np.ndarray, mask: np.ndarray = mask) -> np.ndarray:
            state = np.zeros(mask.shape, complex)
            state[mask] = vector.ravel()
            return state

        operator = LinearOperator((mask.sum(),) * 2, lambda v, h=hamiltonian, m=mask: h(shaped(v))[m], dtype=complex)
        (level,), vector = eigsh(operator, 1, which="SA", v0=_start(form)[mask], ncv=min(40, mask.sum() - 1), tol=1e-10)
        levels[list(group)] = form.offsets[list(group)] - level
        lowest.append(shaped(vector))
    plan = {"offsets": levels, "lowest": np.array(lowest)}
    form = thermal_form(dynamics, groups, plan)
    ends = _spectrum(form, applier(form.as_dynamics()))
    if ends[0] <= SOFT * form.scale:
        raise RunError(DEGENERATE)
    return plan | {
        "series": [_fitted(lambda energy: np.sqrt(bose(energy, temperature) + 0.5), ends)],
        "is_positive": True,
    }


def thermal_form(dynamics: Dynamics, groups: Sequence[Group], plan: Mapping[str, Any]) -> QuadraticForm:
    """Of all the groups together, each measured from its lowest level."""
    form = single_particle_form(dynamics, tuple(sorted(j for group in groups for j in group)))
    return replace(form, offsets=plan["offsets"], condensates=tuple(plan["lowest"]))


def series_operations(
    form: QuadraticForm, plan: Mapping[str, Any], mean: np.ndarray, key: tuple[int, int]
) -> list[PreparingStep]:
    """From the vacuum's noise to the state."""
    dynamics = form.as_dynamics()
    first, *others = (ChebyshevSeries(dynamics, **series) for series in plan["series"])
    off = partial(_off, form.condensates)

    def finish(noise: np.ndarray, trajectories: np.ndarray) -> np.ndarray:
        sites, rows = np.arange(mean.size).reshape(mean.shape), along(trajectories, 0, noise.ndim)
        vacuum = complex_normals(key, sites, 1, Stream.INITIAL, rows, count=1)[0] * form.modes.mask / np.sqrt(2)
        return mean + off(noise) + vacuum - off(vacuum * form.mask)

    # The root of H needs the direction of more atoms too, or it would not have the covariance of H.
    keeps_number = bool(others) and plan["is_positive"]
    operations: list[PreparingStep] = [Reshaping(lambda noise, _: off(np.sqrt(2) * noise * form.mask, keeps_number))]
    operations.append(first if plan["is_positive"] else ProjectedSeries(first, off))
    for series in others:
        operations += [Reshaping(lambda noise, _: -1j * noise), series]
    return [*operations, Reshaping(finish)]
