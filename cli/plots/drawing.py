"""Drawing panels with matplotlib. It needs no display, and leaves pyplot alone."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...pipeline.atomic import atomic_write, check_output
from ...specs.errors import InputError
from ..terminal import printable
from .panels import Curve, Curves, Map, Panel

_FORMATS = ("png", "svg", "pdf")
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito's
_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 4)))
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # names are text, whatever dollar signs they hold
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "legend.fontsize": "small",
    "legend.title_fontsize": "small",
    "legend.edgecolor": "none",
    "svg.fonttype": "none",
}


def save_figure(panels: Sequence[Panel], path: Path, keep: Path) -> None:
    file_format = path.suffix.lower().removeprefix(".")
    if file_format not in _FORMATS:
        raise InputError(f"Cannot tell what to write to {path}. End its name with .png, .svg or .pdf.")
    target, image = check_output(path, "the figure", keep), io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        _draw(panels).savefig(image, format=file_format, dpi=140)
    with atomic_write(target) as file:
        file.write(image.getbuffer())


def _draw(panels: Sequence[Panel]) -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    width, height = (6.4, 4.2) if len(panels) == 1 else (4.6, 3.3)
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set(title=_text(panel.title), xlabel=_text(panel.x_label), ylabel=_text(panel.y_label))
        if isinstance(panel, Map):
            _draw_map(figure, axes, panel, panels)
        else:
            _draw_curves(axes, panel)
    return figure


def _draw_map(figure: Figure, axes: Axes, panel: Map, panels: Sequence[Panel]) -> None:
    """Maps of one quantity share their colour scale, so that they can be compared."""
    alike = [other.values for other in panels if isinstance(other, Map) and other.colour_label == panel.colour_label]
    finite = np.concatenate([values[np.isfinite(values)] for values in alike])
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    reach = max(-low, high)
    # A density dips a little below zero by sampling noise. Only a truly signed quantity is centred on zero.
    colour_map, low, high = ("RdBu_r", -reach, reach) if low < -0.25 * reach else ("magma", low, high)
    colours: dict[str, Any] = {"cmap": colour_map, "vmin": low, "vmax": high}
    mesh = axes.pcolormesh(panel.x, panel.y, panel.values.T, shading="nearest", rasterized=True, **colours)
    if panel.x_label.startswith("time"):
        axes.set_xlim(panel.x[0], panel.x[-1])
    figure.colorbar(mesh, ax=axes, label=_text(panel.colour_label))


def _draw_curves(axes: Axes, panel: Curves) -> None:
    """Colour tells the families apart, unless there are steps: then it runs along those, and dashes tell families."""
    steps = list(dict.fromkeys(curve.step for curve in panel.curves if curve.step))
    shades = dict(zip(steps, matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(steps))), strict=True))
    legend = {_text(step): Line2D([], [], color=shade) for step, shade in shades.items()}
    for curve in panel.curves:
        number = curve.family_number
        colour = shades[curve.step] if steps else _COLOURS[number % len(_COLOURS)]
        dashes = _DASHES[(number if steps else number // len(_COLOURS)) % len(_DASHES)]
        _draw_curve(axes, curve, panel.discrete, colour, dashes)
        if curve.family:
            legend[_text(curve.family)] = Line2D([], [], color="0.3" if steps else colour, linestyle=dashes)
    if legend:
        title = _text(panel.steps) if steps else None
        axes.legend(legend.values(), legend.keys(), title=title, ncols=1 + len(legend) // 7)
    axes.grid(alpha=0.25)


def _draw_curve(axes: Axes, curve: Curve, discrete: bool, colour: Any, dashes: Any) -> None:
    categories = curve.x.dtype.kind == "U"
    x = [textwrap.fill(printable(value), 14) for value in curve.x] if categories else curve.x
    marker = "o" if len(x) <= (40 if discrete else 12) else None
    axes.plot(x, curve.y, color=colour, linestyle="" if categories else dashes, marker=marker, markersize=3.5)
    if discrete or len(x) == 1:
        axes.vlines(x, curve.low, curve.high, color=colour, linewidth=1)
    else:
        axes.fill_between(x, curve.low, curve.high, color=colour, alpha=0.2, linewidth=0)


def _text(text: str) -> str:
    """Wrapped after commas where it can be, so that a value stays with its name and unit."""
    lines = textwrap.wrap(re.sub("(?<!,) ", "\0", printable(text)), 46, max_lines=3, break_on_hyphens=False)
    return "\n".join(lines).replace("\0", " ")
