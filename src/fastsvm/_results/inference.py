"""The result of inference: estimates, intervals, and tests built on them."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from fastsvm._core.arrays import Floats, Indices, Labels, Mask
from fastsvm._debiasing.debias import TRUSTED, Debiased
from fastsvm._fitted import Findings
from fastsvm._inputs.kinds import Features, TableLike
from fastsvm._inputs.matrices import as_numbers
from fastsvm._inputs.scalars import number
from fastsvm._inputs.selection import by_name, select_features
from fastsvm._results import bands, derived, intervals, tables, wald
from fastsvm._results.rows import Estimates, Row, Terms, WaldTest
from fastsvm._runtime.memory import require_memory
from fastsvm._storage.findings import read_findings, write_findings
from fastsvm._storage.pickles import findings_document, public

if TYPE_CHECKING:
    from pandas import DataFrame


@public()
class InferenceWarning(UserWarning):
    """The intervals of a result may not have their nominal coverage."""


@public()
class Inference(tables.Printable):
    """Debiased estimates with confidence intervals. Immutable; made by ``infer``.

    The arrays have one entry for each feature asked, in that order. ``result["name"]`` and
    ``result[position]`` give one Row. The methods take features the same way: by name, or by
    position in this result. A column's name stands for all its levels.

    Attributes
    ----------
    feature_names, estimate, stderr, lower, upper, pvalue : ndarray
        In the units of X. An interval excludes zero exactly when ``pvalue < 1 - level``, and need
        not be symmetric. A coefficient that the data do not identify has an infinite one.
    status : ndarray of str
        "ok"; "one-sided", if only one bound is finite; or why a row cannot be trusted:
        "constant", "collinear", "rare", "separated" or "unreached".
    delta : ndarray
        The CLIME bound that each feature reached.
    intercept : Row
        The score where every feature is zero, so at each categorical column's reference level.
    target : str
        What the intervals cover: the "hinge", "smoothed" or "logistic" population minimiser.
    bandwidth : float
        The bandwidth of the smoothed target; 0.0 for the other targets.
    aliases : tuple of tuple of str
        The groups of linearly dependent features.
    level : float
        The confidence level.
    n_samples : float
        The effective number of rows.
    warnings : tuple of str
        Reasons to distrust the result as a whole.

    Examples
    --------
    >>> import fastsvm
    >>> X, y, _ = fastsvm.datasets.make_simulation(1000, 50, random_state=0)
    >>> result = fastsvm.SmoothedSVC().fit(X, y).infer(X, y)
    >>> result.target, result["x0"].status, result["x0"].lower > 0
    ('hinge', 'ok', True)
    >>> result.wald_test(["x5", "x6", "x7"]).pvalue > 0.01
    True
    """

    feature_names: Labels
    estimate: Floats
    stderr: Floats
    lower: Floats
    upper: Floats
    pvalue: Floats
    status: NDArray[np.str_]
    delta: Floats
    intercept: Row
    target: str
    bandwidth: float
    aliases: tuple[tuple[str, ...], ...]
    level: float
    n_samples: float
    warnings: tuple[str, ...]
    _findings: Findings

    def __init__(self, findings: Findings, /) -> None:
        debiased = findings.debiased
        multiple, pvalue = findings.multiple, findings.pvalue
        if multiple is None or pvalue is None:
            multiple = ndtri((1 + findings.level) / 2)
            pvalue = 2 * ndtr(-intervals.normal_scores(debiased))
        stderr, bounds = intervals.standard_errors(debiased), intervals.bounds(debiased, multiple)
        columns: Any = debiased.estimate, stderr, *bounds, pvalue, debiased.status
        arrays = {name: own[:-1].copy() for name, own in zip(Row._fields[1:], columns, strict=True)}
        arrays["delta"] = debiased.delta[:-1].copy()
        arrays["feature_names"] = np.array(findings.names, dtype=object)
        for array in arrays.values():
            array.flags.writeable = False
        vars(self).update(
            arrays,
            intercept=Row("(intercept)", *(column[-1].item() for column in columns)),
            target=findings.target,
            bandwidth=findings.bandwidth,
            aliases=findings.aliases,
            level=findings.level,
            n_samples=findings.sample.size,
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
        if (places := self._locate([feature])).size != 1:
            raise ValueError(
                f"{feature!r} has the rows {self.feature_names[places[:5]].tolist()}. Choose one, "
                "or test them together with terms()."
            )
        return self._row(places[0])

    @property
    def cv_results(self) -> dict[str, Floats] | None:
        """The curve of the cross-validation for delta, if there was one."""
        curve = self._debiased.curve
        return None if curve is None else curve.as_dict("delta")

    def to_frame(self) -> "DataFrame":
        """Give the whole table as a pandas DataFrame.

        Returns
        -------
        DataFrame
            Indexed by feature name, with the fields of a Row as its columns.
        """
        columns = {field: getattr(self, field) for field in Row._fields[1:]}
        return tables.as_frame(columns, self.feature_names.tolist(), "feature")

    def terms(self) -> Terms:
        """Test each column of X, or each term of the formula: that all its coefficients are zero.

        If a term is partly collinear with others, only its estimable contrasts are tested. Levels
        with very few rows are left out of its degrees of freedom.

        Returns
        -------
        Terms
            A WaldTest for each term that has all its features in this result.
        """
        findings, z = self._findings, intervals.normal_scores(self._debiased)
        tests = {
            term.label: wald.term_test(findings, np.array(term.places, np.intp), z)
            for term in findings.terms
        }
        kind = "Sequential tests" if findings.kind == "sequential" else "Tests"
        title = f"{kind} of whole terms in {tables.target_words(findings)}"
        notes = [*self._warning_notes(), *tables.explain_aliases(findings)]
        return Terms(tests, f"{title}, {tables.sample_words(findings)}", notes)

    def predict(self, X: TableLike, scale: Literal["score", "probability"] = "score") -> Estimates:
        """Estimate each row's score under the target, with its interval.

        The scores are free of the penalty's bias, so they differ from ``decision_function``'s. With
        too few rows per feature no such interval is valid, and the call raises ValueError.

        Parameters
        ----------
        X : array, sparse array or data frame of shape (n_samples, n_columns)
        scale : {"score", "probability"}, default="score"
            Probabilities need the logistic loss.

        Returns
        -------
        Estimates
        """
        return derived.predictions(self._findings, X, scale)

    def effects(self, X: TableLike) -> Estimates:
        """Estimate each column's average effect on the probability, under the logistic loss.

        These are average marginal effects: the mean derivative for a numeric column, and the mean
        difference from the reference for a level or a column of 0s and 1s. A column that enters
        several terms has one effect.

        Parameters
        ----------
        X : array, sparse array or data frame of shape (n_samples, n_columns)
            The rows to average over, which are taken as fixed and count equally.

        Returns
        -------
        Estimates
        """
        return derived.effects(self._findings, X)

    def odds_ratios(self) -> Estimates:
        """Give the exponential of each estimate and of its bounds, under the logistic loss.

        Returns
        -------
        Estimates
        """
        logs = np.array([self.estimate, self.stderr, self.lower, self.upper])
        return derived.odds_ratios(self._findings, logs)

    def standardized(self) -> Self:
        """Give each estimate per standard deviation of its feature, so that sizes are comparable.

        Returns
        -------
        Inference
            With the same p-values and the same intercept.
        """
        findings = self._findings
        if findings.standardized:
            return self
        if findings.scale is None:
            raise ValueError(
                "This result was pickled without its features' scales. Call infer again."
            )
        debiased = intervals.rescaled(findings.debiased, np.append(findings.scale, 1))
        return type(self)(findings._replace(debiased=debiased, standardized=True))

    def adjusted_pvalue(self, method: Literal["holm", "bh", "by"] = "holm") -> Floats:
        """Adjust the p-values for the number of features in this result.

        Parameters
        ----------
        method : {"holm", "bh", "by"}, default="holm"
            Holm's controls the family-wise error rate. Benjamini and Hochberg's controls the false
            discovery rate, and Benjamini and Yekutieli's does so under any dependence.

        Returns
        -------
        ndarray of shape (n_features,)
        """
        if method not in ("holm", "bh", "by"):
            raise ValueError(f"method must be 'holm', 'bh' or 'by', not {method!r}.")
        if method != "holm" and len(self):
            from scipy.stats import false_discovery_control

            return np.atleast_1d(false_discovery_control(self.pvalue, method=method))
        order, adjusted = self.pvalue.argsort(), np.empty(len(self))
        adjusted[order] = np.maximum.accumulate(self.pvalue[order] * np.arange(len(self), 0, -1))
        return np.minimum(adjusted, 1)

    def select(self, *, fdr: float | None = None, fwer: float | None = None) -> Labels:
        """Name the features that are significant at an error rate. Give either `fdr` or `fwer`.

        Parameters
        ----------
        fdr : float, optional
            The false discovery rate, by Benjamini and Hochberg's method.
        fwer : float, optional
            The family-wise error rate, by Holm's.

        Returns
        -------
        ndarray of str
            Only features whose status is "ok" or "one-sided".
        """
        if (fdr is None) == (fwer is None):
            raise ValueError("Give exactly one of fdr and fwer.")
        rate = number("fwer", fwer, "(0, 1)") if fdr is None else number("fdr", fdr, "(0, 1)")
        assert rate is not None
        found = self.adjusted_pvalue("holm" if fdr is None else "bh") <= rate
        return np.compress(found & self._trusted(), self.feature_names)

    def covariance(self, features: Features | None = None) -> Floats:
        """Give the covariance matrix of some estimates.

        Parameters
        ----------
        features : sequence of int or str, optional
            All by default. Each must have a finite interval.

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        index = self._identified(self._locate(features))
        require_memory(24 * index.size**2, "The covariance matrix", "Ask for fewer features.")
        return self._debiased.covariance.block(index)

    def wald_test(self, features: Features) -> WaldTest:
        """Test that some coefficients are all zero. After ``sequential``, it holds at every look.

        Parameters
        ----------
        features : sequence of int or str
            Each must have a finite interval.

        Returns
        -------
        WaldTest
        """
        index = np.unique(self._identified(self._locate(features)))
        if index.size == 0:
            raise ValueError("wald_test needs at least one feature.")
        statistic, df = wald.joint_statistic(self._debiased, index)
        groups = self._findings.sample.groups or np.inf
        if df < index.size or df >= min(self.n_samples, max(groups, 2)):
            raise ValueError(
                f"The covariance of these {index.size} features is singular. Test a smaller group, "
                "or use simultaneous()."
            )
        return wald.judge(self._findings, statistic, df, wald.joint_df(self._findings, index, df))

    def contrast(self, weights: Mapping[Any, float] | ArrayLike) -> Row:
        """Estimate a weighted sum of coefficients.

        Its interval is an ordinary one, or after ``sequential`` one that holds at every look.
        Collinear features may take part if the data determine the sum, as for two duplicates.

        Parameters
        ----------
        weights : dict or array
            Features and their weights, as in ``{"good": 1, "great": -1}``, or one number for each
            row of this result.

        Returns
        -------
        Row
        """
        findings, debiased, weights = self._findings, self._debiased, by_name(weights)
        index = self._locate(list(weights) if isinstance(weights, Mapping) else None)
        given = list(weights.values()) if isinstance(weights, Mapping) else weights
        weight = as_numbers(given, "weights")
        if weight.shape != index.shape or not (np.isfinite(weight).all() and weight.any()):
            raise ValueError(f"weights must be {index.size} finite numbers that are not all zero.")
        index, inverse = np.unique(index[weight != 0], return_inverse=True)
        weight = np.bincount(inverse, weight[weight != 0]).astype(np.float64)
        if not wald.is_estimable(debiased, index, weight):
            self._identified(index)
        status = next((str(x) for x in self.status[index] if x not in ("ok", "collinear")), "ok")
        return Row._make(["contrast", *wald.contrast(findings, index, weight), status])

    def simultaneous(self, *, random_state: int | np.random.Generator | None = 0) -> Self:
        """Widen the intervals so that they cover all this result's features at once.

        They come from 10,000 draws of the largest standardised error, and are never wider than
        Sidak's. The p-values are adjusted the same way.

        Parameters
        ----------
        random_state : int, Generator or None, default=0
            Seeds the draws.

        Returns
        -------
        Inference
        """
        rng = np.random.default_rng(random_state)
        return self._with_intervals(
            "simultaneous", *bands.simultaneous(self._debiased, self.level, rng)
        )

    def sequential(self, *, planned_rows: float = 2000) -> Self:
        """Widen the intervals and tests so that they hold at every look at a stream together.

        They form an asymptotic confidence sequence, from a Gaussian mixture of martingales.

        Parameters
        ----------
        planned_rows : float, default=2000
            The sample size at which the intervals are closest to the pointwise ones. It must be
            the same at every look.

        Returns
        -------
        Inference
        """
        number("planned_rows", planned_rows, "[1, inf)")
        if self._findings.sample.forgets:
            raise ValueError("A stream that forgets has no fixed target for a confidence sequence.")
        surprise = -2 * math.log(1 - self.level)
        information = (surprise + math.log1p(surprise)) * self.n_samples / planned_rows
        multiple = math.sqrt((surprise + math.log1p(information)) * (1 + 1 / information))
        pvalue = wald.mixture_pvalue(intervals.normal_scores(self._debiased) ** 2, 1, information)
        return self._with_intervals("sequential", multiple, pvalue, information)

    @property
    def _debiased(self) -> Debiased:
        return self._findings.debiased

    def _with_intervals(
        self, kind: str, multiple: float, pvalue: Floats, information: float = 0.0
    ) -> Self:
        if (findings := self._findings).kind != "pointwise":
            raise ValueError(f"These intervals are already {findings.kind}.")
        return type(self)(
            findings._replace(kind=kind, multiple=multiple, pvalue=pvalue, information=information)
        )

    def _row(self, place: Any) -> Row:
        cells = (getattr(self, field)[place].item() for field in Row._fields[1:])
        return Row(self.feature_names[place], *cells)

    def _locate(self, features: Any) -> Indices:
        findings = self._findings
        return select_features(features, len(self), findings.names, wholes=findings.synonyms)

    def _identified(self, index: Indices) -> Indices:
        for place in index[~self._debiased.identified[index]]:
            raise ValueError(
                f"Feature {self.feature_names[place]!r} is not identified ({self.status[place]}). "
                "Leave it out."
            )
        return index

    def _trusted(self) -> Mask:
        return np.isin(self.status, TRUSTED)

    def _most_significant(self, count: int) -> Indices:
        return np.lexsort((-intervals.normal_scores(self._debiased)[:-1], ~self._trusted()))[:count]

    def _warning_notes(self) -> list[str]:
        return [f"Warning: {text}" for text in self.warnings]

    def _table(self) -> tables.Printout:
        findings, shown = self._findings, np.arange(len(self))
        title = (
            f"Debiased estimates of {tables.target_words(findings)}"
            f"{', in standard deviations' * findings.standardized}, "
            f"{tables.level_words(findings, findings.kind)}"
        )
        notes = [*self._warning_notes(), *tables.explain(findings, self.feature_names, self.status)]
        if findings.predicts and findings.kind == "pointwise" and not self.select(fdr=0.1).size:
            notes.append(
                "No single feature is found at a false discovery rate of 0.1, though the features "
                "clearly predict the label. They may be near copies of one another, and "
                "SmoothedSVC.hierarchical_test finds sets of those."
            )
        if len(self) > tables.MAX_ROWS:
            shown = self._most_significant(tables.SHOWN_ROWS)
            notes.insert(0, tables.left_out(len(self), "features"))
        rows = [*map(self._row, shown), self.intercept]
        cells = [
            [row.name, *numbers, tables.pvalue_cell(row.pvalue), row.status]
            for row, numbers in zip(
                rows, tables.number_cells(row[1:5] for row in rows), strict=True
            )
        ]
        return tables.Printout(title, tables.HEADINGS, cells, notes)


# What `infer` returns. With more than two classes it is a dict of results, which Any stands for:
# editors then complete an Inference's names, and type checkers allow both uses.
Inferences: TypeAlias = Inference | Any
