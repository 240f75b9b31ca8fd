"""The estimator for a data set in memory."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from fastsvm._core.arrays import Floats, Indices
from fastsvm._debiasing.gather import gather_statistics
from fastsvm._debiasing.methods import method_of
from fastsvm._debiasing.statistics import Statistics
from fastsvm._estimators import cautions
from fastsvm._estimators.base import BaseSmoothedSVC
from fastsvm._estimators.hierarchy import find_sets
from fastsvm._estimators.online import OnlineSmoothedSVC, fold_count, require_stream_memory
from fastsvm._estimators.parameters import check_parameters
from fastsvm._estimators.report import Query
from fastsvm._estimators.solving import pose_problems, require_fit_memory, solve_problems
from fastsvm._estimators.splits import calibrate_on_folds, make_folds
from fastsvm._fitted import Model, Tally
from fastsvm._fitting.fit import Fit, recall
from fastsvm._fitting.multiclass import Coding
from fastsvm._fitting.problem import Solvable
from fastsvm._hierarchy.tree import require_tree_memory
from fastsvm._inputs.data import Given, GivenInPlace
from fastsvm._inputs.kinds import Features, TableLike
from fastsvm._inputs.labels import encode, find_classes
from fastsvm._inputs.scalars import number
from fastsvm._results.inference import Inferences
from fastsvm._results.scorer import Scorer
from fastsvm._results.sets import FeatureSets
from fastsvm._runtime.threads import Workers
from fastsvm._storage.pickles import public
from fastsvm._storage.schema import linear_part
from fastsvm._streaming.warmup import hand_over


@public()
class SmoothedSVC(BaseSmoothedSVC):
    """A sparse linear SVM with a smoothed hinge loss, and confidence intervals for its weights.

    Parameters
    ----------
    alpha : float, "auto" or "cv", default="auto"
        The strength of the penalty, the paper's lambda. "auto" and "cv" both cross-validate it.
    loss : {"hinge", "logistic"}, default="hinge"
        Under the logistic loss the coefficients are log odds ratios, ``predict_proba`` needs no
        calibration, and `bandwidth`, `kernel`, `target` and `method` must keep their defaults.
    bandwidth : float or "auto", default="auto"
        The smoothing bandwidth h; "auto" is ``(5 log(p) / n) ** 0.25``.
    method : {"corrected", "published"}, default="corrected"
        The interval method of ``infer``. "published" follows the paper; "corrected" adds
        finite-sample corrections, so that the intervals reach their nominal coverage.
    target : {"auto", "hinge", "smoothed"}, default="auto"
        What the intervals cover: the population minimiser of the hinge loss, or of the smoothed
        loss at a fixed bandwidth, which is `bandwidth` if that is a number and else 0.5. "auto"
        takes the hinge unless its minimiser may have no Hessian, as with indicators or counts among
        the features. The published method always takes the hinge.
    target_ridge : float, default=0.0
        Adds ``target_ridge / 2`` times the squared norm of the standardised coefficients to the
        mean loss that defines the target, which keeps the target finite for separable classes.
        Above 0 the target is the smoothed one. It does not change ``coef_``.
    kernel : {"gaussian", "logistic", "uniform", "epanechnikov"}, default="gaussian"
        The kernel that the hinge loss is convolved with.
    penalty : {"l1", "elasticnet", "scad", "mcp"}, default="l1"
        The penalty of ``coef_``.
    l1_ratio : float, default=0.5
        The lasso's share of the elastic net.
    gamma : float, optional
        The concavity of SCAD (3.7 by default) or MCP (3).
    penalty_factor : array or dict, optional
        Multiplies each feature's penalty. Give a number for each column of X or for each feature,
        or a dict by feature or term name, in which the rest get 1. Zero means no penalty.
    bounds : dict, optional
        Maps a column or feature to limits ``(low, high)`` on its ``coef_``, in the units of X,
        with None for no limit. The intervals do not assume the bounds.
    standardize : bool, default=True
        Penalise each feature in units of its standard deviation.
    fit_intercept : bool, default=True
        The intercept is never penalised.
    class_weight : dict or "balanced", optional
        Multiplies each class's loss. It changes what is estimated, but does not count as
        repeated rows.
    weight_type : {"frequency", "sampling"}, default="frequency"
        Whether `sample_weight` counts repeats of a row, or is a survey weight whose scale has no
        effect.
    categorical : sequence of int or str, optional
        Columns to treat as categorical, such as integer codes, besides a frame's text columns.
    formula : str, optional
        The terms, as the right-hand side of a formula over the columns of X: ``+``, ``-``, ``*``,
        ``:``, ``.``, backticks, ``C(x)``, ``bs(x, df=4)``, ``log(x)``, ``log1p(x)`` and
        ``I(x**2)``. By default each column is a term. It needs formulaic.
    probability : bool, default=False
        Offer ``predict_proba`` under the hinge, calibrated on held-out scores.
    multi_class : {"ovr", "ovo"}, default="ovr"
        One-versus-rest or one-versus-one, for more than two classes.
    cv : int, splitter or iterable of splits, default=5
        A number means stratified folds, shuffled with a fixed seed, that keep groups whole.
    scoring : {"loss", "hinge", "error", "auc"}, default="loss"
        The held-out score that chooses alpha; "loss" is the loss that is fitted.
    selection : {"min", "1se"}, default="min"
        The best alpha, or the largest within one standard error of it.
    solver : {"newton", "fista"}, default="newton"
        FISTA is the paper's, and slower.
    tol : float, default=1e-6
        The bound on the largest violation of the KKT conditions.
    max_iter : int, default=10000
        The most Newton or FISTA steps in one solve.
    n_jobs : int, optional
        Threads; by default every core that the process may use. The result does not depend on it.
    verbose : bool, default=False
        Show progress bars.

    Notes
    -----
    A column may become several features, and ``coef_`` has an entry for each feature.
    scikit-learn's SelectFromModel and RFE need one for each column, so give them complete numeric
    data and no formula. To choose among whole columns, use ``infer(X, y).terms()``.

    Examples
    --------
    >>> import fastsvm
    >>> X, y, _ = fastsvm.datasets.make_simulation(1000, 50, random_state=0)
    >>> model = fastsvm.SmoothedSVC().fit(X, y)
    >>> model.infer(X, y).select(fwer=0.01).tolist()
    ['x0', 'x1', 'x2', 'x3', 'x4']
    """

    def fit(
        self,
        X: TableLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the penalised model.

        Parameters
        ----------
        X : array, sparse array or data frame of shape (n_samples, n_features)
            A pandas, polars or Arrow frame may have text, categories, dates and missing values.
        y : array of shape (n_samples,)
            Labels, of two or more classes.
        sample_weight : array of shape (n_samples,), optional
            Counts of repeats, or survey weights; see `weight_type`.
        groups : array of shape (n_samples,), optional
            A label for each row. Rows of one group may depend on one another, and stay in one fold.

        Returns
        -------
        self
        """
        given, params = GivenInPlace(X, y, sample_weight, groups), self._parameters()
        data = given.first(params).require_rows()
        coding = Coding(find_classes(data.live_labels()), self.multi_class == "ovo")
        require_fit_memory(data, len(coding.problems()), params)
        settings = check_parameters(params, data.columns, streaming=False)
        codes = encode(data.labels, coding.classes, data.weight)
        tally = Tally.of(data, codes, coding.classes.size)
        model = Model(params, settings, coding, data.columns, tally)

        with data, self._workers() as workers:
            folded = settings.cross_validate or settings.probability
            folds = make_folds(params["cv"], data, codes, groups) if folded else []
            model, points, crushed = solve_problems(model, data, codes, folds, workers)
            if settings.probability:
                model = model._replace(
                    calibration=calibrate_on_folds(model, points, folds, data, codes)
                )
            self._finish_fit(model, crushed, partial(cautions.labels_given, data=data))
        return self

    def infer(
        self,
        X: TableLike,
        y: ArrayLike,
        *,
        features: Features | None = None,
        level: float = 0.95,
        delta: float | Literal["auto", "cv"] = "auto",
        precision: Literal["auto", "clime"] = "auto",
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        feature_names: ArrayLike | None = None,
    ) -> Inferences:
        """Estimate each coefficient without the penalty's bias, with a confidence interval.

        Parameters
        ----------
        X, y
            The training data again, since a model keeps no rows. Other data is refused.
        features : sequence of int or str, optional
            The features to report; all by default. A term's name stands for all its features.
        level : float, default=0.95
            The confidence level.
        delta : float, "auto" or "cv", default="auto"
            CLIME's bound on ``|H @ theta - e_j|_inf``, where theta approximates column j of the
            inverse Hessian. "auto" is a rule, or cross-validation under ``method="published"``.
        precision : {"auto", "clime"}, default="auto"
            "auto" meets that bound by the fastest method, and "clime" solves the linear programme.
        sample_weight : array of shape (n_samples,), optional
            As in ``fit``.
        groups : array of shape (n_samples,), optional
            Makes the intervals cluster-robust. A model that was fitted with groups needs them.
        feature_names : sequence of str, optional
            A name for every column, such as a vectoriser's ``get_feature_names_out()``.

        Returns
        -------
        Inference
            With more than two classes, a dict of them by label, or by pair of labels.

        Examples
        --------
        >>> import fastsvm
        >>> X, y, truth = fastsvm.datasets.make_simulation(1000, 50, random_state=0)
        >>> row = fastsvm.SmoothedSVC().fit(X, y).infer(X, y, features=["x0"])["x0"]
        >>> bool(row.lower < truth[0] < row.upper)
        True
        """
        model, given = self._fitted(), GivenInPlace(X, y, sample_weight, groups)

        def gather(workers: Workers) -> Iterator[Statistics]:
            for problem, fit in self._recalled(model, given, workers):
                expanded = method_of(model.settings).expand(problem, fit, None, workers)
                yield gather_statistics(expanded, workers)

        query = Query.of(model, features, level, delta, precision, feature_names)
        return query.answer(gather, self._workers())

    def hierarchical_test(
        self,
        X: TableLike,
        y: ArrayLike,
        fwer: float = 0.05,
        *,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        feature_names: ArrayLike | None = None,
    ) -> FeatureSets | Any:
        """Find the smallest sets of features of which at least one matters.

        Among highly correlated features, none may be significant alone although the set is. The
        sets tested are the nodes, of up to 50 features, of a clustering tree built from X alone.
        Its leaves are the terms, tested as in ``infer``. The tree takes 4 bytes per pair of terms.

        Parameters
        ----------
        X, y, sample_weight, groups, feature_names
            As in ``infer``.
        fwer : float, default=0.05
            The family-wise error rate: a bound on the chance of reporting any set whose
            coefficients are all zero.

        Returns
        -------
        FeatureSets
            With more than two classes, a dict of them by label, or by pair of labels.
        """
        model, given = self._fitted(), Given(X, y, sample_weight, groups)
        number("fwer", fwer, "(0, 1)")
        if model.settings.method != "corrected":
            raise ValueError("hierarchical_test needs the default method, method='corrected'.")
        require_tree_memory(
            model.columns.n_columns if model.columns.is_plain else len([*model.columns.spans()])
        )
        query = Query.of(model, None, 0.95, "auto", "auto", feature_names)
        with self._workers() as workers:
            each = zip(model.coding.problems(), self._recalled(model, given, workers), strict=True)
            results = [find_sets(query, pair, *posed, fwer, workers) for pair, posed in each]
        return query.deliver(results)

    def to_online(
        self,
        X: TableLike,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        forgetting: float = 1.0,
    ) -> OnlineSmoothedSVC:
        """Start a stream from this fit.

        Parameters
        ----------
        X, y, sample_weight, groups
            The training data again, which decide the stream's target. It summarises them, or keeps
            them as its warm-up if they are wide and under 1,000 rows.
        forgetting : float, default=1.0
            As in OnlineSmoothedSVC.

        Returns
        -------
        OnlineSmoothedSVC
        """
        model, given = self._fitted(), Given(X, y, sample_weight, groups)
        if groups is not None and not model.tally.groups.size:
            model = model._replace(tally=model.tally._replace(groups=self._groups(model, given)))
        params = {**model.params, "forgetting": forgetting, "new_levels": "error"}
        settings = check_parameters(params, model.columns, streaming=True)
        folds = fold_count(params["cv"])
        require_stream_memory(model, folds)
        with self._workers() as workers:
            posed = self._recalled(model._replace(params=params | {"cv": folds}), given, workers)
            parts = [hand_over(problem, fit, folds, workers) for problem, fit in posed]
        online = OnlineSmoothedSVC(**params)
        online._publish(model._replace(params=params, settings=settings, parts=tuple(parts)))
        return online

    def _problems(self, model: Model, given: Given, workers: Workers) -> Iterator[Solvable]:
        """The binary problems that were fitted, given their rows again."""
        data = given.again(model.columns, type(self).__name__).require_rows()
        codes = encode(data.labels, model.coding.classes, data.weight)
        folds = cache(partial(make_folds, model.params["cv"], data, codes, given.groups))
        with data:
            yield from pose_problems(model, data, codes, folds, workers)

    def _groups(self, model: Model, given: Given) -> Floats:
        """The sample of group hashes that `fit` would have kept, had it been given the groups."""
        data = given.again(model.columns, type(self).__name__)
        classes = model.coding.classes
        return Tally.of(data, encode(data.labels, classes, data.weight), classes.size).groups

    def _recalled(
        self, model: Model, given: Given, workers: Workers
    ) -> Iterator[tuple[Solvable, Fit]]:
        """Yield each binary problem and its fit, after checking that these are the training
        rows."""
        if model.tally.groups.size and given.groups is None:
            raise ValueError(
                "The model was fitted with groups, so its rows are not independent. Pass the same "
                "groups= here."
            )
        for part, problem in zip(model.parts, self._problems(model, given, workers), strict=True):
            recall(part, problem)
            yield problem, part.fit

    def _finish_fit(self, model: Model, crushed: Indices, labels_given: Any) -> None:
        """Warn, and only then store the model, so that a warning raised as an error changes
        nothing."""
        scorer = Scorer._of(linear_part(model))
        cautions.warn_unconverged([part.fit for part in model.parts])
        cautions.warn(cautions.doubt_weights(model))
        cautions.warn(cautions.doubt_labels(model))
        cautions.warn(cautions.doubt_crushed(model, crushed))
        cautions.warn(cautions.doubt_use(model, partial(labels_given, scorer)))
        self._model, self._latest = model, [(model, scorer)]
