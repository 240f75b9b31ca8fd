"""Timing fastsvm beside a peer: warm, on the same threads, in alternating repeats."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

JOBS = {}


class Match(NamedTuple):
    """Each side lists its forms, such as layouts and settings, of which the fastest is timed."""

    ours: Sequence[Callable]
    peer: str
    theirs: Sequence[Callable]
    check: Callable  # of both sides' results
    threads: int = 1
    per: tuple[int, int] = 1, 1  # how many times one call does the job


def job(name):
    """Registers a function from the data's paths to a Match, or to None if it lacks its data."""
    return lambda function: JOBS.setdefault(name, function)


def clock(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def fastest(forms):
    """The form, its time and its result. The first call may compile, so a short one is repeated."""
    trials = []
    for form in forms:
        seconds, result = clock(form)
        if seconds < 3 or len(forms) > 1:
            seconds, result = clock(form)
        trials.append((form, seconds, result))
    return min(trials, key=lambda trial: trial[1])


def run(match, seconds):
    """Each side's median time for the job, from about this many seconds of repeats."""
    with threadpool_limits(match.threads):
        forms, times, results = zip(*map(fastest, (match.ours, match.theirs)), strict=True)
        match.check(*results)
        del results
        repeats = int(np.clip(seconds / sum(times), 1 + 2 * (sum(times) < 30), 200))
        samples = [[clock(form)[0] for form in forms] for _ in range(repeats)]
    return np.median(samples, axis=0) / match.per
