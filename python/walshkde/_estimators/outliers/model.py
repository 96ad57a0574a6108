"""Scores of how usual a row is, and their place among the training rows' own."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from ..._data import BitMatrix, MaskedBits, Observations, QuerySet
from ..._engine.likeness import Comparison, Likeness
from ..._tuning.copies import independent_observations
from ..._utils import Floats, Ints, PicklesFields, batches, cached_property, portion

Criterion = Literal["rarity", "domain"]

_COPY_CHANCE = 0.5
_NEIGHBORS = {"rarity": 20, "domain": 5}
# Of the standardised parts of each criterion's score: see `_parts`.
PART_WEIGHTS = {"rarity": np.array([1, 1]) / 2, "domain": np.array([3, 1]) / 4}
# The parts' centres and spreads are measured on some training rows, with these shares hidden.
_HIDDEN_SHARES = (0.3, 0.6, 0.85)
_SCALED_ROWS, _LEAST_IN_A_BIN, _BINS = 300, 20, 8


class Scale(NamedTuple):
    """Typical parts of a score, at ascending amounts of information in a row's known cells."""

    information: Floats
    # [amount, part].
    centres: Floats
    spreads: Floats

    @classmethod
    def of(cls, information: Floats, parts: Floats) -> Self:
        ranked = np.sort(information)
        count = int(np.clip(len(ranked) // _LEAST_IN_A_BIN, 1, _BINS))
        # Rows without gaps all have the same information, and so share a bin.
        bins = np.searchsorted(
            ranked[len(ranked) * np.arange(1, count) // count], information, "right"
        )
        rows = []
        for number in np.unique(bins):
            ours = parts[bins == number]
            spread = np.abs(ours - ours.mean(axis=0)).mean(axis=0)
            rows.append((information[bins == number].mean(), ours.mean(axis=0), spread))
        amounts, centres, spreads = map(np.array, zip(*rows, strict=True))
        # A part that never varies among the training rows must still count when it does.
        return cls(amounts, centres, np.maximum(spreads, 1e-6))

    def standardized(self, information: Floats, parts: Floats) -> Floats:
        centres, spreads = (
            np.column_stack([np.interp(information, self.information, part) for part in table.T])
            for table in (self.centres, self.spreads)
        )
        # A row that says nothing is not odd.
        return np.where(information[:, None] > 0, (parts - centres) / spreads, 0)


@dataclass(frozen=True, eq=False)
class Oddness(PicklesFields):
    criterion: Criterion
    # The rows as given, and with the copies that chance does not explain as one observation.
    given: Observations
    data: Observations
    scale: Scale
    # For each row of the reference set: its score, and that which it would have as a new row.
    scores: Floats
    calibration: Floats

    @classmethod
    def learn(cls, given: Observations, criterion: Criterion, rng: np.random.Generator) -> Self:
        data = independent_observations(given).data.merged()
        if not data.can_leave_out:
            raise ValueError("Outliers are judged by the other rows, but X has 1 sample.")
        # Raises if one row holds nearly all the weight.
        data.leave_out()
        empty = np.empty(0)
        model = cls(criterion, given, data, Scale(empty, empty, empty), empty, empty)
        reference, everyone = data.reference, np.arange(len(data.reference))
        with portion(0.85):
            information, parts = model._measure(model._own_queries(everyone, 1))
        with portion(0.5):
            scale = model._scale(information, parts, rng)
        scores = model._blend(scale.standardized(information, parts))
        # A new row that equals a training row leaves one copy out, so its stand-in leaves out two.
        calibration = scores.copy()
        repeated = np.flatnonzero(reference.weights > 1.5 * model._units)
        if len(repeated) and reference.total > 2.5 * model._units.max():
            again = model._measure(model._own_queries(repeated, 2))
            calibration[repeated] = model._blend(scale.standardized(*again))
        return replace(model, scale=scale, scores=scores, calibration=calibration)

    def score(self, rows: MaskedBits) -> Floats:
        places = self._places(rows)
        scores, new = self.scores[places], np.flatnonzero(places < 0)
        if len(new):
            measures = self._measure(self.data.reference.queries(*rows.pick(new)))
            scores[new] = self._blend(self.scale.standardized(*measures))
        return scores

    def p_values(self, scores: Floats) -> Floats:
        """The share of the training rows, and of the new row itself, that are at least as odd."""
        order = np.argsort(self.calibration)
        below = np.append(0, np.cumsum(self.data.reference.weights[order]))
        ranks = np.searchsorted(self.calibration[order], scores, "right")
        return np.asarray((below[ranks] + 1) / (below[-1] + 1))

    def threshold(self, share: float) -> float:
        """At most this share of the training weight scores lower."""
        order = np.argsort(self.scores)
        totals = np.cumsum(self.data.reference.weights[order])
        return float(self.scores[order[np.argmax(totals > share * totals[-1] * (1 + 1e-12))]])

    def neighbors(self, rows: MaskedBits, count: int) -> list[tuple[Floats, Ints]]:
        """For each row, the similarities and numbers of the nearest distinct training rows."""
        places, found = self._places(rows), []
        queries = self.data.reference.queries(*rows).leaving_out(places, self._units[places])
        counted = np.flatnonzero(self.given.row_weights)
        first_rows = counted[np.unique(self.given.reference_rows[counted], return_index=True)[1]]
        for _, pairs in self._likeness.in_batches(queries):
            alike = self._similarities(pairs)
            for similarities, nearest, _ in zip(*pairs.nearest(alike, count), strict=True):
                others = similarities > -1
                found.append((similarities[others].clip(0, 1), first_rows[nearest[others]]))
        return found

    @cached_property
    def _likeness(self) -> Likeness:
        return Likeness(self.data.reference)

    @cached_property
    def _units(self) -> Floats:
        """The weight of a typical observation of each reference row."""
        data = self.data
        sums = np.bincount(data.reference_rows, data.row_weights * data.removed)
        only = np.bincount(data.reference_rows, data.counts) <= 1
        return np.where(only, data.reference.weights, sums / data.reference.weights)

    def _places(self, rows: MaskedBits) -> Ints:
        return MaskedBits(self.data.reference.rows, self.data.reference.gaps).find(rows)

    def _own_queries(self, own: Ints, observations: int) -> QuerySet:
        reference = self.data.reference
        queries = reference.queries(*MaskedBits(reference.rows, reference.gaps).pick(own))
        removed = np.minimum(observations * self._units[own], reference.weights[own])
        return queries.leaving_out(own, removed)

    def _measure(self, queries: QuerySet) -> tuple[Floats, Floats]:
        """The entropy of each query's known columns, and its parts."""
        information = np.empty(len(queries))
        parts = np.empty((len(queries), len(PART_WEIGHTS[self.criterion])))
        for batch, pairs in self._likeness.in_batches(queries):
            information[batch], parts[batch] = pairs.known_entropy, self._parts(pairs)
        return information, parts

    def _parts(self, pairs: Comparison) -> Floats:
        """The mean similarity of the nearest observations, and a log probability."""
        count, logs = _NEIGHBORS[self.criterion], pairs.log_ratio(_COPY_CHANCE)
        if self.criterion == "rarity":
            # Beside what the known columns usually cost.
            logs += pairs.log_independent() + pairs.known_entropy
        similarities, _, weights = pairs.nearest(self._similarities(pairs), count)
        # A row may stand for several observations.
        weights = np.diff(np.minimum(weights.cumsum(axis=1), count), axis=1, prepend=0)
        mean = np.sum(similarities * weights, axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
        return np.column_stack([mean, logs])

    def _similarities(self, pairs: Comparison) -> Floats:
        return pairs.tanimoto() if self.criterion == "domain" else pairs.agreement()

    def _blend(self, standardized: Floats) -> Floats:
        return np.asarray(np.sum(standardized * PART_WEIGHTS[self.criterion], axis=1))

    def _scale(self, information: Floats, parts: Floats, rng: np.random.Generator) -> Scale:
        reference = self.data.reference
        count = min(_SCALED_ROWS, max(len(reference), 2 * _LEAST_IN_A_BIN))
        own = rng.choice(len(reference), count, p=reference.weights / reference.total)
        queries = self._own_queries(own, 1)
        measures = [(information[own], parts[own])]
        measures += [self._measure(_with_gaps(queries, share, rng)) for share in _HIDDEN_SHARES]
        return Scale.of(*(np.concatenate(both) for both in zip(*measures, strict=True)))


def _with_gaps(queries: QuerySet, share: float, rng: np.random.Generator) -> QuerySet:
    levels, width, parts = queries.reference.levels, queries.reference.width, []
    for batch in batches(len(queries), width):
        rows = MaskedBits(queries.rows, queries.gaps).pick(batch)
        gaps = rng.random((len(rows.bits), width if levels is None else len(levels))) < share
        gaps = (gaps if levels is None else gaps[:, levels.column_of_bit]) | rows.gap_cells()
        parts.append(MaskedBits(BitMatrix(rows.bits.toarray() & ~gaps), BitMatrix(gaps)))
    bits, all_gaps = MaskedBits.stacked(parts)
    return replace(queries, rows=bits, gaps=all_gaps)
