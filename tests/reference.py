"""The default method in plain NumPy, written from docs/method.md, whose names it uses.

It takes unweighted, independent rows with an intercept and the Gaussian kernel, and no wild cells
or one-sided features.
"""

from types import SimpleNamespace as Record

import numpy as np
from oracles import penalised_column, with_ones
from scipy.optimize import minimize
from scipy.stats import norm

BANDWIDTH, NOISE, SCAD, TALL, LARGEST_DELTA, REMAINDER = 0.5, 0.75, 3.7, 7, 0.45, 0.1
SHORT, TEST_PENALTY, FACTOR_RIDGE, WINDOW, ENOUGH, CLEAR = 500, 1.1, 2, 0.04, 20, 3


def terms(u, h, a=0):
    """The score, sharpened by a, and the curvature."""
    c = norm.pdf((1 - u) / h) / h
    return norm.cdf((1 - u) / h) + a * (1 - u) * c, c


def lasso(Z, y, h, penalty, start, H=0, slope=0):
    """Minimises the summed loss, plus b'Hb / 2 + slope'b, plus the penalty."""
    H, free, unit = H + np.zeros((start.size,) * 2), np.isfinite(penalty), np.sqrt(len(y))
    penalty = np.tile(np.where(free, penalty, 0), 2)

    def objective(parts):
        b = np.subtract(*np.split(parts / unit, 2))
        u = y * (Z @ b)
        psi, c = terms(u, h)
        value = np.sum((1 - u) * psi + h * h * c) + b @ (H @ b / 2 + slope) + penalty @ parts / unit
        gradient = H @ b + slope - (y * psi) @ Z
        return value, (np.append(gradient, -gradient) + penalty) / unit

    bounds = [(0, None if own else 0) for own in np.tile(free, 2)]
    parts, options = unit * np.maximum(np.append(start, -start), 0), {"ftol": 1e-15, "gtol": 1e-7}
    found = minimize(objective, parts, jac=True, bounds=bounds, options=options)
    return np.subtract(*np.split(found.x / unit, 2))


def margin_sums(Z, psi, c):
    """Step 1: each feature's sums, from rows with these scores and curvatures."""
    centre = np.append(c @ Z[:, :-1] / c.sum(), 0)
    d = Z - centre
    H, V, fourth = c @ d**2, psi**2 @ d**2, c**2 @ d**4
    r2 = fourth / (c**2 @ d**2)
    excess = max(len(centre[:-1]) * V[-1] / H[-1] ** 2, 1)
    leverage = len(centre[:-1]) / H[-1] / excess
    own = Record(centre=centre, H=H, V=V, m=H**2 / fourth, r2=r2, sigma=np.sqrt(V + r2))
    return Record(**vars(own), L=leverage, v=leverage * V[-1] / H[-1])


def sparsity(own, tall):
    return np.clip(tall - own.m[-1] / (own.m.size - 1), 0, 1)


def advance(Z, y, at, h0, omega, widen=True, past=None):
    """Step 2: one round. `past` has a stream's earlier rows, as they were summarised."""
    own, n, p = at.own, len(y) + (len(past.psi) if past else 0), Z.shape[1] - 1
    noise = NOISE * np.sqrt(np.log(p)) * own.sigma
    t = np.abs(at.b) * own.H / noise
    tau2 = 2 * omega * np.minimum(t[:-1], 1).sum() * at.s / (n * at.c**2)
    h = np.sqrt(h0**2 + widen * min(tau2, 1))
    penalty = omega * noise * np.clip((SCAD - t) / (SCAD - 1), 1 / SCAD, 1)
    penalty = np.append(np.maximum(penalty, norm.cdf(-CLEAR) * np.sqrt(own.r2))[:-1], 0)
    H = slope = 0
    if past:
        hold = np.append((np.sqrt(own.r2) * np.vstack([past.Z, Z]).std(axis=0))[:-1], 0)
        H, slope = (past.Z.T * past.c) @ past.Z + np.diag(hold), past.slope - hold * at.b
    b = lasso(Z, y, h, penalty, at.b, H, slope)
    own = sums_at(Z, y, b, h, past)
    t = np.abs(b) * own.H / (NOISE * np.sqrt(np.log(p)) * own.sigma)
    error = np.minimum(t, 1) * (own.sigma / own.H) ** 2
    s, c = own.V[-1] / n, own.H[-1] / n
    return Record(b=b, h=h, h0=h0, omega=omega, own=own, error=error, s=s, c=c)


def sums_at(Z, y, b, h, past=None):
    rows = Z, *terms(y * (Z @ b), h)
    earlier = (past.Z, past.psi, past.c) if past else [own[:0] for own in rows]
    return margin_sums(*map(np.concatenate, zip(earlier, rows, strict=True)))


def takes_hinge(Z, y, at):
    X = Z[:, :-1]
    piled = np.minimum(X.max(0) - X.mean(0), X.mean(0) - X.min(0)) <= X.std(0) * (1 + 1e-6)
    saved = 1 - np.outer([-1, 1], y) - np.maximum(1 - y * (Z @ at.b), 0)
    gain = saved.sum(axis=1) - np.count_nonzero(at.b) * at.own.V[-1] / at.own.H[-1]
    return not piled.any() and np.all(gain > CLEAR * np.linalg.norm(saved, axis=1))


def smoothing(hinge, n, p):
    return (5 * np.log(p) / n) ** 0.25 if hinge else BANDWIDTH


def expand(Z, y):
    """Step 2: the four rounds, and the target."""
    n, square = len(y), np.append(Z[:, :-1].var(axis=0), 1)
    first = Record(H=n * square, V=n * square, m=0 * square + n / ENOUGH, r2=square)
    at = Record(b=0 * square, s=1, c=1, own=Record(**vars(first), sigma=np.sqrt((n + 1) * square)))
    for _ in range(2):
        at = advance(Z, y, at, BANDWIDTH, sparsity(at.own, 2 * TALL), widen=False)
    hinge, omega = takes_hinge(Z, y, at), sparsity(at.own, TALL)
    for _ in range(2):
        at = advance(Z, y, at, smoothing(hinge, n, square.size - 1), omega)
    return at, hinge


def summarise(Z, y, at, hinge, past=None, fitted=True, lasting=False):
    """Step 3: the rows, each with its terms at the point, after those of the past."""
    u, a = y * (Z @ at.b), hinge * (at.h0 / at.h) ** 2 / 2
    (psi, c), left_out = terms(u, at.h, a), u
    if fitted:
        H = (Z.T * c) @ Z + ((past.Z.T * past.c) @ past.Z if past else 0)
        S = np.append(np.flatnonzero(at.b[:-1]), -1)
        lever = np.sum(Z[:, S] * np.linalg.solve(H[S][:, S], Z[:, S].T).T, axis=1)
        left_out = u - lever * terms(u, at.h)[0] / (1 - np.minimum(lever * c, 0.95))
    if lasting:
        c = c / np.sqrt(1 + np.maximum((Z - at.own.centre) ** 2 @ at.error - 1, 0) / at.h**2)
    A = -(1 - at.omega) * (y * c * (1 - u) / at.h**2) @ Z
    sums = {"slope": -(y * (psi + c * u)) @ Z, "A": A, "B": -(y * c * psi) @ Z}
    sums["C"] = -at.own.v / 2 * A
    rows = {"Z": Z, "psi": terms(left_out, at.h, a)[0], "c": c, "b": at.b + 0 * Z}
    if past:
        sums = {name: own + vars(past)[name] for name, own in sums.items()}
        rows = {name: np.concatenate([vars(past)[name], own]) for name, own in rows.items()}
    return Record(**sums, **rows)


def directions(Z, c, delta, rows):
    """Step 3: the columns for the centred Hessian at a unit diagonal, as coefficients on Z."""
    centre = c @ Z[:, :-1] / c.sum()
    D = Z[:, :-1] - centre
    unit = np.sqrt(c @ D**2)
    R = (D.T * c) @ D / np.outer(unit, unit)
    columns = [penalised_column(R, j, own, np.ceil(rows / 2) + 1) for j, own in enumerate(delta)]
    theta = np.array([column / (1 - reached) for column, reached in columns]) / np.outer(unit, unit)
    return np.column_stack([theta, -theta @ centre])


def debias(rows, at):
    """Steps 3 and 4: each feature's estimate, and its variance at zero and at the estimate."""
    Z, c, b, omega, p = rows.Z, rows.c, at.b, at.omega, at.b.size - 1
    own, H = margin_sums(Z, rows.psi, c), (Z.T * c) @ Z
    common, m = min(NOISE * np.sqrt(np.log(p) / own.m[-1]), LARGEST_DELTA), own.m[:-1]
    theta = directions(Z, c, omega * np.maximum(common, LARGEST_DELTA / np.sqrt(m)), own.m[-1])
    g, bias = rows.slope + H @ b, own.v * rows.A + (1 - omega) * own.L * rows.B + rows.C
    centred = np.append(b[:-1], -b @ own.centre)
    size = centred @ H @ centred
    kappa = 1 / (1 + max(centred @ bias / max(size, own.v * c.sum()), -0.5))
    estimate = b[:-1] - theta @ (g + kappa * bias)
    sandwich = kappa**2 * (theta @ Z.T) ** 2 @ rows.psi**2

    def stale(move):
        return move * np.log1p(move * np.maximum(own.r2 - 3 * own.H / c.sum(), 0)[:-1] / at.h**2)

    indicator = np.array([np.unique(x).size == 2 for x in Z.T[:-1]])
    precision = np.sum(theta @ H * theta, axis=1)
    inflation = np.maximum(precision * own.H[:-1], 1)
    dilution = np.where(indicator, inflation, 1)
    doubt = 2 / np.maximum(m / dilution, 2)
    at_zero = sandwich + own.r2[:-1] * precision**2 * dilution / inflation / 2
    at_zero += stale((1 - omega) * doubt * sandwich * ~indicator)
    travel = c @ (Z * (rows.b - b)) ** 2 / (c @ Z**2)
    unit = max(size, at.own.v * c.sum())
    gamma = max(-centred @ rows.A, 0) / unit
    moved = min(gamma * travel @ own.H / c.sum(), max(2 * centred @ rows.C, 0) / unit)
    tested = np.minimum(estimate**2, CLEAR**2 * sandwich)
    at_zero += 2 * sandwich * (gamma * tested * own.r2[:-1] / 3 + moved)
    step = min(abs(centred @ g) / size, 1) if size else 1
    relative = REMAINDER * omega * (step**2 + 2 * np.log(p) / (len(c) * at.s)) + doubt**2
    move = travel[:-1] + omega * (b[:-1] != 0) * ((estimate - b[:-1]) ** 2 + sandwich)
    variance = at_zero + np.minimum(relative, 1) * estimate**2
    return estimate, at_zero, variance + stale(np.minimum(move, estimate**2))


def score_test(Z, y, hinge):
    """Step 5."""
    (n, p), h, b = Z[:, :-1].shape, np.hypot(0 if hinge else BANDWIDTH, 1), np.zeros(Z.shape[1])
    for _ in range(3):
        penalty = TEST_PENALTY * np.sqrt(np.log(p)) * sums_at(Z, y, b, h).sigma
        b = lasso(Z, y, h, penalty := np.append(penalty[:-1], 0), b)
    delta = min(2 * np.sqrt(np.log(p) / n), LARGEST_DELTA)
    theta = directions(Z, np.ones(n), np.full(p, delta), n)
    A = (Z - Z.mean(axis=0))[:, :-1] / Z[:, :-1].std(axis=0)
    kernel = A @ A.T / n + FACTOR_RIDGE * (1 + np.sqrt(p / n)) ** 2 * np.eye(n)
    for j, r in enumerate(np.linalg.solve(kernel, Z @ theta.T).T):
        without = np.where(np.arange(p + 1) == j, np.inf, penalty)
        psi, c = terms(y * (Z @ (lasso(Z, y, h, without, 0 * b) if b[j] else b)), h)
        r = r - r @ c / c.sum()
        yield r @ (y * psi) / np.sqrt(r**2 @ (psi**2 + 2 * c * (psi @ psi) / c.sum()) / 3)


def conclude(estimate, at_zero, variance, z, hinge):
    """Step 6: 95% intervals, as the roots of (t - estimate)^2 = q^2 times the variance at t."""
    q, size = norm.ppf(0.975), np.abs(estimate)
    relative = (variance - at_zero) / size**2

    def ends(centre):
        middle = centre * (1 + q**2 * relative / 2)
        half = np.sqrt(middle**2 - centre**2 + q**2 * at_zero)
        return np.where(middle > half, middle - half, centre - q * np.sqrt(at_zero)), middle + half

    (near, far), alone = ends(size), ends(np.abs(z) * np.sqrt(at_zero))[0]
    near = np.minimum(np.clip(near, *np.sort([alone / 2, 2 * alone], axis=0)), size)
    lower, upper = np.sort(np.sign(estimate) * [near, far], axis=0)
    table = {"estimate": estimate, "stderr": np.sqrt(variance), "lower": lower, "upper": upper}
    return Record(**table, z=z, target="hinge" if hinge else "smoothed")


def score_share(at, n):
    return at.omega * np.clip(2 - n / SHORT, 0, 1)


def offline(X, y):
    Z = with_ones(X)
    at, hinge = expand(Z, y)
    estimate, at_zero, variance = debias(summarise(Z, y, at, hinge), at)
    z = wald = estimate / np.sqrt(at_zero)
    if share := score_share(at, len(y)):
        z = wald + share * (np.array(list(score_test(Z, y, hinge))) - wald)
        z = np.where(z * wald > 0, z, np.sign(wald) * np.minimum(np.abs(z), np.abs(wald)))
    return conclude(estimate, at_zero, variance, z, hinge)


def streamed(X, y, batch):
    """Step 7, for a shuffled stream that outlasts its warm-up, in batches of up to its length."""
    Z, n, examined, unseen = with_ones(X), 0, 0, 0
    while True:
        n, least = n + batch, np.clip(TALL * X.shape[1], SHORT, 2 * SHORT)
        if n >= min(max(least, examined * (1 + 2 * WINDOW)), 4 * SHORT):
            (at, hinge), examined = expand(Z[:n], y[:n]), n
            if n >= 4 * SHORT or (hinge and not score_share(at, n)):
                break
    past = summarise(Z[:n], y[:n], at, hinge, lasting=True)
    for end in range(n + batch, len(y) + 1, batch):
        rows, before, unseen = (Z[end - batch : end], y[end - batch : end]), at, unseen + batch
        if moves := unseen >= WINDOW * end:
            start = Record(b=at.b, s=at.s, c=at.c, own=sums_at(*rows, at.b, at.h, past))
            given = smoothing(hinge, end, X.shape[1]), sparsity(start.own, TALL)
            at, unseen = advance(*rows, start, *given, past=past), 0
        fitted = moves and batch >= WINDOW * end / 2
        past = summarise(*rows, at if fitted else before, hinge, past, fitted, lasting=True)
    estimate, at_zero, variance = debias(past, at)
    return conclude(estimate, at_zero, variance, estimate / np.sqrt(at_zero), hinge)
