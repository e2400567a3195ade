"""The vector algebra of `theory.relaxation`, in two routines. The state, velocity and residual stay on the device."""

import math
from itertools import combinations_with_replacement

import numpy as np

from ...theory.equations.dynamics import Dynamics
from ...theory.ground_state.imaginary_time import RESIDUAL, STATE, VELOCITY
from .ensemble import state_size
from .launcher import Compiled, Launcher
from .layout import Schedule
from .local_terms import LocalTerms
from .routine import Routine
from .schedules import serial_loop
from .transforms import GridTransform
from .views import Index, affine

_PAIRS = list(combinations_with_replacement(range(5), 2))


class OpenCLWorkspace:
    def __init__(self, launcher: Launcher, dynamics: Dynamics, preconditioner: np.ndarray) -> None:
        self._launcher, self._layout, self._modes = launcher, launcher.layout, dynamics.modes
        self._dynamics, self._preconditioner = dynamics, preconditioner
        self._size = state_size(self._layout, self._modes)
        self._length = self._size // self._modes.components
        self._evaluate = Compiled(launcher, self._write_evaluate())
        self._update = Compiled(launcher, self._write_update())

    def start(self, amplitudes: np.ndarray) -> None:
        packed = self._layout.pack(amplitudes[None])
        self._launcher.upload(np.pad(packed, (0, 2 * packed.size)), "state")

    def amplitudes(self) -> np.ndarray:
        raw = self._launcher.download("state", 2 * self._layout.lanes * self._size)
        return self._layout.unpack(raw, self._modes.mask.shape)[0]

    def evaluate(self, shifts: np.ndarray) -> np.ndarray:
        self._evaluate.run(parameters=shifts)
        sums = self._evaluate.results().reshape(len(shifts), -1, len(_PAIRS), self._layout.lanes).sum(axis=(1, 3))
        gram = np.empty((len(shifts), 5, 5))
        rows, columns = zip(*_PAIRS, strict=True)
        gram[:, rows, columns] = gram[:, columns, rows] = sums
        return gram

    def update(self, weights: np.ndarray) -> None:
        self._update.run(parameters=weights.ravel())

    def _per_mode(self, routine: Routine, array: np.ndarray, component: Index, mode: Index) -> str:
        folded = self._layout.fold(array, self._modes.dimensions, modes=True)
        return routine.lanes(folded.reshape(len(array), self._length, -1), (component, mode))

    def _five_vectors(self, routine: Routine, component: Index, mode: Index) -> list[str]:
        stored = routine.state(3, self._modes.components, self._length)
        return [
            "cvec v[5];",
            *(f"v[{vector}] = {stored[vector, component, mode]};" for vector in (STATE, VELOCITY, RESIDUAL)),
            f"const vec preconditioner = {self._per_mode(routine, self._preconditioner, component, mode)};",
            f"v[3] = scale(v[{RESIDUAL}], preconditioner);",
            f"v[4] = scale(v[{STATE}], preconditioner);",
        ]

    def _write_evaluate(self) -> Routine:
        routine, modes = Routine("residual", self._layout, 3 * self._size), self._modes
        boxes = routine.state(3, modes.components, *self._layout.folded(modes.shape))
        local = LocalTerms(routine, self._dynamics)
        GridTransform(routine, self._dynamics.grid, modes.mask).visit(boxes[STATE], boxes[RESIDUAL], local.hamiltonian)

        stored = routine.state(3, modes.components, self._length)
        span = math.ceil(self._length / (1024 if self._layout.schedule is Schedule.GPU else 32))
        sums = routine.output(modes.components, math.ceil(self._length / span), len(_PAIRS))
        with routine.loop(*sums.shape[:2]) as (j, chunk):
            mode = affine((chunk, span), ("n", 1))
            residual, energy = stored[RESIDUAL, j, mode], self._per_mode(routine, self._dynamics.energies, j, mode)
            inside = "(vec)1" if modes.mask.all() else self._per_mode(routine, 1.0 * modes.mask, j, mode)
            diagonal = f"{stored[STATE, j, mode]}, {energy} - moving[{j}]"
            body = [
                f"{residual} = add_scaled(scale({residual}, {inside}), {diagonal});",
                *self._five_vectors(routine, j, mode),
                *(f"sum{n} += inner(v[{a}], v[{b}]);" for n, (a, b) in enumerate(_PAIRS)),
            ]
            routine.code(
                *(f"vec sum{n} = 0;" for n in range(len(_PAIRS))),
                *serial_loop("n", f"min({span}, (int)({self._length} - {span} * {chunk}))", body),
                *(f"{sums[j, chunk, n]} = sum{n};" for n in range(len(_PAIRS))),
            )
        return routine

    def _write_update(self) -> Routine:
        routine = Routine("update", self._layout, 3 * self._size)
        stored = routine.state(3, self._modes.components, self._length)
        with routine.loop(*stored.shape[1:]) as (j, mode):
            lines = self._five_vectors(routine, j, mode)
            for vector in (STATE, VELOCITY):
                total = "ZERO"
                for term in range(5):
                    total = f"add_scaled({total}, v[{term}], (vec)moving[{affine((j, 10), (vector, 5), (term, 1))}])"
                lines.append(f"{stored[vector, j, mode]} = {total};")
            routine.code(*lines)
        return routine
