"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="A YAML, TOML or JSON spec, or a results file.")]
ResultFile = Annotated[Path, typer.Argument(metavar="RESULT", help="A results file.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="PATH=VALUE", help="Change a value of the spec. Repeatable.")
]
Variant = Annotated[str | None, typer.Option(metavar="NAME", help="Which variant. [default: the first]")]
CacheFolder = Annotated[
    Path | None, typer.Option("--cache", metavar="DIR", help="The cache. [default: $WIGNERFLOW_CACHE or .wignerflow]")
]
PluginNames = Annotated[
    list[str] | None,
    typer.Option("--plugin", metavar="FILE_OR_MODULE", help="Python whose functions the spec may use. Repeatable."),
]
KeepStates = Annotated[
    str | None,
    typer.Option(
        metavar="SIZE", help="Of trajectories' states in the cache, or 0. [default: $WIGNERFLOW_KEEP_STATES or 2GB]"
    ),
]
Device = Annotated[str | None, typer.Option(metavar="D", help="An OpenCL device, by number or part of its name.")]
Schedule = Annotated[str, typer.Option(metavar="auto|cpu|gpu", help="How OpenCL kernels are laid out.")]
Batch = Annotated[int | None, typer.Option(metavar="N", help="Trajectories in a block.")]
Backends = Annotated[
    list[str] | None,
    typer.Option(metavar="[STAGE=]NAME", help="A backend, or auto, for all stages or for one. Repeatable."),
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Start a local Dask cluster.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join a Dask cluster.")]
