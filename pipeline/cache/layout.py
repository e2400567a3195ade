"""How the cache names its files. Nothing else in its folder is ever touched."""

import re
from collections.abc import Iterator
from pathlib import Path

SUFFIX = ".wf.h5"
KEY = re.compile(r"[0-9a-f]{64}")
PART_NAME = re.compile(r"[a-z0-9_-]{1,200}")


def cache_files(folder: Path) -> Iterator[Path]:
    if not folder.is_symlink():
        for path in sorted(folder.glob(f"*{SUFFIX}")):
            if PART_NAME.fullmatch(path.name.removesuffix(SUFFIX)) and path.is_file() and not path.is_symlink():
                yield path


def keyed_folders(parent: Path) -> list[Path]:
    return [] if parent.is_symlink() else [path for path in parent.glob("*") if KEY.fullmatch(path.name)]
