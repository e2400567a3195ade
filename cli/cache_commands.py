"""`wignerflow cache`: what is stored, whether it is whole, and making room."""

import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.filesize import decimal

from ..specs.errors import InputError
from ..theory.errors import RunError
from .options import CacheFolder
from .terminal import print_table, say

if TYPE_CHECKING:
    from ..pipeline.cache.housekeeping import Family

app = typer.Typer(invoke_without_command=True, rich_markup_mode=None)

_AGES = {"s": 1, "min": 60, "h": 3600, "d": 86400, "day": 86400, "days": 86400, "w": 7 * 86400}
_SIZES = {"b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "tb": 10**12, "kib": 2**10, "mib": 2**20, "gib": 2**30}


@app.callback()
def cache(context: typer.Context, cache: CacheFolder = None) -> None:
    """List, verify or prune the cache."""
    context.obj = cache
    if context.invoked_subcommand is None:
        list_entries(context)


@app.command("list")
def list_entries(context: typer.Context, cache: CacheFolder = None) -> None:
    """List what is stored, with sizes. This is the default."""
    from ..pipeline.cache.housekeeping import list_families

    folder = _folder(context, cache)
    found = list_families(folder)
    rows = [
        [
            family.key[:12],
            family.stage,
            "finished" if family.entries else "expendable" if family.is_kept_states else "unfinished",
            str(len(family.parts) or ""),
            decimal(family.size),
            f"{datetime.fromtimestamp(family.last_used):%Y-%m-%d %H:%M}",
        ]
        for family in found
    ]
    if rows:
        print_table(["key", "stage", "state", "parts", "size", "last used"], rows, right=["parts", "size"])
    say(f"{_count(found)}, {decimal(sum(family.size for family in found))}, in {folder}")


@app.command()
def verify(context: typer.Context, cache: CacheFolder = None) -> None:
    """Check every file against its checksum."""
    from ..pipeline.cache.housekeeping import damaged_files, list_families

    folder = _folder(context, cache)
    found = list_families(folder)
    if damaged := [str(path) for family in found for path in damaged_files(folder, family)]:
        raise RunError("\n".join(["These files are damaged. The next run that needs one recomputes it.", *damaged]))
    say(f"{_count(found)}, all whole, in {folder}")


@app.command()
def prune(
    context: typer.Context,
    older_than: Annotated[
        str | None, typer.Option(metavar="AGE", help="What was not used for, say, 30d or 12h.")
    ] = None,
    keep: Annotated[
        str | None, typer.Option(metavar="SIZE", help="The least recently used, down to a size such as 10GB.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every entry.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
    cache: CacheFolder = None,
) -> None:
    """Remove entries, and the temporary files of killed runs. Files that are not wignerflow's own stay."""
    from ..pipeline.cache.housekeeping import list_families, remove, select

    folder = _folder(context, cache)
    found = list_families(folder)
    age, size = _amount(older_than, _AGES, "--older-than 30d"), _amount(keep, _SIZES, "--keep 10GB")
    chosen = found if everything else select(found, age, size)
    if dry_run:
        say(f"Would remove {_count(chosen)}, {decimal(sum(family.size for family in chosen))}, from {folder}")
    else:
        say(f"Removed {_count(chosen)}, {decimal(remove(folder, chosen))}, from {folder}")
    if not everything and age is None and size is None:
        say("To remove entries, say which: --older-than 30d, --keep 10GB or --all.")


def _folder(context: typer.Context, choice: Path | None) -> Path:
    from ..pipeline.cache.store import cache_folder

    return cache_folder(choice or context.obj)


def _amount(text: str | None, units: Mapping[str, int], example: str) -> float | None:
    if text is None:
        return None
    match = re.fullmatch(r"([0-9]+\.?[0-9]*) *([a-z]*)", text.strip().lower())
    if not match or (match[2] not in units and (match[2] or float(match[1]))):
        raise InputError(f"Cannot read {text!r}. Write a number and one of {', '.join(units)}, as in {example}.")
    return float(match[1]) * units.get(match[2], 0)


def _count(families: Iterable["Family"]) -> str:
    entries = sum(not family.is_kept_states for family in families)
    return f"{entries} {'entry' if entries == 1 else 'entries'}"
