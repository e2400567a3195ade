"""The native backend: its compilers, and its store of built programs."""

import ctypes
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from problems import Problem, assert_same_story, plane_waves
from wignerflow.backends import BackendChoice, DeviceError, open_backend
from wignerflow.backends import native as backend
from wignerflow.backends.codegen.schedules.program import preamble
from wignerflow.backends.native import compilers, libraries
from wignerflow.backends.native.translation import as_c

SOURCE = "__kernel void seven(__global int *out) { out[get_global_id(0)] = 7; }"


def forget():
    for cached in (open_backend, libraries.load_library, backend._problem, compilers._probed):
        cached.cache_clear()


@pytest.fixture(autouse=True)
def afresh():
    forget()
    yield
    forget()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("WIGNERFLOW_KERNELS", str(tmp_path / "kernels"))
    return tmp_path / "kernels"


def needs(found, name):
    return found or (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


def zig():
    return needs(next((own for own in compilers.find_compilers() if own.name.startswith("zig")), None), "ziglang")


def sevens(compiler):
    libraries.load_library.cache_clear()
    out = np.zeros(5, np.int32)
    libraries.load_library(compiler, SOURCE).seven_entry(*map(ctypes.c_size_t, (1, 4, 0)), out.ctypes)
    return out.tolist()


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["gcc", "clang", "zig"])
def test_every_compiler_gives_the_numbers_of_the_definition(name, monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    if name == "zig":
        zig()
        monkeypatch.setenv("PATH", "")
    else:
        monkeypatch.setenv("CC", needs(shutil.which(name), name))
    assert open_backend(BackendChoice("native")).description.startswith(f"native: {name}")
    problem = Problem(plane_waves(3, 8), general=True)
    assert_same_story(problem.story("native", 5), problem.story("cpu", 5), 1e-10)
    assert_same_story(problem.story("native", 1, "single"), problem.story("cpu", 1), 1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("target", ["x86_64-windows-gnu", "aarch64-macos"])
def test_the_kernels_compile_for_other_systems(target, tmp_path):
    source = open_backend(BackendChoice("native")).step_source(Problem(plane_waves(6, 20)).dynamics, 4, "double")
    (tmp_path / "kernels.c").write_text(as_c(source, is_clang=True))
    command = [zig().command[0], "cc", "-target", target, *compilers.OPTIONS, "-c", "kernels.c"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_program_is_built_once_for_each_kind_of_processor(native, folder, monkeypatch):
    compiler, built, build = backend.working_compiler(), [], compilers.Compiler.build
    monkeypatch.setattr(compilers.Compiler, "build", lambda *given: built.append(1) or build(*given))
    assert sevens(compiler) == sevens(compiler) == [0, 7, 7, 7, 0]
    assert len(built) == 1
    sevens(replace(compiler, macros=compiler.macros + "\n#define __AVX1024__ 1"))
    assert len(built) == 2


def test_a_damaged_library_is_built_again_and_never_loaded(native, folder):
    script = (
        "from wignerflow.backends.native import libraries, working_compiler\n"
        f"print(bool(libraries.load_library(working_compiler(), {SOURCE!r}).seven_entry))"
    )

    def load(_):
        return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout

    assert list(ThreadPoolExecutor(2).map(load, range(2))) == ["True\n"] * 2
    for path in folder.iterdir():
        assert path.suffix == ".so"
        path.write_bytes(path.read_bytes()[:3000])
    assert load(None) == "True\n"
    assert all(path.stat().st_size > 3000 for path in folder.iterdir())


def test_a_folder_that_cannot_be_written_only_costs_time(native, folder):
    folder.write_text("a file is in the way")
    assert sevens(backend.working_compiler()) == [0, 7, 7, 7, 0]


def test_a_compiler_that_cannot_build_is_passed_over(native, folder, monkeypatch):
    real = backend.working_compiler()
    monkeypatch.setenv("CC", f"{real.command[0]} -Dvoid=1")
    assert "-Dvoid=1" in next(compilers.find_compilers()).command
    assert "-Dvoid=1" not in backend.working_compiler().command


def test_a_failed_build_is_a_message(native):
    with pytest.raises(DeviceError, match=r"failed.*--backend cpu.*error"):
        libraries.load_library(backend.working_compiler(), preamble("double", 4) + "not C;")
