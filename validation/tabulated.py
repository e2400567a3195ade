"""The specs in cases/, each against figures computed by independent code. A table's first lines say by which."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML
from xarray import Dataset

from .checker import Known, Problem


def _problem(stem: str, name: str, reference: str) -> Problem:
    path = Path(__file__).parent / "cases" / stem

    def known(data: Dataset) -> Iterator[Known]:
        lines = path.with_suffix(".csv").read_text().splitlines()
        rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
        for observable in dict.fromkeys(row["observable"] for row in rows):
            own = [row for row in rows if row["observable"] == observable]
            index = tuple(np.array([row["index"].split() for row in own], int).T)
            values, tolerances = (np.array([row[key] for row in own], float) for key in ("value", "tolerance"))
            yield Known(observable, values, index, allowance=tolerances, sigmas=0)

    return Problem(name, reference, YAML(typ="safe").load(path.with_suffix(".yaml")), known)


PROBLEMS = [
    _problem("three_body", "three-body loss", "master equation"),
    _problem("two_mode_squeezing", "one-axis twisting", "number-state expansion"),
    _problem("harmonic_loss", "two-body loss in oscillator modes", "dense-matrix Wigner code"),
    _problem("bogoliubov", "warm uniform gas", "Bogoliubov theory"),
    _problem("sech_pulse", "shaped pulse", "Rosen-Zener formula"),
]
