"""The commands and their flags. Each imports what it needs when it is called, so the others start quickly."""

import json
from pathlib import Path
from typing import Annotated

import typer

from .terminal import say

app = typer.Typer(
    help="Quantum dynamics of Bose-Einstein condensates by the truncated Wigner method.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="A YAML, TOML or JSON spec, or a results file.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="PATH=VALUE", help="Change a value of the spec. Repeatable.")
]
CacheFolder = Annotated[
    Path | None, typer.Option("--cache", metavar="DIR", help="The cache. [default: $WIGNERFLOW_CACHE or .wignerflow]")
]
Device = Annotated[str | None, typer.Option(metavar="D", help="An OpenCL device, by number or part of its name.")]
Schedule = Annotated[str, typer.Option(metavar="auto|cpu|gpu", help="How OpenCL kernels are laid out.")]
Batch = Annotated[int | None, typer.Option(metavar="N", help="Trajectories in a block. Results do not depend on it.")]


@app.command()
def run(
    spec: SpecFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT.h5", help="[default: the spec's name with .h5, here]")
    ] = None,
    backend: Annotated[
        list[str] | None,
        typer.Option(metavar="[STAGE=]NAME", help="auto, cpu or opencl, for all stages or for one. Repeatable."),
    ] = None,
    device: Device = None,
    schedule: Schedule = "auto",
    batch: Batch = None,
    settings: Settings = None,
    cache: CacheFolder = None,
    force: Annotated[
        list[str] | None, typer.Option(metavar="STAGE", help="Recompute this stage and all that follows it.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Start a local Dask cluster.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join a Dask cluster.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only a JSON report.")] = False,
) -> None:
    """Run an experiment, or continue one that was stopped."""
    from .. import pipeline
    from ..pipeline.results_file import is_hdf5
    from .progress import Display
    from .summary import print_json, print_summary

    output = output or Path(f"{spec.stem}{'-rerun' if is_hdf5(spec) else ''}.h5")
    with Display().showing() as display:
        result = pipeline.run(
            spec,
            overrides=settings or (),
            output=output,
            cache=cache,
            backend=backend or "auto",
            device=device,
            schedule=schedule,
            batch=batch,
            workers=workers,
            scheduler=scheduler,
            force=force or (),
            progress=display.update,
        )
    if as_json:
        print_json(result)
    else:
        print_summary(result)
        say(f"\nWrote {output}")


@app.command()
def schema() -> None:
    """Print the JSON Schema of a spec, for completion in editors."""
    from ..specs import json_schema

    print(json.dumps(json_schema(), indent=2))
