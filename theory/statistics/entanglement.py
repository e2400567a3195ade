"""Product criteria for two collective spins A and B. Both are below 1 only for entangled states.

Arrays are `spins` (copy, sample, 6), holding A then B, and their `covariance` (copy, sample, 6, 6). A_u is the
component of A at the angle u in the plane across its mean, and A_u' the one a quarter turn on.
"""

import numpy as np

from .spin import across, along_rows, signed_root

_NEWTON_STEPS = 40
_SETTLED = 1e-8  # radians


def across_both(spins: np.ndarray) -> np.ndarray:
    """Four rows: two across A, then two across B."""
    rows = np.zeros((*spins.shape[:-1], 4, 6))
    rows[..., :2, :3], rows[..., 2:, 3:] = across(spins[..., :3]), across(spins[..., 3:])
    return rows


def spin_lengths(spins: np.ndarray) -> np.ndarray:
    """abs(<A>) and abs(<B>), on the last axis."""
    return np.linalg.norm(spins.reshape(*spins.shape[:-1], 2, 3), axis=-1)


def inference(spins: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The least over u of sqrt(V(A_u | B) V(A_u' | B)) / (abs(<A>) / 2).

    V(. | B) is the variance left by the best linear estimate from a component of B. These variances form the Schur
    complement of B's covariance, and their product is least on its principal axes.
    """
    joint = along_rows(covariance, across_both(spins))
    inverse = np.linalg.pinv(joint[..., 2:, 2:], hermitian=True)
    left = np.linalg.eigvalsh(joint[..., :2, :2] - along_rows(inverse, joint[..., :2, 2:]))
    return signed_root(left[..., 0] * np.abs(left[..., 1])) / (spin_lengths(spins)[..., 0] / 2)


def inseparability(spins: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The least over u, v and the sign of sqrt(Var(A_u + B_v) Var(A_u' +- B_v')) / ((abs(<A>) + abs(<B>)) / 2)."""
    joint = along_rows(covariance, across_both(spins))
    # The product has several narrow minima. Search them all on the mean of the copies, then refine each copy.
    starts = np.meshgrid(np.arange(5) * np.pi / 5, np.arange(10) * np.pi / 5, [-1.0, 1.0])
    u, v, sign = (np.tile(start.reshape(-1, 1), joint.shape[1]) for start in starts)
    u, v, products = _descend(joint.mean(axis=0), u, v, sign)
    u, v, sign = (np.take_along_axis(array, products.argmin(axis=0)[None], axis=0) for array in (u, v, sign))
    u, v, _ = _descend(joint, u, v, sign)
    first, second = (variance[0] for variance in _variances(joint, u, v, sign))
    product = np.minimum(first, second) * np.abs(np.maximum(first, second))
    return signed_root(product) / spin_lengths(spins).mean(axis=-1)


def _variances(joint: np.ndarray, u: np.ndarray, v: np.ndarray, sign: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """Each of the two variances, followed by its derivatives by u, v, uu, uv and vv."""

    def form(block: np.ndarray, left: tuple[np.ndarray, ...], right: tuple[np.ndarray, ...]) -> np.ndarray:
        first, second = (block[..., i, 0] * right[0] + block[..., i, 1] * right[1] for i in range(2))
        return left[0] * first + left[1] * second

    a, b = (np.cos(u), np.sin(u)), (np.cos(v), np.sin(v))
    turned_a, turned_b = (-a[1], a[0]), (-b[1], b[0])
    own_a, own_b, mixed = joint[..., :2, :2], joint[..., 2:, 2:], joint[..., :2, 2:]
    a0, a1, a2 = form(own_a, a, a), form(own_a, a, turned_a), form(own_a, turned_a, turned_a)
    b0, b1, b2 = form(own_b, b, b), form(own_b, b, turned_b), form(own_b, turned_b, turned_b)
    c, by_v, by_u, by_both = (form(mixed, left, right) for left in (a, turned_a) for right in (b, turned_b))
    first = (a0 + b0) / 2 + c, a1 + by_u, b1 + by_v, a2 - a0 - c, by_both, b2 - b0 - c
    c, by_v, by_u, by_both = sign * by_both, -sign * by_u, -sign * by_v, sign * c
    second = (a2 + b2) / 2 + c, by_u - a1, by_v - b1, a0 - a2 - c, by_both, b0 - b2 - c
    return [tuple(2 * part for part in variance) for variance in (first, second)]


def _descend(joint: np.ndarray, u: np.ndarray, v: np.ndarray, sign: np.ndarray) -> tuple[np.ndarray, ...]:
    """Newton's method on the product, within a trust radius: the angles of a local minimum, and the product there."""
    size = np.abs(joint).max(axis=(-1, -2), keepdims=True)
    joint = joint / np.where(size > 0, size, 1.0)

    def expand(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        (f, fu, fv, fuu, fuv, fvv), (g, gu, gv, guu, guv, gvv) = _variances(joint, u, v, sign)
        uu, vv = fuu * g + 2 * fu * gu + f * guu, fvv * g + 2 * fv * gv + f * gvv
        return np.stack([f * g, fu * g + f * gu, fv * g + f * gv, uu, fuv * g + fu * gv + fv * gu + f * guv, vv])

    here, radius = expand(u, v), np.array(0.3)
    for _ in range(_NEWTON_STEPS):
        _, by_u, by_v, uu, uv, vv = here
        # Raising the curvature to slope / radius or more keeps the step downhill and within the radius.
        spread = np.hypot(uu - vv, 2 * uv)
        least = (uu + vv - spread) / 2
        raised = np.maximum(least, np.hypot(by_u, by_v) / radius) + 1e-13 * (np.abs(least) + spread) + 1e-100
        lift, determinant = raised - least, raised * (raised + spread)
        du, dv = (uv * by_v - (vv + lift) * by_u) / determinant, (uv * by_u - (uu + lift) * by_v) / determinant
        length = np.hypot(du, dv)
        if not np.any(length > _SETTLED):
            break
        there = expand(u + du, v + dv)
        better = there[0] < here[0]
        u, v, here = np.where(better, u + du, u), np.where(better, v + dv, v), np.where(better, there, here)
        radius = np.clip(np.where(better, 2 * radius, length / 4), _SETTLED / 4, 0.5)
    return np.broadcast_to(u, here[0].shape), np.broadcast_to(v, here[0].shape), here[0]
