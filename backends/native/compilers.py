"""The C compilers of this machine, best first."""

import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

from ..protocol import DeviceError

_TARGET = "-march=native" if platform.machine().lower() in ("x86_64", "amd64") else "-mcpu=native"
OPTIONS = ("-O2", "-g0", "-w", "-ffp-contract=fast", "-fno-math-errno", "-fno-signed-zeros", "-fno-strict-aliasing")


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]  # with the flag for this processor, if it takes one
    macros: str  # those that it predefines, which name its version and every instruction set that it will use

    def macro(self, name: str) -> str | None:
        found = re.search(rf"#define {name} (.*)", self.macros)
        return found[1].strip() if found else None

    @property
    def is_clang(self) -> bool:
        return bool(self.macro("__clang__"))

    @property
    def name(self) -> str:
        family = "zig, clang" if "zig" in Path(self.command[0]).name else "clang" if self.is_clang else "gcc"
        return f"{family} {self.macro('__clang_major__') or self.macro('__GNUC__')}"

    @property
    def vector_bytes(self) -> int:
        return 64 if self.macro("__AVX512F__") else 32 if self.macro("__AVX__") else 16

    def build(self, source: str) -> bytes:
        """A shared library."""
        try:
            with tempfile.TemporaryDirectory(prefix="wignerflow-") as folder:
                text, library = Path(folder, "kernels.c"), Path(folder, "kernels.out")
                text.write_text(source, encoding="utf-8")
                done = _run(*self.command, *OPTIONS, "-shared", "-fPIC", str(text), "-o", str(library), "-lm")
                if not done.returncode:
                    return library.read_bytes()
                cause = next((line for line in done.stderr.splitlines() if "error" in line), done.stderr.strip())
        except OSError as error:
            cause = str(error)
        raise DeviceError(
            f"{self.name} failed. Set CC to another compiler, or use --backend cpu. It says: {cause[:500]}"
        )


def find_compilers() -> Iterator[Compiler]:
    """$CC, those on the path, and last the one in PyPI's `ziglang`. clang builds faster code than GCC, and sooner."""
    commands = [shlex.split(os.environ.get("CC", ""), posix=os.name != "nt"), ["clang"], ["cc"], ["gcc"]]
    if (package := find_spec("ziglang")) and package.origin:
        commands.append([str(Path(package.origin).with_name("zig")), "cc"])
    for command in filter(None, commands):
        if (program := shutil.which(command[0])) and (found := _probed((program, *command[1:]))):
            yield found


@lru_cache
def _probed(command: tuple[str, ...]) -> Compiler | None:
    for own in ((*command, _TARGET), command):
        try:
            done = _run(*own, "-dM", "-E", "-x", "c", "-")
        except OSError:
            return None
        if not done.returncode and re.search(r"#define (__GNUC__|__clang__) ", done.stdout):
            return Compiler(own, "\n".join(sorted(done.stdout.splitlines())))
    return None


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, input="", capture_output=True, encoding="utf-8", errors="replace")
