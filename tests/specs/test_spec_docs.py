"""The manual's examples load, and the reference and the schema follow the models."""

import re
from pathlib import Path

import pytest
from ruamel.yaml import YAML
from wignerflow.specs import load
from wignerflow.specs.io.reference import reference
from wignerflow.specs.io.schema import json_schema
from wignerflow.specs.study import expand

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/spec.md").read_text("utf-8")
BLOCKS = [YAML(typ="safe").load(block) for block in re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)]


def test_the_reference_is_current():
    written = (ROOT / "docs/spec-reference.md").read_text("utf-8")
    assert written == reference(), "Run: python -m wignerflow.specs.io.reference > docs/spec-reference.md"


@pytest.mark.parametrize("block", BLOCKS)
def test_yaml_in_the_manual_loads(block):
    """Each block replaces those sections of the first."""
    assert expand(load(BLOCKS[0] | block)).cases


def test_python_in_the_manual_runs():
    (code,) = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    names = {}
    exec(code, names)
    assert len(expand(names["swept"]).cases) == 3


def test_the_schema_names_every_key_and_no_other():
    schema = json_schema()
    assert schema["else"]["required"] == ["system", "basis"]
    assert "function" not in schema["$defs"]["Observable"]["properties"]
    for definition in schema["$defs"].values():
        assert definition["additionalProperties"] is False
        assert all(key["description"] for key in definition["properties"].values())


def test_the_schema_accepts_real_specs_and_catches_typos():
    validator = pytest.importorskip("jsonschema").Draft202012Validator(json_schema())
    validator.check_schema(json_schema())
    files = [*(ROOT / "examples").glob("*.yaml"), *(ROOT / "tests").rglob("*.yaml")]
    for spec in (*(BLOCKS[0] | block for block in BLOCKS), *map(YAML(typ="safe").load, files)):
        validator.validate(spec)
    assert validator.is_valid(BLOCKS[0] | {"basis": {"kind": "Plane_Wave", "points": 8}, "numerics": None})
    assert not validator.is_valid(BLOCKS[0] | {"sampling": {"trajectores": 3}})
    assert not validator.is_valid(BLOCKS[0] | {"sampling": {"state": "warm"}})
