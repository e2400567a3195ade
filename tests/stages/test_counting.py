"""Regions and two-point observables, against dense matrices in every basis.

The states are Gaussian: a coherent part, and a thermal cloud in a few random modes. For those, with G = <a^dagger a>,
Wick's theorem gives every moment.
"""

from functools import cache

import numpy as np
import pytest
import synthetic_records
from synthetic_records import MASSES, complex_noise, make_experiment, moments, with_vacuum
from wignerflow.specs.experiment import Basis, Observable, Trap
from wignerflow.theory.basis.selection import select_modes
from wignerflow.theory.observables import regions, two_point
from wignerflow.theory.statistics.spin import spin_matrices

SIGMAS = 4.5
EDGE = 0.31
RIGHT, LEFT = ("step", ("sub", "x", EDGE)), ("step", ("sub", EDGE, "x"))
PAIR = (0, 1)
ACROSS_X = (Trap((1.7, 0.0), (0.4, 0.0)), Trap((2.1, 0.0), (0.1, 0.0)))
BASES = synthetic_records.BASES | {
    "mixed, turned": Basis(("harmonic", "plane_wave"), MASSES, (4.4, None), (3, 3), (None, 3.1), ACROSS_X)
}
every_basis = pytest.mark.parametrize("basis", ["plane_wave", "cutoff", "unequal_harmonic", "mixed", "mixed, turned"])


@cache
def state(basis, warm=True):
    """The modes, the mean, the thermal shapes (shape, component, *modes), and Wigner samples."""
    modes, rng = select_modes(BASES[basis]), np.random.default_rng(5)
    mean = 1.6 * complex_noise(rng, *modes.mask.shape) * modes.mask
    shapes = 0.6 * warm * complex_noise(rng, 2, *modes.mask.shape) * modes.mask
    count = 12_000 if modes.periodic else 2000  # oscillator modes take a hundred times the points
    return modes, mean, shapes, with_vacuum(rng, modes, mean + np.tensordot(complex_noise(rng, count, 2), shapes, 1))


def functions(modes, j, axis, nodes, space):
    """(node, mode), from their formulas."""
    labels = modes.labels(axis)
    if modes.axes[axis].periodic and space == "momentum":
        return np.equal.outer(nodes, labels) * np.sqrt(modes.box[axis] / (2 * np.pi))
    if modes.axes[axis].periodic:
        return np.exp(1j * np.outer(nodes, labels)) / np.sqrt(modes.box[axis])
    length, centre = (modes.masses[j] * modes.frequencies[j, axis]) ** -0.5, modes.centers[j, axis]
    scaled = nodes * length if space == "momentum" else (nodes - centre) / length
    norms = np.sqrt(2**labels * np.cumprod(np.maximum(labels, 1)) * np.sqrt(np.pi))
    values = np.polynomial.hermite.hermvander(scaled, len(labels) - 1) * np.exp(-(scaled**2) / 2)[:, None] / norms
    if space == "momentum":
        return values * np.sqrt(length) * (-1j) ** labels * np.exp(-1j * nodes * centre)[:, None]
    return values / np.sqrt(length)


def fields(modes, amplitudes, nodes, space="position"):
    """(..., component, x, y)."""
    parts = [[functions(modes, j, axis, nodes[axis], space) for axis in (0, 1)] for j in PAIR]
    return np.stack([x @ amplitudes[..., j, :, :] @ y.T for j, (x, y) in enumerate(parts)], axis=-3)


def continuum(modes, space):
    """Nodes and the cell of a rule that is exact for a weight with an edge at EDGE."""
    if modes.is_discrete(space):
        grid = modes.grid_through(space, ())
        return grid.nodes, grid.cell
    nodes = [EDGE + (np.arange(-1200, 1200) + 0.5) / 100, np.linspace(-12, 12, 61)]
    for axis in modes.periodic_axes:
        count = (5750, 24)[axis]  # the edge lies between two nodes to within 1e-4
        centres = ((np.arange(count) + 0.5) / count - 0.5) * modes.box[axis]
        nodes[axis] = modes.labels(axis) if space == "momentum" else centres
    return nodes, np.diff(nodes[0])[0] * np.diff(nodes[1])[0]


def exact_moments(basis, operators, space, warm=True):
    """The means and the symmetrised covariance of operators (x, w(x)), in the whole space."""
    modes, mean, shapes, _ = state(basis, warm)
    nodes, cell = continuum(modes, space)
    psi = fields(modes, np.concatenate([[mean], shapes]), nodes, space)
    applied = [np.einsum("jk,skxy->sjxy", x, psi) * w(nodes[0])[:, None] for x, w in operators]
    elements = np.array([np.einsum("sjxy,tjxy->st", psi.conj(), own) * cell for own in applied])
    shot_noise = np.einsum("asjxy,bsjxy->ab", np.conj(applied), applied) * cell
    pairs = np.einsum("ast,bts->ab", elements, elements) - np.outer(elements[:, 0, 0], elements[:, 0, 0])
    return np.trace(elements, axis1=1, axis2=2).real, (pairs + shot_noise).real


def measured(basis, warm=True, **observables):
    named = [Observable(name, **arguments) for name, arguments in observables.items()]
    return moments(make_experiment(BASES[basis], named), state(basis, warm)[3], cuts=(700,))


def right(x):
    return 1.0 * (x > EDGE)


@every_basis
@pytest.mark.parametrize("space", ["position", "momentum"])
def test_a_coherent_state_is_poissonian_in_a_region(basis, space):
    common = {"components": PAIR, "space": space, "regions": (RIGHT,)}
    outcome = measured(
        basis, False, N={"kind": "population"} | common, V={"kind": "number_variance", "weights": (1, 1)} | common
    )
    (atoms,), _ = exact_moments(basis, [(np.eye(2), right)], space, warm=False)
    assert outcome.deviations("N", atoms) < SIGMAS
    assert outcome.deviations("V", atoms) < SIGMAS


def test_it_is_not_without_the_modes_past_the_basis(monkeypatch):
    basis = "cutoff"
    monkeypatch.setattr(regions.Weighted, "leaks", False)
    outcome = measured(basis, False, V={"kind": "number_variance", "weights": (1, 1), "regions": (RIGHT,)})
    assert outcome.deviations("V", exact_moments(basis, [(np.eye(2), right)], "position", False)[0][0]) > SIGMAS


@every_basis
@pytest.mark.parametrize("space", ["position", "momentum"])
def test_the_spin_of_a_warm_gas_in_a_signed_region(basis, space):
    common = {"components": PAIR, "space": space, "regions": (("sub", RIGHT, 0.3),)}
    outcome = measured(basis, S={"kind": "spin"} | common, C={"kind": "spin_covariance"} | common)
    mean, covariance = exact_moments(basis, [(x, lambda x: right(x) - 0.3) for x in spin_matrices(PAIR, 2)], space)
    assert outcome.deviations("S", mean).max() < SIGMAS
    assert outcome.deviations("C", covariance).max() < SIGMAS


def test_soft_regions_show_no_entanglement_or_squeezing_in_a_coherent_spin_state():
    modes, mean, _, _ = state(basis := "plane_wave")
    samples = with_vacuum(np.random.default_rng(1), modes, 3 * np.stack([mean[0], 0.8j * mean[0]]), 12_000)
    soft = tuple(("mul", ("mul", 0.5, ("tanh", ("abs", "x"))), own) for own in (LEFT, RIGHT))
    observables = [Observable(kind, kind, PAIR * 2, regions=soft) for kind in ("entanglement", "epr")]
    observables.append(Observable("squeezing", "squeezing", PAIR, regions=soft[:1]))
    outcome = moments(make_experiment(BASES[basis], observables), samples)
    assert max(outcome.deviations(own.name, 1.0) for own in observables) < SIGMAS


def exact_pairs(basis, space, first, second, integrate, warm=True):
    """<:n n':> - <n> <n'>, and <n> <n'>."""
    modes, mean, shapes, _ = state(basis, warm)
    grid = modes.grid_through(space, ())
    nodes = [
        grid.nodes[0],
        grid.nodes[1] if integrate or (modes.axes[1].periodic and space == "momentum") else np.array([0.37]),
    ]
    psi = fields(modes, np.concatenate([[mean], shapes]), nodes, space)
    if not integrate:
        psi = psi[..., [np.abs(nodes[1] - 0.37).argmin()]]
    a, b = (
        np.einsum("sjxy,tjxy->xst", psi[:, own].conj(), psi[:, own]) * (grid.weights[1][0] if integrate else 1)
        for own in (first, second)
    )
    covariance = np.einsum("xst,uts->xu", a, b) - np.outer(a[:, 0, 0], b[:, 0, 0])
    return covariance.real, np.outer(*(np.trace(own, axis1=1, axis2=2).real for own in (a, b)))


def pair_arguments(space, first, second, integrate):
    where = {"axes": (1,)} if integrate else {"at": ((1, 0.37),)}
    return {"kind": "pair_correlation", "components": tuple(first), "partners": tuple(second), "space": space} | where


def within_errors(entry, exact):
    """Where it has a value. Errors from few groups have heavy tails, so their mean square is checked too."""
    value, error = entry["value"][0], entry["stderr"][0]
    if value.shape != np.shape(exact):  # padded beyond a cut-off
        inside = np.ix_(*[np.flatnonzero(np.isfinite(np.diagonal(error)) & (np.diagonal(error) > 0))] * 2)
        value, error = value[inside], error[inside]
    deviations = ((value - exact) / (error + 1e-9 * np.abs(exact).max()))[np.isfinite(value)]
    return deviations.size > 1 and np.abs(deviations).max() < 6 and np.mean(deviations**2) < 3


@every_basis
@pytest.mark.parametrize("space", ["position", "momentum"])
@pytest.mark.parametrize("integrate", [True, False], ids=["integrated", "cut"])
def test_g2_of_a_coherent_state_is_one_and_a_warm_gas_bunches(basis, space, integrate):
    coherent = measured(basis, False, g2=pair_arguments(space, PAIR, PAIR, integrate))["g2"]
    assert within_errors(coherent, np.ones(coherent["value"].shape[1:]))
    cases = {"same": ([1], [1]), "mixed": ([0], [1])}
    warm = measured(
        basis, **{name: pair_arguments(space, *own, integrate) | {"connected": True} for name, own in cases.items()}
    )
    covariance = exact_pairs(basis, space, [1], [1], integrate)[0]
    assert within_errors(warm["same"], covariance)
    if basis != "cutoff" or space == "position":
        assert within_errors(warm["mixed"], exact_pairs(basis, space, [0], [1], integrate)[0])


@pytest.mark.parametrize("basis", ["cutoff", "harmonic"])
def test_g2_is_wrong_without_the_vacuum_between_two_points(basis, monkeypatch):
    monkeypatch.setattr(two_point.Exchange, "in_vacuum", lambda self, _: np.zeros((self._view.size,) * 2))
    entry = measured(basis, False, g2=pair_arguments("position", [0], [0], True))["g2"]
    assert not within_errors(entry, np.ones(entry["value"].shape[1:]))


@every_basis
@pytest.mark.parametrize("density", [{"components": (1,)}, {"components": PAIR, "spin_axis": "y"}], ids=["n", "spin"])
def test_the_structure_factor(basis, density):
    modes, matrix = state(basis)[0], spin_matrices(PAIR, 2)[1] if "spin_axis" in density else np.diag([0, 1])
    entry = measured(basis, S={"kind": "structure_factor", "axes": (1,)} | density)["S"]
    atoms = exact_moments(basis, [(np.diag(np.isin(PAIR, density["components"])), np.ones_like)], "position")[0][0]
    values, k = entry["value"][0], entry["coords"]["kx"]["values"]
    for index in np.flatnonzero(np.isfinite(values))[:: 1 + len(k) // 6]:
        waves = [(matrix, lambda x, part=part, q=k[index]: part(q * x)) for part in (np.cos, np.sin)]
        exact = np.trace(exact_moments(basis, waves, "position")[1]) / atoms
        assert abs(values[index] - exact) < SIGMAS * entry["stderr"][0, index]
    assert np.isfinite(values).sum() >= modes.shape[0]


@every_basis
def test_coherence_about_a_point_cuts_phases_modes_and_angular_momentum(basis):
    modes, mean, shapes, _ = state(basis)
    cut = {"at": ((1, 0.37),)}
    outcome = measured(
        basis,
        g1={"kind": "coherence", "components": PAIR, "origin": (0.2, -0.1)} | cut,
        n={"kind": "density", "weights": (1.0, -2.0)} | cut,
        phase={"kind": "phase", "components": PAIR} | cut,
        L={"kind": "angular_momentum", "components": PAIR},
        own={"kind": "overlap", "components": (1,)},
    )
    both, x = np.concatenate([[mean], shapes]), modes.position_grid.nodes[0]
    line = fields(modes, both, [x, np.array([0.37])])[..., 0]
    origin = fields(modes, both, [np.array([0.2]), np.array([-0.1])])[..., 0]
    densities = np.sum(np.abs(line) ** 2, axis=0)
    g1 = np.abs(np.sum(origin.conj() * line, axis=(0, 1))) / np.sqrt(
        densities.sum(axis=0) * np.sum(np.abs(origin) ** 2)
    )
    assert within_errors(outcome["g1"], g1)
    assert outcome.deviations("n", densities[0] - 2 * densities[1]).max() < SIGMAS + 0.5
    phases, cross = outcome["phase"]["value"][0], np.sum(line[:, 0].conj() * line[:, 1], axis=0)
    assert within_errors(
        outcome["phase"], np.nan_to_num(phases) + np.angle(cross * np.exp(-1j * np.nan_to_num(phases)))
    )
    mode = mean[1] / np.linalg.norm(mean[1])
    assert outcome.deviations("own", sum(abs(np.vdot(mode, own[1])) ** 2 for own in both)) < SIGMAS
    (x, y), step = modes.position_grid.nodes, 1e-5
    psi = fields(modes, both, [x, y])
    by_x, by_y = (
        fields(modes, both, [x + a, y + b]) - fields(modes, both, [x - a, y - b]) for a, b in step * np.eye(2)
    )
    turning = np.vdot(psi, x[:, None] * by_y - y * by_x).imag / (2 * step) * modes.position_grid.cell
    assert outcome.deviations("L", turning) < SIGMAS
