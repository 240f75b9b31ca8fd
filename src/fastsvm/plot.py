"""Pictures of results. Each function draws on an Axes, or makes one, and returns it.

Needs matplotlib, which the ``plot`` extra installs.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from fastsvm._core.vector import KERNELS, smoothed_hinge
from fastsvm._debiasing.debias import TRUSTED
from fastsvm._hierarchy.sets import LARGEST
from fastsvm._inputs.kinds import Features, TableLike
from fastsvm._inputs.scalars import number
from fastsvm._inputs.selection import default_names, select_features
from fastsvm._inputs.values import level_name
from fastsvm._results import derived, rowwise
from fastsvm._results.inference import Inference
from fastsvm._results.sets import FeatureSets
from fastsvm._results.tables import printable, pvalue_cell

if TYPE_CHECKING:
    from fastsvm._estimators.path import Path

try:
    from matplotlib.axes import Axes
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
except ImportError:
    raise ImportError("fastsvm.plot needs matplotlib: pip install matplotlib") from None

__all__ = [
    "coefficient_path",
    "curve",
    "cv_curve",
    "intervals",
    "loss",
    "odds_ratios",
    "trajectories",
    "tree",
]

_NAMED_CURVES, _GRID, _NEIGHBOURS = 8, 60, 2


def intervals(
    result: Inference,
    *,
    features: Features | None = None,
    top: int = 20,
    standardized: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forest plot.

    Intervals that exclude zero are coloured, and a one-sided one ends in an arrow. A row that
    cannot be trusted is hollow and marked.

    Parameters
    ----------
    result : Inference
    features : sequence of int or str, optional
        The rows to show; by default the most significant.
    top : int, default=20
        How many of the most significant rows to show, if `features` is not given.
    standardized : bool, default=False
        Show each coefficient per standard deviation of its feature, so that sizes are comparable.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    result = result.standardized() if standardized else result
    return _forest(result, features, top, ax, "debiased coefficient", lambda x: x)


def odds_ratios(
    result: Inference,
    *,
    features: Features | None = None,
    top: int = 20,
    standardized: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forest plot of odds ratios, on a logarithmic axis. It needs the logistic loss.

    Parameters
    ----------
    result, features, top, standardized, ax
        As for ``intervals``.

    Returns
    -------
    Axes
    """
    derived.require_logistic(result._findings, "Odds ratios")
    result = result.standardized() if standardized else result
    ax = _forest(result, features, top, ax, "odds ratio", lambda x: np.exp(np.clip(x, -50, 50)))
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    subs = (1,) if high > 1000 * low else (1, 2, 5)
    ax.xaxis.set_major_locator(LogLocator(subs=subs) if high > 8 * low else MaxNLocator(6))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    return ax


def curve(
    result: Inference,
    X: TableLike,
    column: int | str,
    *,
    scale: Literal["score", "probability"] = "score",
    ax: Axes | None = None,
) -> Axes:
    """Draw a column's fitted curve, with its pointwise band.

    This is a partial dependence plot: the mean over the rows of X, with the column set to each
    value of its range in turn. A categorical column gets an interval for each level.

    Parameters
    ----------
    result : Inference
    X : array or data frame
        The rows to average over.
    column : int or str
    scale : {"score", "probability"}, default="score"
        Probabilities need the logistic loss.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    findings = result._findings
    probability = derived.is_probability(findings, scale)
    joint, design = rowwise.require_joint(findings, "A fitted curve")
    names, population = list(map(str, design.columns.keys())), rowwise.Population(joint, design, X)
    (place,) = select_features([column], len(names), names, "column").tolist()
    if place not in population.columns():
        raise ValueError(f"The formula does not use the column {names[place]!r}.")
    own = rowwise.Varied(population, place)
    grid: Any = own.levels and list(own.levels.places)
    grid = grid or np.linspace(own.values.min(), own.values.max(), _GRID).tolist()
    found = [own.mean_at(value, probability) for value in grid]
    mean, _, *band = derived.linearised(findings, joint, found)
    lower, upper = np.clip(band, 0, 1) if probability else band
    ax = _axes(ax)
    if own.levels:
        ax.errorbar(range(len(grid)), mean, [mean - lower, upper - mean], fmt="o")
        ax.set_xticks(range(len(grid)), [_literal(level_name(level)) for level in grid])
        ax.margins(x=0.2)
    else:
        if own.number.unit == "date":
            grid = np.multiply(grid, 86400e3).astype("M8[ms]")
            ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))  # type: ignore[no-untyped-call]
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        line = ax.plot(grid, mean)[0]
        ax.fill_between(grid, lower, upper, color=line.get_color(), alpha=0.2, linewidth=0)
    unit = " in days" * (own.number.unit == "duration")
    label = f"mean {scale}, with its {100 * result.level:g}% interval"
    ax.set(xlabel=_literal(names[place]) + unit, ylabel=label)
    return ax


def tree(sets: FeatureSets, *, top: int = 8, ax: Axes | None = None) -> Axes:
    """Draw the sets that a hierarchical test found, on their part of its tree.

    Each set is coloured and has its adjusted p-value. A few of its nearest neighbours are grey.

    Parameters
    ----------
    sets : FeatureSets
    top : int, default=8
        How many of the most significant sets to draw.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    number("top", top, "[1, inf)", integer=True)
    names, children, heights, nodes = sets._tree
    count, shown = len(names), dict(zip(nodes[:top], sets, strict=False))
    leaves: list[list[int]] = [[leaf] for leaf in range(count)]
    colour: dict[int, str] = {}
    for first, second in children:  # enough of each node's leaves for any set
        leaves.append((leaves[first] + leaves[second])[:LARGEST])
        for own, other in (first, second), (second, first):
            if own in shown:
                colour |= {leaf: colour.get(leaf, "0.6") for leaf in leaves[other][:_NEIGHBOURS]}
    for place, node in enumerate(shown):
        colour |= dict.fromkeys(leaves[node], f"C{place % 10}")

    # The tree on those leaves alone. Each node has its leaves in order, and where it is drawn.
    order = [[leaf] * (leaf in colour) for leaf in range(count)]
    for first, second in children:
        order.append(order[first] + order[second])
    ax = _axes(ax, height=1.2 + 0.2 * len(colour))
    spot = {leaf: (0.0, float(y), colour[leaf]) for y, leaf in enumerate(order[-1])}
    for node, (pair, height) in enumerate(zip(children, heights, strict=True), count):
        if len(ends := [spot[own] for own in pair if own in spot]) == 2:
            (x0, y0, one), (x1, y1, other) = ends
            shade = one if one == other else "0.6"
            ax.plot([x0, height, height, x1], [y0, y0, y1, y1], color=shade, linewidth=1.5)
            spot[node] = height, (y0 + y1) / 2, shade
        elif ends:
            spot[node] = ends[0]
    for node, own in shown.items():
        x, y, shade = spot[node]
        ax.plot(x, y, "o", color=shade, clip_on=False)
        ax.annotate(
            f"p {pvalue_cell(own.pvalue)}", (x, y), (7, 2), textcoords="offset points", color=shade
        )
    ax.set_yticks(range(len(order[-1])), [_literal(names[leaf]) for leaf in order[-1]])
    ax.set(xlabel="1 - mean |correlation|", xlim=(0, 1.05), ylim=(len(colour) - 0.4, -0.8))
    return ax


def trajectories(
    results: Sequence[Inference],
    *,
    features: Features | None = None,
    times: Sequence[Any] | NDArray[Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw estimates and their bands along a stream.

    A look at which a feature's status is not "ok" leaves a gap.

    Parameters
    ----------
    results : sequence of Inference
        One for each look.
    features : sequence of int or str, optional
        By default all those of the last result.
    times : sequence, optional
        An x value for each result; by default its number of rows.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not len(results):
        raise ValueError("results is empty.")
    x = [result.n_samples for result in results] if times is None else list(times)
    if len(x) != len(results):
        raise ValueError(f"times has {len(x)} entries for {len(results)} results.")
    ax = _axes(ax)
    names, lines = results[-1].feature_names[results[-1]._locate(features)], []
    for name in names:
        rows = [result[name] for result in results]
        bands = [
            (r.estimate, r.lower, r.upper) if r.status == "ok" else (np.nan,) * 3 for r in rows
        ]
        estimate, lower, upper = np.transpose(bands)
        lines += ax.plot(x, estimate)
        ax.fill_between(x, lower, upper, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.legend(lines, [_literal(name) for name in names], frameon=False)
    ax.set(xlabel="rows seen" if times is None else "", ylabel="debiased coefficient")
    return ax


def coefficient_path(
    path: "Path", *, feature_names: Iterable[Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw coefficients against alpha. The first features to enter are coloured and named.

    Parameters
    ----------
    path : Path
        From ``svc_path``.
    feature_names : sequence of str, optional
        By default those of the frame that the path was fitted on.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if feature_names is None:
        feature_names = getattr(path, "feature_names", None)
    order = np.argsort(-path.alphas)
    alphas, coefs = path.alphas[order], path.coefs[order]
    names = default_names(range(coefs.shape[1])) if feature_names is None else list(feature_names)
    if len(names) != coefs.shape[1]:
        raise ValueError(f"feature_names has {len(names)} names for {coefs.shape[1]} features.")
    active = np.flatnonzero(coefs.any(axis=0))
    active = active[np.argsort((coefs[:, active] != 0).argmax(axis=0), kind="stable")]
    first, rest = active[:_NAMED_CURVES], active[_NAMED_CURVES:]
    ax = _axes(ax)
    if rest.size:
        ax.plot(alphas, coefs[:, rest], color="0.8", linewidth=0.6)
    if first.size:
        lines = ax.plot(alphas, coefs[:, first])
        ax.legend(lines, [_literal(str(names[j])) for j in first], frameon=False, loc=(1.02, 0.3))
    ax.set(xlabel="alpha", ylabel="coefficient")
    _falling_log_axis(ax)
    return ax


def cv_curve(results: Mapping[str, Any], *, ax: Axes | None = None) -> Axes:
    """Draw a cross-validation curve with its standard errors.

    Parameters
    ----------
    results : dict
        A model's ``cv_results_`` for alpha, or a result's ``cv_results`` for delta.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not isinstance(results, Mapping):
        raise TypeError(
            "cv_curve takes one cv_results_ or cv_results dict. It is None without "
            "cross-validation, and a list of dicts for more than two classes."
        )
    name = "alpha" if "alpha" in results else "delta"
    values, mean, stderr = results[name], results["mean"], results["stderr"]
    ax = _axes(ax)
    ax.errorbar(values, mean, stderr, fmt="o-", ms=4, ecolor="0.6", label="mean and standard error")
    best = values[mean.argmin()]
    ax.axvline(best, color="0.3", linestyle="--", linewidth=0.8, label=f"least, at {best:.3g}")
    ax.set(xlabel=name, ylabel="held-out score")
    _falling_log_axis(ax)
    ax.legend(frameon=False)
    return ax


def loss(
    bandwidths: Sequence[float] = (0.1, 0.3, 0.6, 1.0),
    *,
    kernel: str = "gaussian",
    ax: Axes | None = None,
) -> Axes:
    """Draw the hinge loss and smoothed ones.

    Parameters
    ----------
    bandwidths : sequence of float, default=(0.1, 0.3, 0.6, 1.0)
        One curve for each.
    kernel : str, default="gaussian"
        As in SmoothedSVC.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if kernel not in KERNELS:
        raise ValueError(f"kernel must be one of {KERNELS}, not {kernel!r}.")
    margin = np.linspace(-1, 3, 401)
    ax = _axes(ax)
    ax.plot(margin, np.maximum(1 - margin, 0), color="black", linewidth=2, label="hinge")
    for bandwidth in bandwidths:
        number("bandwidth", bandwidth, "(0, inf)")
        ax.plot(margin, smoothed_hinge(margin, bandwidth, kernel)[0], label=f"h = {bandwidth:g}")
    ax.set(xlabel="margin", ylabel="loss")
    ax.legend(frameon=False)
    return ax


def _forest(
    result: Inference,
    features: Any,
    top: int,
    ax: Axes | None,
    what: str,
    show: Callable[[Any], Any],
) -> Axes:
    """`show` takes a coefficient to its place on the axis."""
    if features is None:
        number("top", top, "[1, inf)", integer=True)
        chosen = result._most_significant(top)
        features = chosen[np.argsort(-result.estimate[chosen])]
    rows = [result[place] for place in result._locate(features)]
    ax = _axes(ax, height=1 + 0.24 * len(rows))
    ends = np.append(0, [(row.estimate, row.lower, row.upper) for row in rows])
    edges = 1.1 * ends[np.isfinite(ends)].min(), 1.1 * ends[np.isfinite(ends)].max()
    for place, row in enumerate(rows):
        trusted = row.status in TRUSTED
        colour = "C0" if trusted and row.lower > 0 else "C3" if trusted and row.upper < 0 else "0.5"
        if trusted or np.isfinite(row.stderr):
            ax.plot(
                show(np.clip([row.lower, row.upper], *edges)),
                [place] * 2,
                color=colour,
                linewidth=1.8,
            )
        if row.status == "one-sided":
            rises = row.upper == np.inf
            ax.plot(show(edges[rises]), place, "<>"[rises], color=colour, ms=5)
        else:
            ax.plot(
                show(row.estimate),
                place,
                "o",
                color=colour,
                ms=5,
                mfc=colour if trusted else "white",
            )
    labels = [row.name if row.status == "ok" else f"{row.name} ({row.status})" for row in rows]
    ax.set_yticks(range(len(rows)), map(_literal, labels))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.axvline(show(0), color="0.3", linewidth=0.8)
    unit = " per standard deviation" * result._findings.standardized
    ax.set_xlabel(f"{what}{unit}, with its {100 * result.level:g}% interval")
    return ax


def _axes(ax: Axes | None, height: float = 4.0) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def _falling_log_axis(ax: Axes) -> None:
    ax.set_xscale("log")
    ax.xaxis.set_inverted(True)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def _literal(name: str) -> str:
    """Escape a name for matplotlib, which reads text between dollar signs as mathematics."""
    return printable(name).replace("$", r"\$")
