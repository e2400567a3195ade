"""Giving each name of a function in a study its code, and a fingerprint of that code for the cache's keys."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ...specs.errors import InputError, quoted, suggestion
from ...specs.experiment import Apply, DeclaredStage, Experiment, Observable, Places
from ...specs.study import Study
from ..cache.fingerprint import fingerprint
from .arguments import Parameters, refuse
from .built_in import BUILT_IN, STAGES
from .plugins import Offer, Plugins


def bind(study: Study, plugins: Plugins) -> Study:
    """What is bound already stays so. A function that was passed by itself, and is named nowhere, becomes a stage."""
    binder = _Binder(plugins)
    experiments = [binder.experiment(case.experiment) for case in study.cases]
    unnamed = tuple(
        DeclaredStage(name, function=offer.function, fingerprint=offer.fingerprint)
        for name, offer in plugins.given.items()
        if name not in binder.used
    )
    taken = {stage.name for stage in STAGES} | {stage.name for each in experiments for stage in each.stages}
    for stage in unnamed:
        if stage.name in taken:
            raise InputError(f"The name {stage.name!r} is taken. Give your stage another.")
    cases = (
        replace(case, experiment=replace(experiment, stages=experiment.stages + unnamed))
        for case, experiment in zip(study.cases, experiments, strict=True)
    )
    return replace(study, cases=tuple(cases))


class _Binder:
    def __init__(self, plugins: Plugins) -> None:
        self._plugins = plugins
        self._digests: dict[int, str] = {}  # of observables' functions, from one sweep point to the next
        self.used: set[str] = set()

    def experiment(self, experiment: Experiment) -> Experiment:
        start = experiment.start
        if start and isinstance(start.source, Experiment):
            start = replace(start, source=self.experiment(start.source))
        written = {id(item): item for item in experiment.sequence if isinstance(item, Apply)}  # `repeat` shares them
        applied = {identity: self._apply(item) for identity, item in written.items()}
        return replace(
            experiment,
            start=start,
            sequence=tuple(applied.get(id(item), item) for item in experiment.sequence),
            observables=tuple(map(self._observable, experiment.observables)),
            stages=tuple(map(self._stage, experiment.stages)),
        )

    def _observable(self, observable: Observable) -> Observable:
        function: Callable[..., Any] | None = observable.function
        if function is None:
            return observable
        if id(function) not in self._digests:
            self._digests[id(function)] = fingerprint(function)
        return replace(observable, fingerprint=self._digests[id(function)])

    def _apply(self, item: Apply) -> Apply:
        if item.function:
            return item
        offer = self._find(item.name, item.places) or self._refuse_unknown(item.name, item.places, [])
        Parameters(item.name, offer.function, item.places, skipped=2).check_complete(item.options)
        digest = fingerprint((offer.fingerprint, item.options))
        return Apply(item.name, partial(offer.function, **item.options), digest)

    def _stage(self, stage: DeclaredStage) -> DeclaredStage:
        only_rewires = stage.use is None and any(stage.name == built_in.name for built_in in STAGES)
        if stage.function or only_rewires:
            return stage
        name = stage.use or stage.name
        if offer := self._find(name, stage.places, installed=name not in BUILT_IN):
            return replace(stage, function=offer.function, fingerprint=offer.fingerprint)
        if name not in BUILT_IN:
            self._refuse_unknown(name, stage.places, list(BUILT_IN))
        return stage

    def _find(self, name: str, places: Places, installed: bool = True) -> Offer | None:
        self.used.add(name)
        try:
            return self._plugins.find(name, installed)
        except InputError as error:
            refuse(places, ("use",), str(error))

    def _refuse_unknown(self, name: str, places: Places, built_in: list[str]) -> Offer:
        known = [*self._plugins.names, *built_in]
        sentences = [
            f"no plugin defines a public function called {quoted(name)}.",
            suggestion(name, known) if known else "",
            "Give the file that defines it with --plugin FILE, or from Python with `plugins` or `stages`.",
            *self._plugins.failures,
        ]
        refuse(places, ("use",), " ".join(filter(None, sentences)))
