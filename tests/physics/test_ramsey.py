"""The first quarter of the Ramsey example, without noise, against published figures."""

from importlib.resources import files

import numpy as np
import pytest
from wignerflow.pipeline import run

# At 130 and 325 ms, from the data of the Ramsey visibility figure in B. Opanchuk's thesis.
THESIS = {"N_a": [26523.7, 25712.9], "N_b": [20890.2, 13417.0], "visibility": [0.5709, 0.7566]}


@pytest.mark.exhaustive
def test_the_mean_field_matches_the_thesis(native, tmp_path):
    changes = {"sampling.state": "mean_field", "sequence.1.evolve": {"duration": "325 ms", "samples": 5}}
    result = run(str(files("wignerflow.examples") / "ramsey.yaml"), overrides=changes, backend=native, cache=tmp_path)
    for name, expected in THESIS.items():
        np.testing.assert_allclose(result[name][[2, 5]], expected, rtol=1.5e-3, err_msg=name)
    assert result.warnings == []
