"""Scoring and tuning on a Dask cluster. This needs the ``dask`` extra."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Unpack
from weakref import WeakKeyDictionary

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._engine.spreading import spreading
from ._estimators.chain import ChainKDE
from ._estimators.kde import BinaryKDE
from ._io.reading import ReadOptions, parsed, query_chunks
from ._utils.lazy import require_extra
from ._utils.types import Floats

__all__ = ["score_array", "score_files", "spread"]

# More blocks than threads, so that a slow or lost worker holds little up.
_BLOCKS_A_THREAD = 4


def score_array(model: BinaryKDE | ChainKDE, X: Any) -> Any:
    """Return a lazy Dask array of `model.score_samples`, for a Dask array or data frame.

    The model is one node of the graph, so each worker receives it once.
    """
    check_is_fitted(model)
    dask, arrays = require_extra("dask", "dask"), require_extra("dask.array", "dask")
    shared = dask.delayed(_Sealed(model), traverse=False)
    if hasattr(X, "map_partitions"):
        # Not map_partitions, which in Dask 2025.1 leaves the model delayed.
        parts = (dask.delayed(_score_block)(part, shared) for part in X.to_delayed())
        return arrays.concatenate([arrays.from_delayed(part, (np.nan,), float) for part in parts])
    return X.rechunk({1: -1}).map_blocks(_score_block, shared, drop_axis=1, meta=np.empty(0))


def score_files(
    model: BinaryKDE | ChainKDE,
    paths: Iterable[str | os.PathLike[str]],
    **options: Unpack[ReadOptions],
) -> Any:
    """Return a lazy Dask data frame of id and log_probability, with a partition for each file.

    The workers read the files, in chunks, so the paths must be valid for them. The options are
    those of `read`; columns are matched to the model by name, and gaps are summed out.
    Rows without ids are numbered across the files. A molecule that fails to parse has no score.
    """
    check_is_fitted(model)
    if isinstance(paths, str | os.PathLike) or not (names := [os.fspath(path) for path in paths]):
        raise ValueError("paths must be a list of one or more files.")
    dask, frames = require_extra("dask", "dask"), require_extra("dask.dataframe", "dask")
    shared = dask.delayed(_Sealed(model), traverse=False)
    parts, start = [], 0
    for name in names:
        scored = dask.delayed(_score_file)(shared, name, _Sealed(options))
        parts.append(dask.delayed(_numbered_from)(scored, start))
        start = dask.delayed(_end_of)(scored, start)
    return frames.from_delayed(parts, meta=_frame(np.empty(0, object), np.empty(0)))


@contextmanager
def spread(client: Any, *, min_pairs: int = 10**7) -> Iterator[None]:
    """Within this block, send pairwise sums to the workers of a `dask.distributed` client.

    That covers the pairs of tuning, of risks and of scoring. Each worker receives the training rows
    once. Sums over fewer than `min_pairs` pairs stay local.
    """
    with spreading(_Workers(client, min_pairs)):
        yield


class _Sealed:
    """Keeps Dask from looking inside a value, or hashing it."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self._token = os.urandom(16).hex()

    def __dask_tokenize__(self) -> str:
        return self._token


def _score_block(block: Any, model: _Sealed) -> Floats:
    return np.asarray(model.value.score_samples(block))


class _Scored(NamedTuple):
    ids: Any
    scores: Floats
    # The rows' numbers in their file, if they have no ids.
    numbers: Any


def _score_file(model: _Sealed, path: str, options: _Sealed) -> _Sealed:
    ids: list[Any] = []
    scores, numbers = [], []
    for table in query_chunks(model.value, [path], options.value):
        ids.append(table.ids)
        scores.append(np.full(len(table), np.nan))
        known = slice(None) if table._unparsed is None else ~table._unparsed
        scores[-1][known] = model.value._known_scores(parsed(table))
        numbers += [] if table._numbers is None else [table._numbers]
    counted = np.concatenate(numbers) if numbers else None
    return _Sealed(_Scored(np.concatenate(ids), np.concatenate(scores), counted))


def _numbered_from(scored: _Sealed, start: int) -> Any:
    ids, scores, numbers = scored.value
    return _frame(ids if numbers is None else (start + numbers).astype(str), scores)


def _end_of(scored: _Sealed, start: int) -> int:
    ids, _, numbers = scored.value
    return start + (len(ids) if numbers is None else int(numbers[-1]) + 1)


def _frame(ids: Any, scores: Floats) -> Any:
    pandas = require_extra("pandas", "dask")
    return pandas.DataFrame({"id": pandas.array(ids, dtype="string"), "log_probability": scores})


def _call(shared: _Sealed, task: _Sealed) -> Any:
    function, arguments = task.value
    return function(shared.value, *arguments)


def _unchanged(value: _Sealed) -> _Sealed:
    return value


class _Workers:
    def __init__(self, client: Any, min_pairs: int) -> None:
        self._client = client
        self._sent: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()
        self.min_pairs = min_pairs

    @property
    def blocks(self) -> int:
        return _BLOCKS_A_THREAD * max(1, sum(self._client.nthreads().values()))

    def map(
        self, function: Callable[..., Any], shared: Any, tasks: Iterable[Sequence[Any]]
    ) -> Iterator[Any]:
        """Results in order, with a bounded number under way."""
        if shared not in self._sent:
            # A task rather than scattered data, which would be lost with its last worker.
            self._sent[shared] = self._submit(_unchanged, _Sealed(shared))
        waiting: deque[Any] = deque()
        most = self.blocks
        for arguments in tasks:
            waiting.append(self._submit(_call, self._sent[shared], _Sealed((function, arguments))))
            if len(waiting) >= most:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False)
