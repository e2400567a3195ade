"""Transforms along one line by a real matrix, for standing waves such as oscillator modes.

On a symmetric grid, even modes meet only the sums of mirror-image points and odd modes only their differences, which
halves the work. A few rows are summed at once, as many as the registers hold.
"""

import math
from collections.abc import Callable

import numpy as np

from ....theory.basis.grids import AxisGrid
from ....theory.basis.transforms import RealMatrix
from ..ir.routine import Routine
from ..ir.tree import block, serial_loop
from ..ir.views import Array, Index, Point, affine

ACCUMULATORS = 6


class DenseLine:
    def __init__(self, routine: Routine, axis: AxisGrid, reach: np.ndarray) -> None:
        """`reach` counts the modes that matter in each line. Those past it are neither read nor written."""
        assert isinstance(axis.transforms[0], RealMatrix)
        self._routine, self._factors = routine, axis.transforms[0].factors
        matrices = np.stack([transform.matrix for transform in axis.transforms])
        weights = axis.weights / axis.weights.mean()
        _, self._points, self._modes = matrices.shape
        mirrored = matrices[:, ::-1] * (-1.0) ** np.arange(self._modes)
        self._parities = 2 if np.allclose(matrices, mirrored, rtol=0, atol=1e-13) else 1
        self._pairs = -(-reach // self._parities)
        nodes = math.ceil(self._points / self._parities)
        padded = np.pad(matrices[:, :nodes], [(0, 0), (0, 0), (0, -self._modes % self._parities)])
        self._forward = padded.reshape(len(matrices), nodes, -1, self._parities)  # (component, node, mode pair, parity)
        self._backward = (self._forward * weights[:nodes, None, None]).swapaxes(1, 2)

    def expand(self, amplitudes: Array, values: Array, line: Point) -> None:
        def reads(pair: str) -> list[str]:
            # A missing last odd mode has zeros in the matrix.
            modes = [
                f"min((int)({affine((pair, self._parities), (p, 1))}), {self._modes - 1})"
                if p and self._modes % 2
                else affine((pair, self._parities), (p, 1))
                for p in range(self._parities)
            ]
            if self._factors is None:
                return [str(amplitudes[mode]) for mode in modes]
            return [f"multiply({amplitudes[mode]}, {self._routine.number(self._factors, mode)})" for mode in modes]

        def writes(node: Index, sums: list[str]) -> list[str]:
            if len(sums) == 1:
                return [f"{values[node]} = {sums[0]};"]
            even, odd = sums
            return [f"{values[self._mirror(node)]} = subtract({even}, {odd});", f"{values[node]} = add({even}, {odd});"]

        self._multiply(self._forward, line, reads, writes, expanding=True)

    def project(self, values: Array, amplitudes: Array, line: Point) -> None:
        """Overwrites `values`."""
        if self._parities == 2:
            with self._routine.loop(self._points // 2) as (node,):
                here, there = values[node], values[self._mirror(node)]
                self._routine.code(
                    f"const cvec a = {here}, b = {there};", f"{here} = add(a, b);", f"{there} = subtract(a, b);"
                )

        def reads(node: str) -> list[str]:
            return [str(values[node]), str(values[self._mirror(node)])][: self._parities]

        def writes(pair: Index, sums: list[str]) -> list[str]:
            modes = [affine((pair, self._parities), (parity, 1)) for parity in range(self._parities)]
            if self._factors is not None:
                factors = np.pad(self._factors.conj(), (0, 2 * ACCUMULATORS))
                sums = [f"multiply({s}, {self._routine.number(factors, n)})" for s, n in zip(sums, modes, strict=True)]
            return [
                f"if ({mode} < {self._modes}) {amplitudes[mode]} = {total};"
                for mode, total in zip(modes, sums, strict=True)
            ]

        self._multiply(self._backward, line, reads, writes, expanding=False)

    def _mirror(self, node: Index) -> Index:
        return affine((self._points - 1, 1), (node, -1))

    def _multiply(
        self,
        matrix: np.ndarray,
        line: Point,
        reads: Callable[[str], list[str]],
        writes: Callable[[Index, list[str]], list[str]],
        expanding: bool,
    ) -> None:
        """For each row and parity, the sum over columns of matrix[component, row, column, parity] x reads(column)."""
        routine, (_, rows, columns, parities) = self._routine, matrix.shape
        blocks = math.ceil(rows / (ACCUMULATORS // parities))
        height = math.ceil(rows / blocks)
        padded = np.pad(matrix, [(0, 0), (0, blocks * height - rows), (0, 0), (0, 0)])
        table = padded.reshape(len(matrix), blocks, height, columns, parities).transpose(0, 1, 3, 4, 2)
        sums = [[f"sum{row}_{parity}" for parity in range(parities)] for row in range(height)]
        with routine.loop(blocks) as (number,):
            body = []
            for parity, value in enumerate(reads("n")):
                body.append(f"const cvec in{parity} = {value};")
                for row, names in enumerate(sums):
                    entry = routine.number(table, line[0], number, "n", parity, row)
                    body.append(f"{names[parity]} = in_order(add_scaled({names[parity]}, in{parity}, {entry}));")
            stores = []
            for row, names in enumerate(sums):
                index = affine((number, height), (row, 1))
                statement = " ".join(writes(index, names))
                stores.append(
                    f"if ({index} < {rows}) {{ {statement} }}" if (blocks - 1) * height + row >= rows else statement
                )
            declarations = ", ".join(f"{name} = ZERO" for names in sums for name in names)
            pairs = routine.integer(self._pairs, *line)
            lines = [f"cvec {declarations};", *serial_loop("n", pairs if expanding else columns, body), *stores]
            routine.code(*block(f"if ({0 if expanding else affine((number, height))} < {pairs})", lines))
