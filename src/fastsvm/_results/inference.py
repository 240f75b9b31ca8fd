"""The result of inference: estimates, intervals, and tests built on them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtrc, ndtr, ndtri

from fastsvm._core.arrays import Floats, Indices
from fastsvm._debiasing.debias import Debiased
from fastsvm._fitted import Findings
from fastsvm._inputs.matrices import as_numbers
from fastsvm._inputs.scalars import number
from fastsvm._inputs.selection import select_features
from fastsvm._results import tables
from fastsvm._runtime.memory import require_memory
from fastsvm._storage.findings import read_findings, write_findings
from fastsvm._storage.pickles import findings_document, public


@public()
class InferenceWarning(UserWarning):
    """The intervals of a result should not be taken at their level."""


@public()
class Row(NamedTuple):
    """One estimate with its interval."""

    name: str
    estimate: float
    stderr: float
    lower: float
    upper: float
    pvalue: float
    status: str


@public()
class WaldTest(NamedTuple):
    statistic: float
    df: int
    pvalue: float


@public()
class Inference:
    """Debiased estimates of the population hinge minimiser. Immutable; made by ``infer``.

    The arrays have one entry for each feature asked, in that order. ``result["name"]`` and
    ``result[position]`` give one row. The methods take features the same way: by name, or by
    position in this result.

    Attributes
    ----------
    feature_names, estimate, stderr, lower, upper, pvalue : ndarray
        In the units of X. A coefficient that the data do not identify has an infinite interval.
    status : ndarray of str
        "ok", or why a row cannot be trusted: "constant", "collinear", "rare" or "unreached".
    delta : ndarray
        The CLIME bound that each feature reached.
    intercept : Row
    level : float
    n_samples : float
        The effective number of rows.
    warnings : tuple of str
        Reasons to distrust the result as a whole.
    cv_results : dict or None
        The curve of the cross-validation for delta, if there was one.
    """

    feature_names: NDArray[Any]
    estimate: Floats
    stderr: Floats
    lower: Floats
    upper: Floats
    pvalue: Floats
    status: NDArray[np.str_]
    delta: Floats
    intercept: Row
    level: float
    n_samples: float
    warnings: tuple[str, ...]
    _findings: Findings

    def __init__(self, findings: Findings, /) -> None:
        debiased = findings.debiased
        estimate, stderr = debiased.estimate, debiased.stderr()
        multiple, pvalue = findings.multiple, findings.pvalue
        if multiple is None or pvalue is None:
            multiple, pvalue = ndtri((1 + findings.level) / 2), 2 * ndtr(-np.abs(estimate) / stderr)
        lower, upper = estimate - multiple * stderr, estimate + multiple * stderr
        columns: Any = estimate, stderr, lower, upper, pvalue, debiased.status
        arrays = {name: own[:-1].copy() for name, own in zip(Row._fields[1:], columns, strict=True)}
        arrays["delta"] = debiased.delta[:-1].copy()
        arrays["feature_names"] = np.array(findings.names, dtype=object)
        for array in arrays.values():
            array.flags.writeable = False
        vars(self).update(
            arrays,
            intercept=Row("(intercept)", *(column[-1].item() for column in columns)),
            level=findings.level,
            n_samples=findings.n_samples,
            warnings=findings.warnings,
            _findings=findings,
        )

    def __getstate__(self) -> dict[str, Any]:
        return write_findings(self._findings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Inference.__init__(self, read_findings(findings_document(state)))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("An Inference is immutable.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("An Inference is immutable.")

    def __len__(self) -> int:
        return len(self.feature_names)

    def __iter__(self) -> Iterator[Row]:
        return map(self._row, range(len(self)))

    def __getitem__(self, feature: int | str) -> Row:
        if not isinstance(feature, str | int | np.integer):
            raise TypeError(f"A row is chosen by one name or position, not by {feature!r}.")
        return self._row(self._locate([feature])[0])

    def __repr__(self) -> str:
        return tables.as_text(self._table())

    def _repr_html_(self) -> str:
        return tables.as_html(self._table())

    @property
    def cv_results(self) -> dict[str, Floats] | None:
        curve = self._debiased.curve
        return None if curve is None else curve.as_dict("delta")

    def to_frame(self) -> Any:
        """The table as a pandas DataFrame, indexed by feature name."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        columns = {field: getattr(self, field) for field in Row._fields[1:]}
        return pd.DataFrame(columns, index=pd.Index(self.feature_names, name="feature"))

    def adjusted_pvalue(self, method: Literal["holm", "bh", "by"] = "holm") -> Floats:
        """P-values adjusted over this result's features.

        "holm" controls the family-wise error rate. "bh" (Benjamini-Hochberg) controls the false
        discovery rate, and "by" (Benjamini-Yekutieli) does so under any dependence.
        """
        if method not in ("holm", "bh", "by"):
            raise ValueError(f"method must be 'holm', 'bh' or 'by', not {method!r}.")
        if method != "holm" and len(self):
            from scipy.stats import false_discovery_control

            return np.atleast_1d(false_discovery_control(self.pvalue, method=method))
        order, adjusted = self.pvalue.argsort(), np.empty(len(self))
        adjusted[order] = np.maximum.accumulate(self.pvalue[order] * np.arange(len(self), 0, -1))
        return np.minimum(adjusted, 1)

    def select(self, *, fdr: float | None = None, fwer: float | None = None) -> NDArray[Any]:
        """The names of the features found at this false discovery or family-wise error rate.

        Only rows whose status is "ok" are selected.
        """
        if (fdr is None) == (fwer is None):
            raise ValueError("Give exactly one of fdr and fwer.")
        rate = number("fwer", fwer, "(0, 1)") if fdr is None else number("fdr", fdr, "(0, 1)")
        assert rate is not None
        found = self.adjusted_pvalue("holm" if fdr is None else "bh") <= rate
        return np.compress(found & (self.status == "ok"), self.feature_names)

    def covariance(self, features: Any = None) -> Floats:
        """The covariance matrix of these features' estimates; of all by default."""
        index = self._identified(features)
        require_memory(24 * index.size**2, "The covariance matrix", "Ask for fewer features.")
        return self._debiased.covariance.block(index)

    def wald_test(self, features: Any) -> WaldTest:
        """Test that these features' coefficients are all zero."""
        index = np.unique(self._identified(features))
        if index.size == 0:
            raise ValueError("wald_test needs at least one feature.")
        stderr = self.stderr[index]
        values, vectors = np.linalg.eigh(self.covariance(index) / stderr / stderr[:, None])
        if index.size >= self.n_samples or values[0] < 1e-10:
            raise ValueError(
                f"The covariance of these {index.size} features is singular. Test a smaller group, "
                "or use simultaneous()."
            )
        statistic = float(np.sum((self.estimate[index] / stderr @ vectors) ** 2 / values))
        return WaldTest(statistic, index.size, float(chdtrc(index.size, statistic)))

    def contrast(self, weights: Mapping[Any, float] | ArrayLike) -> Row:
        """An ordinary interval for a weighted sum of coefficients.

        `weights` maps features to numbers, as in ``{"good": 1, "great": -1}``, or has one number
        for each row of this result.
        """
        features = list(weights) if isinstance(weights, Mapping) else None
        index = self._locate(features)
        weight = as_numbers(
            list(weights.values()) if isinstance(weights, Mapping) else weights, "weights"
        )
        if weight.shape != index.shape or not (np.isfinite(weight).all() and weight.any()):
            raise ValueError(f"weights must be {index.size} finite numbers that are not all zero.")
        index, weight = index[weight != 0], weight[weight != 0]
        estimate = float(weight @ self.estimate[index])
        stderr = math.sqrt(max(weight @ self.covariance(index) @ weight, 1e-300))
        radius = float(ndtri((1 + self.level) / 2)) * stderr
        pvalue = float(2 * ndtr(-abs(estimate) / stderr))
        status = next((str(word) for word in self.status[index] if word != "ok"), "ok")
        return Row(
            "contrast", estimate, stderr, estimate - radius, estimate + radius, pvalue, status
        )

    def simultaneous(self, *, random_state: int | np.random.Generator | None = 0) -> Self:
        """This result with intervals that cover all its features at once.

        They come from 10,000 draws of the largest standardised error. The p-values are adjusted
        the same way, so none is below 1/10,001.
        """
        index = np.flatnonzero(self._debiased.identified[:-1])
        if index.size == 0:
            return self._with_intervals("simultaneous", 1.0, np.ones(len(self) + 1))
        rng = np.random.default_rng(random_state)
        largest = np.sort(self._debiased.covariance.draw_maxima(index, rng))
        pvalue = 1 - largest.searchsorted(self._z()) / (largest.size + 1)
        return self._with_intervals("simultaneous", float(np.quantile(largest, self.level)), pvalue)

    def sequential(self, *, planned_rows: float = 2000) -> Self:
        """This result with intervals and p-values that hold at every look at a stream together.

        They form an asymptotic confidence sequence, from a Gaussian mixture of martingales. It is
        tightest near `planned_rows`, which must be the same at every look.
        """
        number("planned_rows", planned_rows, "[1, inf)")
        if self._findings.forgets:
            raise ValueError("A stream that forgets has no fixed target for a confidence sequence.")
        surprise = -2 * math.log(1 - self.level)
        information = (surprise + math.log1p(surprise)) * self.n_samples / planned_rows
        share, price = information / (1 + information), math.log1p(information)
        pvalue = np.exp(np.minimum(price - share * self._z() ** 2, 0) / 2)
        return self._with_intervals("sequential", math.sqrt((surprise + price) / share), pvalue)

    def _z(self) -> Floats:
        return np.abs(self._debiased.estimate) / self._debiased.stderr()

    @property
    def _debiased(self) -> Debiased:
        return self._findings.debiased

    def _with_intervals(self, kind: str, multiple: float, pvalue: Floats) -> Self:
        if self._findings.kind != "pointwise":
            raise ValueError(f"These intervals are already {self._findings.kind}.")
        return type(self)(self._findings._replace(kind=kind, multiple=multiple, pvalue=pvalue))

    def _row(self, place: Any) -> Row:
        cells = (getattr(self, field)[place].item() for field in Row._fields[1:])
        return Row(self.feature_names[place], *cells)

    def _locate(self, features: Any) -> Indices:
        return select_features(features, len(self), self.feature_names.tolist())

    def _identified(self, features: Any) -> Indices:
        index = self._locate(features)
        for place in index[~self._debiased.identified[index]]:
            raise ValueError(
                f"Feature {self.feature_names[place]!r} is not identified ({self.status[place]}). "
                "Leave it out."
            )
        return index

    def _table(self) -> tables.Table:
        kind = "" if self._findings.kind == "pointwise" else f"{self._findings.kind} "
        title = f"Debiased estimates, {100 * self.level:g}% {kind}intervals"
        notes = [f"Warning: {text}" for text in self.warnings]
        shown = np.arange(len(self))
        if len(self) > tables.MAX_ROWS:
            shown = np.lexsort((-self._z()[:-1], self.status != "ok"))[: tables.SHOWN_ROWS]
            notes.insert(
                0,
                f"The {len(shown)} most significant of {len(self):,} features; to_frame() has all.",
            )
        notes += tables.explain_statuses(self.feature_names, self.status)
        rows = [*map(self._row, shown), self.intercept]
        return tables.Table(f"{title}, n = {self.n_samples:,.0f}", rows, notes)
