"""From each binary problem's statistics to what `infer` returns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Indices
from fastsvm._debiasing.delta import Delta, Request
from fastsvm._debiasing.diagnosis import diagnose, remarks
from fastsvm._debiasing.methods import method_of
from fastsvm._debiasing.rank import Dependences
from fastsvm._debiasing.statistics import Statistics
from fastsvm._estimators.cautions import doubt_weights
from fastsvm._estimators.parameters import check_delta
from fastsvm._fitted import Design, Findings, Model, Sample, Term
from fastsvm._fitting.multiclass import BinaryProblem
from fastsvm._fitting.penalty import clear_multiple
from fastsvm._inputs.columns import Columns
from fastsvm._inputs.fields import Number
from fastsvm._inputs.messages import warn
from fastsvm._inputs.scalars import number
from fastsvm._inputs.selection import default_names, name_columns, select_features
from fastsvm._results import tables
from fastsvm._results.inference import Inference, InferenceWarning
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers


class Query(NamedTuple):
    """The arguments of `infer`, checked."""

    model: Model
    asked: Indices
    names: tuple[str, ...] | None  # of all the features
    level: float
    delta: Delta
    exact: bool

    @classmethod
    def of(
        cls, model: Model, features: Any, level: Any, delta: Any, precision: Any, feature_names: Any
    ) -> Self:
        number("level", level, "(0, 1)")
        if not (isinstance(precision, str) and precision in ("auto", "clime")):
            raise ValueError(f"precision must be 'auto' or 'clime', not {precision!r}.")
        columns, names = model.columns, model.columns.names()
        if feature_names is not None:
            names = tuple(map(str, feature_names))
            if len(names) == columns.n_columns:
                columns = replace(columns, labels=names)
                names = columns.names()
            elif len(names) != columns.width:
                raise ValueError(
                    f"feature_names has {len(names)} names for {columns.width} features."
                )
        asked = select_features(
            features, columns.width, names, wholes=columns.wholes(), by_term=True
        )
        exact = precision == "clime"
        return cls(
            model._replace(columns=columns), asked, names, float(level), check_delta(delta), exact
        )

    def answer(self, gather: Callable[[Workers], Iterable[Statistics]], workers: Workers) -> Any:
        """Debias each binary problem, whose statistics `gather` yields, and return the result."""
        with workers:
            each = zip(self.model.coding.problems(), gather(workers), strict=True)
            results = [Inference(self.findings(*problem, workers)) for problem in each]
        return self.deliver(results)

    def deliver(self, results: Sequence[Any]) -> Any:
        """Return the one result, or a dict of them by label. Warn at most once for them all."""
        coding = self.model.coding
        if doubtful := [result for result in results if result.warnings]:
            share = f" ({len(doubtful)} of {len(results)} binary problems have warnings.)"
            message = " ".join(doubtful[0].warnings) + share * (len(results) > 1)
            warn(message, InferenceWarning)
        return results[0] if len(results) == 1 else dict(zip(coding.keys(), results, strict=True))

    def findings(self, pair: BinaryProblem, statistics: Statistics, workers: Workers) -> Findings:
        model, asked, name = self.model, self.asked, partial(name_columns, names=self.names)
        size = statistics.variance.sandwich_size(asked.size + 1)
        require_memory(
            size, f"Inference on {asked.size:,} features", "Ask for fewer with features=."
        )
        with workers.steps(1, "rank") as step:
            dependences = Dependences.of(statistics, workers)
            step()
        request = Request(np.append(asked, model.columns.width), self.delta, self.exact, workers)
        debiased = method_of(model.settings).debias(statistics, dependences, request)
        aliases = dependences.groups()
        doubts = [*diagnose(statistics, name), *doubt_weights(model)]
        if unreached := np.count_nonzero(debiased.status[:-1] == "unreached"):
            doubts.append(
                f"CLIME did not reach its delta for {unreached} of {asked.size} features; "
                "their status is 'unreached'."
            )
        members: Any = slice(None) if pair[0] is None else list(pair)
        sample = Sample(
            size=statistics.moments.size,
            rows=float(model.tally.rows[members].sum()),
            weight=float(model.tally.weight[members].sum()),
            groups=float(statistics.groups[0]),
            forgets=model.params.get("forgetting", 1) < 1,
        )
        place = {feature: place for place, feature in enumerate(asked.tolist())}
        wholes = {word: _places(span, place) for word, span in model.columns.wholes().items()}
        return Findings(
            debiased=debiased,
            names=self._named(asked),
            terms=tuple(self._terms(place)),
            aliases=tuple(self._named(own) for own in aliases if np.isin(own, asked).any()),
            synonyms={word: places for word, places in wholes.items() if places is not None},
            scale=statistics.scaling.scale[asked],
            level=self.level,
            sample=sample,
            warnings=tuple(doubts),
            remarks=(
                *_explain_columns(model.columns),
                *_explain_labels(model, pair),
                *remarks(statistics, name),
            ),
            target=statistics.at.target.name,
            bandwidth=statistics.at.target.bandwidth * (not model.settings.is_logistic),
            ridge=model.settings.target_ridge,
            predicts=asked.size == model.columns.width and _classes_differ(statistics),
            design=debiased.joint and _design(model.columns, statistics),
        )

    def _named(self, features: Indices) -> tuple[str, ...]:
        names = self.names
        return tuple([names[j] for j in features] if names else default_names(features))

    def _terms(self, place: dict[int, int]) -> Iterator[Term]:
        columns = self.model.columns
        if columns.labels is None and columns.is_plain:  # perhaps millions, and few of them asked
            yield from (Term(f"x{feature}", (own,)) for feature, own in place.items())
            return
        for span in columns.spans():
            places = _places(span.features, place)
            if places is not None and (places or len(place) == columns.width):
                yield Term(span.label, places, span.reference)


def _classes_differ(statistics: Statistics) -> bool:
    """Whether some feature's class means differ significantly: its two-sample z^2 exceeds 2 log(p)
    + 4."""
    (low, high), pooled = statistics.classes, statistics.moments
    if not (low.size and high.size):
        return False
    noise = np.maximum(pooled.squares / pooled.mass, 1e-300) * (1 / low.size + 1 / high.size)
    return bool(np.max((high.mean - low.mean) ** 2 / noise) > clear_multiple(noise.size))


def _design(columns: Columns, statistics: Statistics) -> Design:
    moments, settings = statistics.moments, statistics.settings
    binary = moments.two_valued() & (moments.low == 0) & (moments.high == 1)
    side, boundary = statistics.classes.sides(settings.fit_intercept)
    return Design(columns, binary * 1.0, side * (not settings.target_ridge), boundary)


def _explain_labels(model: Model, pair: BinaryProblem) -> Iterator[str]:
    """A note on which label a positive estimate favours. It is omitted for two numeric labels,
    where that is the larger one."""
    classes, (negative, positive) = model.coding.classes, pair
    labels = classes.tolist()
    if len(labels) > 2 or classes.dtype.kind in "UO":
        is_single = negative is not None or len(labels) == 2
        other = repr(labels[negative or 0]) if is_single else "the rest"
        odds = ", or an odds ratio above 1," * model.settings.is_logistic
        yield f"A positive estimate{odds} favours {labels[positive]!r} over {other}."


def _explain_columns(columns: Columns) -> Iterator[str]:
    if not (numbers := [own for own in columns.fields if isinstance(own, Number)]):
        return
    keys = columns.keys()
    if gappy := [str(keys[own.column]) for own in numbers if own.fill is not None]:
        yield f"Gaps, which are filled and given an indicator: {tables.listed(gappy, 30)}."
    for unit, meaning in ("date", "days since 1970-01-01 UTC"), ("duration", "days"):
        if names := [str(keys[own.column]) for own in numbers if own.unit == unit]:
            yield f"In {meaning}: {tables.listed(names, 30)}."


def _places(features: Sequence[int], place: dict[int, int]) -> tuple[int, ...] | None:
    """The positions of these features in the result, or None if any was not asked for."""
    return (
        tuple(map(place.__getitem__, features)) if all(map(place.__contains__, features)) else None
    )
