"""One file for each kind of `Term`, which it names `TERM`. A new file needs no listing."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from ...specs.experiment import Experiment, System
from ..basis.modes import Modes
from ..equations.term import Term


@cache
def kinds() -> tuple[type[Term], ...]:
    names = sorted(module.name for module in iter_modules(__path__) if module.name.isidentifier())
    return tuple(import_module(f"{__name__}.{name}").TERM for name in names)


def terms_of(system: System) -> tuple[Term, ...]:
    return tuple(term for kind in kinds() if (term := kind.of(system)))


def choices_of(experiment: Experiment) -> tuple[str, ...]:
    terms = (term for system in dict.fromkeys(experiment.systems) for term in terms_of(system))
    return tuple(dict.fromkeys(text for term in terms for text in term.choices()))


def padding_factor(system: System, modes: Modes) -> int:
    """How many times as many points its terms need as the grid has."""
    return max((term.padding(modes) for term in terms_of(system)), default=1)
