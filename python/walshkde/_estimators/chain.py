"""The chain estimator."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from .. import _core
from .._data import BitMatrix, LevelOption, MaskedBits, Observations, Weighting, as_rows
from .._engine.chain import Chain, ChainKernels, Link, first_decisions
from .._engine.conditionals import KERNELS
from .._engine.copy_kernels import CopyKernels
from .._tuning.chains import learn_chains
from .._tuning.copies import independent_observations
from .._utils import (
    Array,
    Floats,
    MatrixLike,
    PicklesFields,
    Seed,
    Verbosity,
    cached_property,
    check_count,
    check_indices,
    check_length,
    check_number,
    in_portions,
    job,
    log,
    running,
)
from .base import BinaryEstimator, generator, tuning_generator
from .saved_regressions import checked_array, restored_conditionals, saved_conditionals
from .saved_rows import Fields, restored_rows, saved_rows
from .unseen_rows import draw_unseen, warn_if_copied


@dataclass(frozen=True, eq=False)
class ChainMixture(PicklesFields):
    """The mean of a few chains' densities, and of exact copies of the training rows."""

    data: Observations
    kernels: ChainKernels
    links: list[Link]
    copy_share: float

    @cached_property
    def tables(self) -> CopyKernels:
        return CopyKernels(self.data.reference)

    @cached_property
    def _chains(self) -> list[Chain]:
        return [Chain(self.tables, self.kernels, link) for link in self.links]

    @property
    def _weights(self) -> Floats:
        count = len(self.links)
        return np.append(np.full(count, (1 - self.copy_share) / count), self.copy_share)

    def log_probabilities(self, rows: BitMatrix) -> Floats:
        reference = self.data.reference
        firsts, distinct = _core.distinct_rows(rows._view(), job())
        rows = rows[firsts]
        logs = [chain.log_probabilities(rows) for chain in in_portions(self._chains)]
        places = MaskedBits(reference.rows).find(MaskedBits(rows))
        logs.append(np.where(places < 0, -np.inf, log(reference.weights[places] / reference.total)))
        return np.asarray(logsumexp(np.column_stack(logs) + log(self._weights), axis=1))[distinct]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        reference = self.data.reference
        members = rng.choice(len(self._weights), count, p=self._weights)
        drawn = np.empty((count, reference.width), np.uint8)
        for number, chain in enumerate(in_portions(self._chains)):
            drawn[members == number] = chain.draw(int(np.sum(members == number)), rng)
        copies = members == len(self.links)
        sources = rng.choice(len(reference), copies.sum(), p=reference.weights / reference.total)
        drawn[copies] = reference.rows[sources].toarray()
        return drawn


class ChainKDE(DensityMixin, BinaryEstimator):  # type: ignore[misc]
    """The most accurate distribution over complete rows, for scores and synthetic data.

    Each column has a logistic regression on the columns before it, and on what the training rows
    that match so far have in that column. A few orders are averaged. It tunes itself, and is
    exactly normalised, but it takes no gaps and has no marginals.

    Parameters
    ----------
    binarize
        As for `BinaryKDE`.
    categorical
        As for `BinaryKDE`.
    ordered
        As for `BinaryKDE`.
    weighting
        As for `BinaryKDE`.
    n_jobs
        As for `BinaryKDE`.
    verbose
        As for `BinaryKDE`.
    random_state : int, Generator or RandomState, optional
        Seeds the choice of held-out rows, which is repeatable without it too, and `sample`.

    Attributes
    ----------
    levels_ : dict
        The levels of each column that has them, sorted or as declared, by its name or number.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had column names.

    See Also
    --------
    BinaryKDE : Faster, with exact marginals and gaps.

    Examples
    --------
    >>> chain = ChainKDE().fit([[0, 0], [1, 1]] * 80 + [[0, 1], [1, 0]] * 20)
    >>> np.exp(chain.score_samples([[0, 0], [0, 1]])).round(1)
    array([0.4, 0.1])
    """

    def __init__(
        self,
        *,
        binarize: float | None = None,
        categorical: LevelOption = None,
        ordered: LevelOption = None,
        weighting: Weighting = "auto",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: Verbosity = "auto",
    ) -> None:
        self.binarize = binarize
        self.categorical = categorical
        self.ordered = ordered
        self.weighting = weighting
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: MatrixLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Keep a packed copy of X, and learn the chains from it.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
        y : ignored
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        self
        """
        X = as_rows(X)
        with running(self.n_jobs, self.verbose, "Tuning"):
            rows, schema = self._training_rows(X, "marginalize", sample_weight)
            levels = None if schema is None else schema.levels
            given = Observations.of(_complete(rows), sample_weight, self.weighting, levels)
            data, _, copy_share = independent_observations(given)
            data = data.merged()
            model = ChainMixture(
                data, *learn_chains(data, tuning_generator(self.random_state)), copy_share
            )
        self._remember_columns(X, schema)
        self._model = model
        return self

    def score_samples(self, X: MatrixLike) -> Floats:
        """Give the natural logarithm of each row's probability.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)

        Returns
        -------
        array of shape (n_rows,)
        """
        with running(self.n_jobs, self.verbose, "Scoring"):
            rows = _complete(self._query_rows(X, "marginalize"))
            return self._model.log_probabilities(rows.bits)

    def score(self, X: MatrixLike, y: object = None) -> float:
        """Return the sum of `score_samples`."""
        return float(self.score_samples(X).sum())

    def sample(
        self, n_samples: int = 1, random_state: Seed = None, *, exclude_training: bool = False
    ) -> Any:
        """Draw rows. They are no privacy guarantee: they can equal or resemble training rows.

        Parameters
        ----------
        n_samples : int
        random_state : int, Generator or RandomState, optional
        exclude_training : bool
            Never return a training row. Without it, a `CopiedRowsWarning` says if many are.

        Returns
        -------
        uint8 array of shape (n_samples, n_features)
            If any column has levels, the kind of frame, array or table that `fit` was given.
        """
        check_is_fitted(self)
        count = check_count(n_samples, "n_samples", 0)
        rng = generator(self.random_state if random_state is None else random_state)
        with running(self.n_jobs, self.verbose, "Drawing"):
            return self._written(self._draw(count, rng, None, exclude_training))

    def _draw(
        self, count: int, rng: np.random.Generator, given: MatrixLike | None, exclude_training: bool
    ) -> Array:
        model = self._model
        if given is not None:
            raise ValueError("ChainKDE cannot sample given some cells. BinaryKDE can.")
        if not exclude_training:
            warn_if_copied(model.data.reference, drawn := model.draw(count, rng))
            return drawn
        unseen = draw_unseen(lambda size: model.draw(size, rng), model.data.patterns, count)
        if unseen is None:
            raise ValueError("Cannot exclude the training rows: nearly every draw is one.")
        return unseen

    def _known_scores(self, X: MatrixLike) -> Floats:
        return self.score_samples(X)

    def _saved_state(self) -> Fields:
        model = self._model
        chains = [{"order": order} | saved_conditionals(rest) for order, rest in model.links]
        own = model.kernels._asdict() | {"chains": chains, "copy_share": model.copy_share}
        return super()._saved_state() | saved_rows(model.data) | own

    def _restore(self, fields: Fields) -> None:
        super()._restore(fields)
        data = restored_rows(fields)
        self._check_layout(data.patterns.shape[1], data.levels)
        if data.gaps is not None or not fields["chains"]:
            raise ValueError("a chain has gaps, or there is none")
        kernels = ChainKernels(
            checked_array(fields, "copy_chances", (KERNELS,), 0, 0.99),
            checked_array(fields, "recalibrated", (KERNELS,), 0, 1),
            checked_array({"powers": np.ones(KERNELS)} | fields, "powers", (KERNELS,), 0, 1),
        )
        tables = CopyKernels(data.reference)
        links = [_restored_link(chain, tables) for chain in fields["chains"]]
        share = check_number(fields["copy_share"], "copy_share", 0, 0.99)
        self._model = ChainMixture(data, kernels, links, share)

    def _summary(self) -> dict[str, str]:
        links = self._model.links
        terms = sum(link.conditionals.terms.nnz for link in links)
        chains = f"{len(links)}, with {terms:,} sparse terms"
        return self._rows_summary(self._model.data) | {"chains": chains}


def _complete(rows: MaskedBits) -> MaskedBits:
    if rows.gaps is not None:
        raise ValueError(
            f"X has a gap (NaN) in row {rows.have_gaps().argmax()}, and ChainKDE takes only "
            "complete rows. Use BinaryKDE(missing='marginalize'), or fill the gaps with "
            "BinaryImputer."
        )
    return rows


def _restored_link(fields: Fields, tables: CopyKernels) -> Link:
    order, count = fields["order"], len(tables.decisions)
    check_length(np.unique(check_indices(order, len(tables.levels))), len(tables.levels))
    check_length(order, len(tables.levels))
    conditionals = restored_conditionals(fields, count, count)
    targets, sources = conditionals.terms.tocoo().coords
    if np.any(sources >= first_decisions(tables, order)[targets]):
        raise ValueError("a term looks ahead in its chain")
    return Link(order, conditionals)
