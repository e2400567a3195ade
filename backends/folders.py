"""Where built kernels go when the user's cache folder cannot be written, as on many clusters."""

import atexit
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from platformdirs import user_cache_path

from .notices import tell_once


def is_writable(folder: Path) -> bool:
    """By writing, since permissions do not show a full quota. A missing folder is judged by what would hold it."""
    try:
        existing = next(path for path in (folder, *folder.parents) if path.exists())
        with tempfile.TemporaryFile(dir=existing) as file:
            file.write(b"0")
    except OSError:
        return False
    return True


@lru_cache
def spare_folder() -> Path:
    """A temporary folder that outlasts the run. Code is loaded from it, so it must be this user's alone."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"wignerflow-cache-{os.getuid()}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
                return folder
    folder = Path(tempfile.mkdtemp(prefix="wignerflow-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def divert_caches(*programs: str) -> None:
    """These keep their builds in the user's cache folder, and fail if they cannot."""
    for program in programs:
        if not is_writable(folder := user_cache_path(program, appauthor=False)):
            os.environ["XDG_CACHE_HOME"] = str(spare_folder())
            tell_of_spare_folder(folder, "XDG_CACHE_HOME")
            return


def tell_of_spare_folder(unusable: Path, variable: str) -> None:
    text = f"Built kernels cannot be kept in {unusable}, so they go to {spare_folder()}. {variable} sets the folder."
    tell_once("spare folder", text)
