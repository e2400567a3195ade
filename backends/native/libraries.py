"""Built programs, kept between runs as `KEY-CHECKSUM.so` in the user's cache folder.

The key covers the source, the compiler and the instruction sets, so unlike machines can share a home folder. A file
appears by rename, and is loaded only if it matches its checksum, so neither a kill nor a second run can do harm.
"""

import ctypes
import hashlib
import os
import secrets
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

from platformdirs import user_cache_path

from ..folders import is_writable, spare_folder, tell_of_spare_folder
from ..protocol import DeviceError
from .compilers import OPTIONS, Compiler
from .translation import as_c

_BUILDING: dict[str, threading.Lock] = defaultdict(threading.Lock)


def library_folder() -> Path:
    return Path(os.environ.get("WIGNERFLOW_KERNELS") or user_cache_path("wignerflow", appauthor=False) / "kernels")


@lru_cache(maxsize=256)
def load_library(compiler: Compiler, source: str) -> ctypes.CDLL:
    """That of a program in OpenCL C."""
    text = as_c(source, compiler.is_clang)
    options = (*compiler.command[1:], *OPTIONS, *compiler.library_options)
    key, build = _digest("\0".join([*options, compiler.macros, text]).encode()), lru_cache(compiler.build)

    def load_from(folder: Path) -> ctypes.CDLL:
        return _stored(folder, key) or ctypes.CDLL(str(_store(folder, key, partial(build, text))))

    with _BUILDING[key]:
        # A home folder may be full, read-only, or mounted so that nothing in it can run.
        with suppress(OSError):
            return load_from(library_folder())
        try:
            library = load_from(spare_folder() / "wignerflow" / "kernels")
            tell_of_spare_folder(library_folder(), "WIGNERFLOW_KERNELS")
            return library
        except OSError as error:
            problem = error
    raise DeviceError(
        f"A built kernel cannot be loaded. Set WIGNERFLOW_KERNELS to another folder. The cause: {problem}"
    )


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _stored(folder: Path, key: str) -> ctypes.CDLL | None:
    with suppress(OSError):
        for path in folder.glob(f"{key}-*.so"):
            if path.stem == f"{key}-{_digest(path.read_bytes())}":
                return ctypes.CDLL(str(path.absolute()))
            path.unlink()
    return None


def _store(folder: Path, key: str, build: Callable[[], bytes]) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not is_writable(folder):  # known before the build, which another folder may hold already
        raise PermissionError(f"{folder} cannot be written")
    contents = build()
    path, temporary = folder.absolute() / f"{key}-{_digest(contents)}.so", folder / f".{secrets.token_hex(8)}.tmp"
    try:
        temporary.write_bytes(contents)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    return path
