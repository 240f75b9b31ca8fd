"""A Dask graph cut into jobs of several blocks each, since scheduling has a cost per task."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from dask.core import get, get_dependencies, istask, toposort

_MOST, _LEAST_JOBS = 8, 64  # up to 8 blocks in a job, so long as 64 jobs remain


class Job(NamedTuple):
    """Some consecutive blocks. `inputs` are the keys of the outer graph that their tasks need."""

    first: int
    blocks: list[tuple[Hashable, dict[Hashable, Any]]]  # each one's key and tasks
    inputs: list[Hashable]

    def compute(self, values: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Each block's place and value, one at a time, given the values of the inputs."""
        known = {key: (_Constant(x),) for key, x in zip(self.inputs, values, strict=True)}
        for place, (key, tasks) in enumerate(self.blocks, self.first):
            yield place, get(tasks | known, [key])[0]


class _Constant:
    """A task that gives a value, which Dask then does not search for keys."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Any:
        return self.value


def cut_into_jobs(
    graph: Mapping[Hashable, Any], keys: Sequence[Hashable]
) -> tuple[dict[Hashable, Any], list[Job]]:
    """Return the graph that the scheduler still sees, and the jobs. If blocks share any task, as
    after a shuffle, the whole graph stays. Persisted data stays too, so that its job runs on the
    worker that holds it."""
    needs = {key: get_dependencies(graph, key) for key in graph}
    owner = {key: place for place, key in enumerate(keys)}
    own: list[dict[Hashable, Any]] = [{} for _ in keys]
    inputs: list[list[Hashable]] = [[] for _ in keys]
    for key in reversed(toposort(graph, dependencies=needs)):
        if (place := owner.get(key)) is None:
            continue
        if any(owner.setdefault(other, place) != place for other in needs[key]):
            return dict(graph), [Job(k, [(key, {})], [key]) for k, key in enumerate(keys)]
        if needs[key] or istask(graph[key]):
            own[place][key] = graph[key]
        else:
            inputs[place].append(key)
    step = 1 if any(inputs) else min(max(len(keys) // _LEAST_JOBS, 1), _MOST)
    blocks = list(zip(keys, own, strict=True))
    jobs = [Job(k, blocks[k : k + step], inputs[k]) for k in range(0, len(keys), step)]
    return {key: graph[key] for some in inputs for key in some}, jobs
