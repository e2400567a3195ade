"""The terms that are not products of fields at one point, written out for `derive`."""

from collections.abc import Iterator

from ...specs.experiment import Evolve, Experiment
from .notation import Text


def further_terms(experiment: Experiment, notation: Text) -> Iterator[str]:
    systems = [item.system for item in experiment.sequence if isinstance(item, Evolve)] or [experiment.system]
    if all(own.is_local and not own.reservoir for own in systems):
        return
    either, symbol, count = notation.either, notation.symbol, len(experiment.names)
    rate = either("(i/hbar)", r"\tfrac{i}{\hbar}")
    yield notation.heading("Further terms")
    for j in sorted({j for own in systems for j in range(count) if own.components[j].dispersion}):
        yield notation.prose(
            f"In ${symbol('K', j)}$, the dispersion ${symbol('E', j)}(k)$ replaces the kinetic energy."
        )
    if any(own.rotation for own in systems):
        turning = either("- hbar rotation L_z", r"- \hbar \, \text{rotation} \, L_z")
        yield notation.prose(f"In the turning frame, each $K_j$ gains ${turning}$, with $L_z = x k_y - y k_x$.")
    pairs = sorted({term.pair for own in systems for term in own.long_range})
    if pairs and notation.is_doubled:
        pairs = []
        yield from _doubled_long_range(notation, rate)
    if pairs:
        yield notation.prose(
            "A long-range interaction $V(x - y)$ adds these to the drift in both forms, with $G_j(x, y)$ the "
            "vacuum between two points. Its third derivatives are dropped, as those of a contact interaction are."
        )
    for pair in pairs:
        kernel = " ".join([rate, either("integral dy", r"\int dy"), f"{symbol('V', *pair)}(x - y)"])
        for j, k in dict.fromkeys([pair, pair[::-1]]):
            density = notation.power(notation.modulus(f"{symbol('Psi', k)}(y)"), 2)
            lines = [f"- {kernel} ( {density} - {symbol('delta', k)}(y) / 2 ) {symbol('Psi', j)}(x)"]
            lines += [f"+ {kernel} {symbol('G', j)}(x, y) {symbol('Psi', j)}(y) / 2"] * (j == k)
            yield notation.equations([(either(f"more of {symbol('A', j)}", rf"\Delta {symbol('A', j)}"), lines)])
    if any(own.reservoir for own in systems):
        noise = either(
            "<dW_j(x) dW_j*(y)> = 2 gamma (k_B T / hbar) Dirac(x - y) dt",
            r"\langle dW_j(x) \, dW_j^*(y) \rangle = 2 \gamma (k_B T / \hbar) \, \delta(x - y) \, dt",
        )
        yield notation.prose(
            f"The reservoir adds this, with $H_W$ the Wigner symbol of the whole Hamiltonian and ${noise}$."
        )
        growth = either(
            "P_j [ (gamma / hbar) (mu Psi_j - D_j* H_W) dt + dW_j ]",
            r"P_j \bigl[ \tfrac{\gamma}{\hbar} (\mu \Psi_j - D_j^* H_W) \, dt + dW_j \bigr]",
        )
        yield notation.equations([(either("more of dPsi_j", r"\Delta d\Psi_j"), [growth])])


def _doubled_long_range(notation: Text, rate: str) -> Iterator[str]:
    either = notation.either
    yield notation.prose(
        "A long-range interaction $V(x - y)$ adds this Ito drift, and a noise with this correlation. The adjoint "
        "fields get the adjoint of each, with a noise of their own. Nothing is dropped."
    )
    drift = either(
        "Psi_j(x) integral dy sum_k V_jk(x - y) Psi_k+(y) Psi_k(y)",
        r"\Psi_j(x) \int dy \sum_k V_{jk}(x - y) \, \Psi_k^+(y) \Psi_k(y)",
    )
    noise = either("V_jk(x - y) Psi_j(x) Psi_k(y) dt", r"V_{jk}(x - y) \, \Psi_j(x) \Psi_k(y) \, dt")
    lefts = either("more of A_j", r"\Delta A_j"), either("dPsi_j(x) dPsi_k(y)", r"d\Psi_j(x) \, d\Psi_k(y)")
    yield notation.equations([(left, [f"- {rate} {own}"]) for left, own in zip(lefts, (drift, noise), strict=True)])
