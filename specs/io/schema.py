"""The structure of a spec, as a JSON schema."""

from typing import Any

from ..study import Spec


def json_schema() -> dict[str, Any]:
    """A JSON schema for editors. It checks keys and structure; units and formulas are left to `load`."""
    schema = Spec.model_json_schema()
    schema["properties"]["$schema"] = {"type": "string"}
    for definition in (schema, *schema["$defs"].values()):
        for key, field in definition["properties"].items():
            field.pop("title", None)
            if key not in definition.get("required", ()) and {"type": "null"} not in field.get("anyOf", ()):
                notes = {name: field.pop(name) for name in ("description", "default") if name in field}
                definition["properties"][key] = {"anyOf": [field, {"type": "null"}], **notes}
    # What a spec extends may hold the keys that it would otherwise need.
    basis, ground_state = ({"required": schema["$defs"][name].pop("required")} for name in ("Basis", "GroundState"))
    schema["if"] = {"required": ["extends"]}
    schema["else"] = {"required": schema.pop("required"), "properties": {"basis": basis, "ground_state": ground_state}}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "wignerflow spec"}
