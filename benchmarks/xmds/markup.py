"""The XMDS2 elements that the scripts are made of."""

from collections.abc import Iterable
from textwrap import indent


def element(tag: str, /, *children: str, **attributes: object) -> str:
    opening = " ".join([tag, *(f'{key}="{value}"' for key, value in attributes.items() if value is not None)])
    body = "\n".join(child for child in children if child)
    if "<" not in body:
        return f"<{opening}>{body}</{tag}>"
    return f"<{opening}>\n{indent(body, '  ')}\n</{tag}>"


def code(lines: Iterable[str]) -> str:
    return "\n".join(["<![CDATA[", *(f"  {line}" for line in lines), "]]>"])


def needs(vectors: str, basis: str | None) -> str:
    return element("dependencies", vectors, basis=basis) if vectors else ""


def update(vectors: str, basis: str | None, lines: Iterable[str]) -> str:
    """Runs statements at every point of `vectors`, after transforming them to `basis`."""
    return element("filter", needs(vectors, basis), code(lines))


def repeat(cycles: int, *segments: str) -> str:
    return element("sequence", *segments, cycles=cycles) if cycles else ""


def vector(name: str, kind: str, components: list[str], basis: str, lines: Iterable[str] = ()) -> str:
    initialisation = element("initialisation", code(lines)) if lines else ""
    listed = element("components", " ".join(components))
    return element("vector", listed, initialisation, name=name, type=kind, initial_basis=basis)


def computed(
    name: str, kind: str, values: dict[str, str], inputs: str, *, setup: Iterable[str] = (), total: bool = False
) -> str:
    """A vector that is evaluated whenever it is used; with `total`, integrated over space."""
    evaluation = element("evaluation", inputs, code([*setup, *(f"{key} = {value};" for key, value in values.items())]))
    listed = element("components", " ".join(values))
    return element("computed_vector", listed, evaluation, name=name, type=kind, dimensions="" if total else None)


def noise(name: str, kind: str, components: list[str], basis: str, seed: int) -> str:
    listed = element("components", " ".join(components))
    return element(
        "noise_vector",
        listed,
        name=name,
        kind=kind,
        type="complex",
        method="dsfmt",
        seed=f"{seed} 271 828",
        initial_basis=basis,
    )
