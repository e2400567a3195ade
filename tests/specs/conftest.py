from pathlib import Path

import pytest
from wignerflow.specs import InputError, load
from wignerflow.specs.study import expand

RAMSEY = (Path(__file__).parent / "ramsey.yaml").read_text()


@pytest.fixture
def ramsey(tmp_path):
    """Writes the Ramsey spec with some text replaced, and returns its path."""

    def write(old="", new="", encoding="utf-8", name="ramsey.yaml"):
        assert old in RAMSEY
        path = tmp_path / name
        path.write_bytes(RAMSEY.replace(old, new, 1).encode(encoding))
        return path

    return write


@pytest.fixture(scope="session")
def resolved():
    def resolve(source, overrides=None):
        (case,) = expand(load(source, overrides)).cases
        return case.experiment

    return resolve


@pytest.fixture(scope="session")
def loaded():
    return load(Path(__file__).parent / "ramsey.yaml")


@pytest.fixture(scope="session")
def clean(resolved, loaded):
    return resolved(loaded)


@pytest.fixture(scope="session")
def refusal():
    """The message with which a spec is refused."""

    def refuse(source, overrides=None):
        with pytest.raises(InputError) as caught:
            load(source, overrides)
        return str(caught.value)

    return refuse


@pytest.fixture
def mixture():
    """Two species of unequal mass in one dimension."""
    return {
        "system": {
            "components": {"rb": {"species": "Rb87"}, "na": {"species": "Na23"}},
            "trap": {"frequencies": ["7 Hz"]},
        },
        "basis": {"kind": "plane_wave", "points": [12], "box": ["23 um"]},
        "ground_state": {"atoms": {"rb": 300}},
        "sequence": [{"evolve": {"duration": "3 ms"}}],
    }
