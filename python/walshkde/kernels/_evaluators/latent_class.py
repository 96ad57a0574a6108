"""The arithmetic of the latent class kernel. Every matrix has a row for each class."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from ..._data import BitMatrix, Levels, MaskedBits, QuerySet, ReferenceSet
from ..._engine.bit_products import BitProducts
from ..._engine.hypercube import outer_product
from ..._utils import Array, Bools, Floats, Ints, Signed, batches, cached_property, exp, log
from .base import Description
from .capabilities import Draws, SumsOutGaps
from .parameters import Parameters

# Terms this far below the largest add nothing, and subnormal numbers would be slow.
_DEEPEST = -300.0


@dataclass(frozen=True, eq=False)
class Classes:
    """A mixture of products of Bernoulli distributions."""

    # [class, column], above 0 and below 1.
    probabilities: Floats
    weights: Floats
    # With levels, the probabilities of a column's one-hot bits sum to 1.
    levels: Levels | None = None

    @classmethod
    def of(cls, chances: Floats, weights: Floats, levels: Levels | None) -> Self:
        """From a chance for each bit on its own."""
        if levels is not None:
            sums = np.add.reduceat(chances, levels.starts[:-1], axis=1)
            chances = chances / np.where(levels.counts == 2, 1, sums)[:, levels.column_of_bit]
        return cls(chances, weights, levels)

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def _log_terms(self) -> tuple[Floats, Floats]:
        log_zeros = np.subtract(1, self.probabilities)
        if self.levels is not None:
            log_zeros[:, self.levels.counts[self.levels.column_of_bit] != 2] = 1
        np.log(log_zeros, out=log_zeros)
        log_odds = np.log(self.probabilities)
        log_odds -= log_zeros
        return log_zeros, log_odds

    def log_likelihoods(self, rows: BitProducts) -> Floats:
        """log P(a row's known cells | class)."""
        return rows.sums(*self._log_terms)

    def log_joint(self, log_likelihoods: Floats) -> Floats:
        return log_likelihoods + log(self.weights)[:, None]

    def log_posteriors(self, log_likelihoods: Floats) -> Floats:
        joint = self.log_joint(log_likelihoods)
        return joint - normalized(joint)[1]


def normalized(logs: Floats) -> tuple[Floats, Floats]:
    """exp(logs) as shares of its sums over the first axis, and the logarithms of those sums."""
    peaks = logs.max(axis=0)
    shares = logs - np.where(peaks > -np.inf, peaks, 0)
    np.exp(np.maximum(shares, _DEEPEST, out=shares), out=shares)
    sums = shares.sum(axis=0)
    shares /= sums
    return shares, peaks + np.log(sums)


class _Masses(NamedTuple):
    """The reference weight in each class. That of its heaviest row is kept apart, since taking
    that row's share from the total could cancel every digit."""

    heaviest: Ints
    log_heaviest: Floats
    log_others: Floats

    @property
    def log_totals(self) -> Floats:
        return np.asarray(np.logaddexp(self.log_heaviest, self.log_others))


class LatentClassEvaluator(Draws, SumsOutGaps):
    """The parameters are the probabilities, and then the weights."""

    def __init__(self, description: Description, classes: Classes) -> None:
        self._description = description
        self.classes = classes
        self.width = classes.probabilities.shape[1]
        self._known_masses: WeakKeyDictionary[ReferenceSet, _Masses] = WeakKeyDictionary()

    @cached_property
    def parameters(self) -> Parameters:  # type: ignore[override]
        return Parameters.fixed(np.append(self.classes.probabilities, self.classes.weights))

    def with_parameters(self, parameters: Parameters) -> Self:
        probabilities, weights = np.split(parameters.values, [-len(self.classes)])
        other = type(self)(
            self._description,
            Classes(probabilities.reshape(-1, self.width), weights, self.classes.levels),
        )
        other.parameters = parameters
        return other

    def frozen(self) -> Self:
        return super().frozen() if self.parameters.free.any() else self

    def kernel(self) -> Description:
        chances = self.classes.probabilities.copy()
        if (levels := self.classes.levels) is not None:
            chances = np.where(levels.reversed_bits, 1 - chances, chances)[:, levels.listed_bits]
        return self._description._with_params(
            probabilities=chances, weights=self.classes.weights.copy()
        )

    def log_normalizer(self) -> float:
        return 0.0

    @property
    def is_positive(self) -> bool:
        return True

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        likelihoods, posteriors = self._log_likelihoods(MaskedBits(a)), self._log_posteriors(b)
        logs = np.empty((len(a), len(b)))
        for part in batches(len(a), posteriors.size):
            logs[part] = normalized(likelihoods[:, part, None] + posteriors[:, None])[1]
        return Signed.positive(logs)

    def estimate(self, queries: QuerySet) -> Signed:
        logs = np.empty(len(queries))
        for part, _, log_estimates in self._posteriors_of(queries):
            logs[part] = log_estimates
        return Signed.positive(logs)

    def estimate_known(self, queries: QuerySet) -> Signed:
        return self.cached_estimate(queries)

    def fill(self, queries: QuerySet) -> tuple[Signed, Signed]:
        logs, chances = np.empty(len(queries)), [np.empty(0)]
        for part, posteriors, log_estimates in self._posteriors_of(queries):
            logs[part] = log_estimates
            if queries.gaps is None:
                continue
            gaps = queries.gaps[part]
            for some in batches(len(gaps), self.width):
                # Not by BLAS, whose sums depend on its number of threads.
                cells = np.einsum("cq,cj->qj", posteriors[:, some], self.classes.probabilities)
                chances.append(cells[gaps[some].toarray().view(bool)])
        return queries.with_chances(logs, np.concatenate(chances))

    def cube(self, reference: ReferenceSet) -> Floats:
        ones, half = self.classes.probabilities, self.width // 2
        factors = np.stack([1 - ones, ones], axis=2)
        low = np.array([outer_product(of_class[:half]) for of_class in factors])
        high = np.array([outer_product(of_class[half:]) for of_class in factors])
        high *= exp(self._masses(reference).log_totals - log(reference.total))[:, None]
        return np.asarray(np.einsum("ch,cl->hl", high, low)).ravel()

    def draw_near(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        drawn = np.empty(rows.shape, np.uint8)
        for part in batches(len(rows), max(self.width, len(self.classes))):
            drawn[part] = self._draw(exp(self._log_posteriors(rows[part])), 1, rng)[:, 0]
        return drawn

    def draw_gaps(self, queries: QuerySet, count: int, rng: np.random.Generator) -> Array:
        """Each query completed `count` times, given its known cells: [query, draw, column]."""
        completed = np.repeat(queries.rows.toarray()[:, None], count, axis=1)
        if queries.gaps is None or count == 0:
            return completed
        for part, posteriors, _ in self._posteriors_of(queries):
            gaps, target = queries.gaps[part], completed[part]
            for some in batches(len(gaps), count * max(self.width, len(self.classes))):
                drawn = self._draw(posteriors[:, some], count, rng)
                target[some] |= drawn & gaps[some].toarray()[:, None]
        return completed

    def _draw(self, posteriors: Floats, count: int, rng: np.random.Generator) -> Bools:
        bounds = posteriors.cumsum(axis=0)[:-1, :, None]
        chosen = np.sum(bounds <= rng.random((posteriors.shape[1], count)), axis=0)
        chances = self.classes.probabilities[chosen]
        if (levels := self.classes.levels) is None:
            return np.asarray(rng.random(chances.shape) < chances)
        # The first of a column's exponential clocks to ring. A lone bit races its complement.
        rates = levels.by_level(chances, 1.0)
        times = rng.standard_exponential(rates.shape) / rates
        first = np.minimum.reduceat(times, levels.level_starts[:-1], axis=-1)[
            ..., levels.column_of_bit
        ]
        return np.asarray(times[..., levels.level_of_bit] == first)

    def gradient(self, queries: QuerySet, estimates: Signed, upstream: Signed) -> Floats:
        reference, classes = queries.reference, self.classes
        asked = BitProducts.of(MaskedBits(queries.rows, queries.gaps), reference)
        likelihoods = classes.log_likelihoods(asked)
        # What each query adds to the result for a unit of its mass in each class.
        pulls = Signed.positive(likelihoods - log(queries.totals)) * upstream
        by_likelihoods = pulls.shifted(self._log_masses(queries, likelihoods)).values()

        # Through the posteriors of the reference rows, at their full weights at first. A class's
        # heaviest row takes no pull here from the queries that leave it out.
        heaviest = self._masses(reference).heaviest
        own = np.full(len(queries), -1) if queries.own is None else queries.own
        is_heaviest = own == heaviest[:, None]
        sources = BitProducts.of(MaskedBits(reference.rows, reference.gaps), reference)
        source_posteriors = classes.log_posteriors(classes.log_likelihoods(sources))
        shares = source_posteriors + reference.log_weights
        by_posteriors = pulls.sum(axis=1)[:, None].shifted(shares)
        places = np.arange(len(classes)), heaviest
        from_others = pulls.shifted(np.where(is_heaviest, -np.inf, 0)).sum(axis=1)
        by_posteriors.put(places, from_others.shifted(shares[places]))
        by_logs = by_posteriors.values()
        if queries.kept is not None:
            amounts = Signed.of(np.where(is_heaviest, queries.kept, -queries.removed))
            corrections = (pulls * amounts).shifted(source_posteriors[:, own]).values()
            np.add.at(by_logs.T, own, corrections.T)
        by_joint = by_logs - exp(source_posteriors) * by_logs.sum(axis=0)

        direct, indirect = asked.counts(by_likelihoods), sources.counts(by_joint)
        ones, known = direct.ones + indirect.ones, direct.known + indirect.known
        chances = classes.probabilities
        by_chances = ones / chances - (known - ones) / (1 - chances)
        return np.append(by_chances, by_joint.sum(axis=1) / classes.weights)

    def _log_likelihoods(self, rows: MaskedBits, reference: ReferenceSet | None = None) -> Floats:
        return self.classes.log_likelihoods(BitProducts.of(rows, reference))

    def _log_posteriors(self, rows: BitMatrix) -> Floats:
        return self.classes.log_posteriors(self._log_likelihoods(MaskedBits(rows)))

    def _posteriors_of(self, queries: QuerySet) -> Iterator[tuple[slice, Floats, Floats]]:
        """Batch by batch: the place, each class's share of the estimates, and their logarithms."""
        for part in batches(len(queries), len(self.classes)):
            some = queries if part == slice(0, len(queries)) else queries.take(part)
            logs = self._log_likelihoods(MaskedBits(some.rows, some.gaps), some.reference)
            logs += self._log_masses(some, logs)
            posteriors, log_sums = normalized(logs)
            yield part, posteriors, log_sums - log(some.totals)

    def _log_masses(self, queries: QuerySet, log_likelihoods: Floats) -> Floats:
        """The reference weight in each class that each query averages over."""
        masses = self._masses(queries.reference)
        totals = masses.log_totals[:, None]
        if queries.own is None or queries.kept is None or not queries.removed.any():
            return totals
        posteriors = self.classes.log_posteriors(log_likelihoods)
        # Any row but the heaviest has at most half of a class.
        shares = np.clip(posteriors + log(queries.removed) - totals, _DEEPEST, np.log(0.75))
        logs = totals + np.log1p(-np.exp(shares))
        c, q = np.nonzero(queries.own == masses.heaviest[:, None])
        logs[c, q] = np.logaddexp(masses.log_others[c], log(queries.kept[q]) + posteriors[c, q])
        return np.asarray(logs)

    def _masses(self, reference: ReferenceSet) -> _Masses:
        if reference in self._known_masses:
            return self._known_masses[reference]
        rows, each = MaskedBits(reference.rows, reference.gaps), np.arange(len(self.classes))
        places, peaks, others = [], [], []
        for part in batches(len(reference), len(each)):
            some = rows if part == slice(0, len(reference)) else rows.pick(part)
            logs = self.classes.log_posteriors(self._log_likelihoods(some, reference))
            logs += reference.log_weights[part]
            heaviest = logs.argmax(axis=1)
            places.append(part.start + heaviest)
            peaks.append(logs[each, heaviest])
            logs[each, heaviest] = -np.inf
            others.append(normalized(logs.T)[1])
        terms = np.array(peaks + others)
        best = np.argmax(peaks, axis=0), each
        log_heaviest, terms[best] = terms[best], -np.inf
        masses = _Masses(np.array(places)[best], log_heaviest, normalized(terms)[1])
        self._known_masses[reference] = masses
        return masses
