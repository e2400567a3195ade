"""`wignerflow example`: the examples that ship in the package."""

from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path

from ..pipeline.atomic import atomic_write, check_output
from ..specs.errors import InputError
from .terminal import print_table, say


def list_examples() -> None:
    print_table(["example", "what it shows"], ([Path(file.name).stem, _headline(file)] for file in _shipped()))
    say("\nCopy one here with: wignerflow example NAME")


def copy_example(name: str, output: Path | None, overwrite: bool) -> None:
    wanted = name.lower().replace("-", "_")
    file = next((file for file in _shipped() if wanted in (file.name, Path(file.name).stem)), None)
    if file is None:
        names = ", ".join(Path(file.name).stem for file in _shipped())
        raise InputError(f"There is no example called {name!r}. There are {names}.")
    path = Path(file.name) if output is None else output / file.name if output.is_dir() else output
    target, content = check_output(path, "the example"), file.read_bytes()
    if target.exists() and not overwrite and target.read_bytes() != content:
        raise InputError(f"{path} exists already. Choose another name with -o, or replace it with --overwrite.")
    with atomic_write(target) as copy:
        copy.write(content)
    say(f"Wrote {path}. Run it with: {'python' if file.name.endswith('.py') else 'wignerflow run'} {path}")


def _shipped() -> list[Traversable]:
    files = resources.files("wignerflow.examples").iterdir()
    wanted = (file for file in files if file.name.endswith((".yaml", ".py")) and not file.name.startswith("_"))
    return sorted(wanted, key=lambda file: file.name)


def _headline(file: Traversable) -> str:
    lines = (line.strip('#" ') for line in file.read_text(encoding="utf-8").splitlines())
    return next((line for line in lines if line and not line.startswith("yaml-language-server")), "")
