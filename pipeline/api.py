"""The public functions."""

import json
import os
import platform
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, TypeAlias

from .. import specs
from ..specs import InputError, Spec
from ..specs.io.loading import dump
from ..specs.study import expand
from ..stages import Artifact
from .atomic import check_output
from .cache.store import Cache, cache_folder
from .cluster.executors import open_executor
from .custom import CustomStages, add_custom_stages
from .graph import STAGES, Node, StageGraph
from .placement import BackendRequest, check_stage_name, choose_backends
from .reports import Progress, WarningLog
from .resources import check_room
from .results.layout import arrange
from .results.result import CachedWork, Result
from .results.results_file import Provenance, is_hdf5, read_fields, read_results, read_spec
from .results.truncation import with_truncation_errors
from .runner import Runner

FilePath: TypeAlias = str | os.PathLike[str]
SpecSource: TypeAlias = FilePath | Mapping[str, Any] | Spec
Overrides: TypeAlias = Mapping[str, Any] | Sequence[str]

_RECORDED_PACKAGES = ("wignerflow", "numpy", "scipy", "pyfftw", "pyopencl", "h5py", "pint")


def load(source: SpecSource, overrides: Overrides = ()) -> Spec:
    """A validated spec, from a YAML, TOML or JSON file, a mapping, another spec, or a results file.

    `overrides` changes values by dotted path: {"sampling.seed": 2}, or ["sampling.seed=2"].
    """
    if isinstance(source, str | os.PathLike):
        source = Path(source)
        if is_hdf5(source):
            source = json.loads(read_spec(source))
    return specs.load(source, overrides)


def run(
    spec: SpecSource,
    *,
    overrides: Overrides = (),
    output: FilePath | None = None,
    cache: FilePath | None = None,
    backend: BackendRequest = "auto",
    device: str | int | None = None,
    schedule: str = "auto",
    batch: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    stages: CustomStages = (),
    until: str | None = None,
    force: str | Iterable[str] = (),
    progress: Progress | None = None,
) -> Result:
    """Runs basis -> ground_state -> sampling -> evolution -> moments for every case, computing only what is not cached.

    Args:
        spec, overrides: as for `load`.
        output: where to write the results file; nowhere by default.
        cache: the cache folder; by default $WIGNERFLOW_CACHE, or .wignerflow in the working directory.
        backend: "auto", "cpu", "native" or "opencl", or those by stage, as in {"evolution": "opencl"}.
        device, schedule: an OpenCL device by number or part of its name; its kernel layout, "auto", "cpu" or "gpu".
        batch: trajectories in a block.
        workers, scheduler: start this many local Dask workers, or join a cluster by its address or `Client`.
        stages: your own functions, each run as a cached stage. Their parameters name what they read.
        until: run only this stage and those that it reads.
        force: stages to drop from the cache first, with all that follows them.
        progress: called with the stage, its activity, the work done and the total.

    Raises:
        InputError: the spec or an argument is wrong.
        RunError: the run failed. Finished work is in the cache.
    """
    known = add_custom_stages(STAGES, stages)
    forced = [force] if isinstance(force, str) else list(force)
    for name in forced if until is None else [*forced, until]:
        check_stage_name(name, known)
    backends = choose_backends(known, backend, device, schedule, batch)
    loaded = load(spec, overrides)
    study = expand(loaded)

    stored_spec = dump(loaded)
    graph = StageGraph(study, known)
    nodes = graph.needed_for(until)
    target = None if output is None else _output_path(Path(output), spec, nodes)
    warnings = WarningLog()
    store = Cache(cache_folder(cache), warnings.add)

    with open_executor(workers, scheduler) as executor:
        stale = graph.downstream_of(forced)
        check_room(loaded, graph, [node for node in nodes if node in stale or not store.has(node.slot)], store)
        for node in stale:
            store.discard(node.slot)
        kept = {node for node in nodes if node.stage.name == "moments"}
        reports, moments = Runner(graph, store, executor, backends, warnings, progress).run(nodes, kept)

    work = CachedWork(graph, store, frozenset(nodes))
    points: dict[str, dict[tuple[int, ...], Artifact]] = defaultdict(dict)
    for case, own, check in zip(study.cases, graph.cases, graph.checks, strict=True) if moments else ():
        found = moments[own["moments"]]
        if check and check["moments"] in moments:
            found = with_truncation_errors(found, moments[check["moments"]])
        points[case.variant or ""][tuple(case.index)] = found
    groups = {variant: arrange(study.axes, own) for variant, own in points.items()}
    result = Result(groups, Provenance(stored_spec, _versions(), reports, warnings.texts), work.fields, work)
    if target is not None:
        result.save(target)
    return result


def open_result(path: FilePath) -> Result:
    """Reads a results file. It is not held open, and stored fields are read only when asked for."""
    path = Path(path).absolute()
    return Result(*read_results(path), partial(read_fields, path))


def _output_path(output: Path, source: SpecSource, nodes: Sequence[Node]) -> Path:
    if not any(node.stage.name == "moments" for node in nodes):
        raise InputError("A results file needs the moments stage, and this run stops before it.")
    target = check_output(output, "the results", Path(source) if isinstance(source, str | os.PathLike) else None)
    if target.is_file() and target.stat().st_size and target.suffix.lower() in (".yaml", ".yml", ".toml", ".json"):
        raise InputError(f"Writing the results to {output} would overwrite what looks like a spec. Choose a .h5 name.")
    return target


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _RECORDED_PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions
