"""Learning latent classes: split each class in two, run EM, merge those that are one, and repeat
for as long as held-out rows gain. Work is counted in rough CPU cycles, from the data alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from ..._data import MaskedBits, QuerySet, ReferenceSet
from ..._engine.bit_products import BitProducts
from ..._engine.costs import product_cycles
from ..._engine.hypercube import inner
from ..._utils import Floats, Ints, cached_property
from .latent_class import Classes, normalized
from .latent_prior import Prior, smoothed_frequencies

MAX_CLASSES = 256
# The search sees this many rows of 10,000 columns, more of narrower ones, or enough for each class.
_SAMPLE_CELLS = 1.5e7
_ROW_OVERHEAD = 1500
_ROWS_A_CLASS = 20
_MOST_HELD_OUT = 1000
# After its first rounds, the search starts none past this much work; more if rows form clusters.
_FREE_ROUNDS = 4
_SEARCH_CYCLES = 1.3e8
_CLUSTERED_CYCLES = 1e10
# EM runs for about this long in a round of the search, and in a refit.
_ROUND_CYCLES = 6e7
_REFIT_CYCLES = 1.2e8
_MOST_STEPS = 12
# Doubling the classes must add this share to what the earlier rounds gained.
_LEAST_GAIN = 0.02
_POWER_STEPS = 3
_EVIDENCE_COLUMNS = 256
# EM has settled when less than this share of the weight changes class in a step.
_SETTLED = 0.002
# More evidence than this changes nothing, and would overflow the marginal likelihood.
_MOST_WEIGHT = 1e9
# A refit holds a number for each class and row.
_REFIT_CELLS = 1 << 22


class _Model(NamedTuple):
    classes: Classes
    prior: Prior


class _Assignment(NamedTuple):
    """The result of an E-step, at [class, row]."""

    # Less that of the row's likeliest class.
    log_joint: Floats
    # Each row's weight, shared among the classes.
    shares: Floats


class _Rows:
    """A sample of weighted rows, with the steps of EM on them."""

    def __init__(self, queries: QuerySet, most: int, rng: np.random.Generator) -> None:
        some, reference = queries.thinned(most, rng), queries.reference
        self._bits = MaskedBits(some.rows, some.gaps)
        self.products = BitProducts.of(self._bits, reference)
        # A sample is no more evidence than the rows in it.
        scale = min(len(some) / len(queries), _MOST_WEIGHT / some.weights.sum())
        self.weights = some.weights * scale
        self.total = float(self.weights.sum())
        per_row = 2 * product_cycles(reference) + 25
        self.cycles_a_class = len(some) * per_row + 50 * reference.width
        self.rng, self.levels = rng, reference.levels

    @cached_property
    def some_columns(self) -> tuple[Ints, BitProducts]:
        """A random few, and the rows in them."""
        width = self._bits.bits.shape[1]
        if width <= _EVIDENCE_COLUMNS:
            return np.arange(width), self.products
        columns = self.rng.choice(width, _EVIDENCE_COLUMNS, replace=False)
        return columns, BitProducts.of(self._bits.pick((slice(None), columns)))

    def steps_within(self, cycles: float, classes: int) -> int:
        return int(np.clip(cycles / (classes * self.cycles_a_class), 1, _MOST_STEPS))

    def mean(self, values: Floats) -> float:
        return inner(values, self.weights) / self.total

    def is_clear(self, gains: Floats) -> bool:
        """Whether the rows' mean gain is more than its standard error."""
        gain = self.mean(gains)
        return bool(gain > 1e-4 + np.sqrt(self.mean((gains - gain) ** 2) / self.total))

    def log_likelihoods(self, classes: Classes) -> Floats:
        return normalized(classes.log_joint(classes.log_likelihoods(self.products)))[1]

    def one_class(self) -> _Model:
        frequencies = smoothed_frequencies(self.products.counts(self.weights[None]))
        return _Model(
            Classes.of(frequencies[None], np.ones(1), self.levels), Prior(frequencies, 1.0)
        )

    def expect(self, classes: Classes) -> _Assignment:
        joint = classes.log_likelihoods(self.products)
        joint += np.log(classes.weights)[:, None]
        joint -= joint.max(axis=0)
        # Single precision is ample for learning, and its exponential is several times faster.
        odds = joint.astype(np.float32)
        np.exp(np.maximum(odds, -60, out=odds), out=odds)
        return _Assignment(joint, odds * (self.weights / odds.sum(axis=0)))

    def maximize(self, shares: Floats, prior: Prior | None = None) -> _Model:
        """Classes with less than half a row are dropped. Without a prior, one is fitted."""
        masses = shares.sum(axis=1)
        if not (used := masses >= min(self.weights.min() / 2, masses.max())).all():
            shares, masses = shares[used], masses[used]
        counts = self.products.counts(shares)
        prior = prior or Prior.fitted(counts, smoothed_frequencies(counts), self.rng)
        return _Model(
            Classes.of(prior.probabilities(counts), masses / masses.sum(), self.levels), prior
        )

    def run_em(self, shares: Floats, steps: int) -> tuple[_Model, _Assignment]:
        """At most this many steps, each an M-step and then an E-step."""
        prior = None
        for _ in range(steps):
            model = self.maximize(shares, prior)
            assignment = self.expect(model.classes)
            before, shares, prior = shares, assignment.shares, model.prior
            if len(shares) == len(before) and abs(shares - before).sum() < _SETTLED * self.total:
                break
        return model, assignment


def learn_latent_classes(
    reference: ReferenceSet,
    held_out: QuerySet | None,
    rng: np.random.Generator,
    max_classes: int = MAX_CLASSES,
) -> Classes:
    """The classes that suit the held-out rows best, fitted to a sample of the reference set.

    Without held-out rows there is one class.
    """
    everyone = reference.at_own_rows()
    size = max(200, int(_SAMPLE_CELLS / (reference.width + _ROW_OVERHEAD)))
    rows = _Rows(everyone, size, rng)
    model = best = rows.one_class()
    if held_out is None or not len(held_out):
        return model.classes
    judge = _Rows(held_out, min(size // 3, _MOST_HELD_OUT), rng)
    best_logs, shares = judge.log_likelihoods(model.classes), rows.weights[None]
    gains: list[float] = []
    spent, clustered, missed = 0.0, False, False
    while len(gains) < _FREE_ROUNDS or spent < (_CLUSTERED_CYCLES if clustered else _SEARCH_CYCLES):
        count = len(model.classes)
        if size < min(len(everyone), wanted := _ROWS_A_CLASS * count):
            rows = _Rows(everyone, size := 2 * wanted, rng)
            shares = rows.expect(model.classes).shares
        # Noisy copies of prototypes seldom need EM to show whether a cut is real.
        cautious = clustered and model.prior.levels is not None and not missed
        shares = _split(rows, model, shares, max_classes - count, cautious=cautious)
        logs = best_logs
        if len(shares) > count:
            # Few classes settle quickly, and will soon be cut again.
            steps = 1 + min(rows.steps_within(_ROUND_CYCLES, len(shares)), len(shares))
            spent += (steps + _POWER_STEPS) * len(shares) * rows.cycles_a_class
            model, shares, logs = _merged(rows, *rows.run_em(shares, steps), judge, clustered)
        gain = judge.mean(logs - best_logs)
        pays = judge.is_clear(logs - best_logs) and (clustered or gain > _LEAST_GAIN * sum(gains))
        gains.append(max(gain, 0))
        if gain > 0:
            best, best_logs = model, logs
        # Many clusters gain little from the first cuts, and a cautious round may overlook some.
        may_recover = cautious or count < len(model.classes) <= 4
        if not pays and (missed or model.prior.is_rigid or not may_recover):
            break
        missed = not pays
        # Doubling the classes gains less each time, unless there are clusters to separate.
        clustered |= len(gains) >= _FREE_ROUNDS and sum(gains[-2:]) > 2 * sum(gains[:-2])
    return best.classes


def refit_latent_classes(
    classes: Classes, reference: ReferenceSet, rng: np.random.Generator
) -> Classes:
    """A few steps of EM from these classes, on more rows than they were learned from."""
    rows = _Rows(reference.at_own_rows(), max(1, _REFIT_CELLS // len(classes)), rng)
    if len(classes) == 1:
        return rows.one_class().classes
    shares, prior = rows.expect(classes).shares, None
    if steps := rows.steps_within(_REFIT_CYCLES, len(classes)) - 1:
        (_, prior), (_, shares) = rows.run_em(shares, steps)
    return rows.maximize(shares, prior).classes


def learn_weights(probabilities: Floats, reference: ReferenceSet) -> Classes:
    """EM for the weights alone, with half a row added to each class."""
    classes = Classes(
        probabilities, np.full(len(probabilities), 1 / len(probabilities)), reference.levels
    )
    rows = BitProducts.of(MaskedBits(reference.rows, reference.gaps), reference)
    likelihoods = classes.log_likelihoods(rows)
    for _ in range(200):
        shares, _ = normalized(classes.log_joint(likelihoods))
        masses = np.sum(shares * reference.weights, axis=1) + 0.5
        before, classes = classes, replace(classes, weights=masses / masses.sum())
        if np.abs(classes.weights - before.weights).max() < 1e-6:
            break
    return classes


def _split(rows: _Rows, model: _Model, shares: Floats, most: int, *, cautious: bool) -> Floats:
    """The shares after cutting at most this many classes across their first principal components.

    The heaviest are cut; or, if `cautious`, those for which the evidence rises, by most.
    """
    if most == 0:
        return shares
    masses = shares.sum(axis=1, keepdims=True) + 1e-300

    def centred(values: Floats) -> Floats:
        return np.asarray(values - np.sum(shares * values, axis=1, keepdims=True) / masses)

    scores = centred(rows.rng.standard_normal((len(shares), len(rows.weights))))
    for _ in range(_POWER_STEPS):
        directions, known = rows.products.counts(shares * scores / masses)
        # Without gaps, centring the scores has centred the columns.
        for_known = np.zeros((len(shares), 1))
        if rows.products.gaps is not None:
            directions -= model.classes.probabilities * known
            for_known = -model.classes.probabilities * directions
        scores = centred(rows.products.sums(for_known, directions))
    above, below, merits = shares * (scores > 0), shares * (scores <= 0), masses[:, 0]
    if cautious:
        pairs = np.arange(2 * len(shares)).reshape(2, -1).T
        halves = np.concatenate([above, below])
        merits = -_gains_of_joining(rows, halves, pairs, model.prior.sharpened())
    cut = np.argsort(-merits, kind="stable")[: min(most, np.count_nonzero(merits > 0))]
    return np.concatenate([np.delete(shares, cut, axis=0), above[cut], below[cut]])


def _merged(
    rows: _Rows, model: _Model, assignment: _Assignment, judge: _Rows, clustered: bool
) -> tuple[_Model, Floats, Floats]:
    """Join the pairs that the evidence takes for one class, unless held-out rows lose by it.

    Returns the model, the rows' shares under it, and the held-out log likelihoods.
    """
    logs, count = judge.log_likelihoods(model.classes), len(model.classes)
    prior = model.prior.sharpened() if clustered else model.prior
    while len(pairs := _alike(rows, assignment, prior)):
        shares = assignment.shares.copy()
        shares[pairs[:, 0]] += shares[pairs[:, 1]]
        simpler = rows.maximize(np.delete(shares, pairs[:, 1], axis=0), model.prior)
        simpler_logs = judge.log_likelihoods(simpler.classes)
        if judge.is_clear(logs - simpler_logs):
            break
        model, logs, assignment = simpler, simpler_logs, rows.expect(simpler.classes)
    if len(model.classes) < count:
        model = rows.maximize(assignment.shares)
        logs, assignment = judge.log_likelihoods(model.classes), rows.expect(model.classes)
    return model, assignment.shares, logs


def _alike(rows: _Rows, assignment: _Assignment, prior: Prior) -> Ints:
    """Disjoint pairs of classes whose rows have a higher marginal likelihood together."""
    joint, shares = assignment
    each = np.arange(len(shares))
    if len(each) == 1:
        return np.empty((0, 2), np.int64)
    # A class is tried with the runner-up for its most typical row.
    rivals = joint[:, shares.argmax(axis=1)]
    rivals[each, each] = -np.inf
    pairs = np.unique(np.sort(np.column_stack([each, rivals.argmax(axis=0)])), axis=0)
    gains = _gains_of_joining(rows, shares, pairs, prior)
    chosen, taken = [], set[int]()
    for place in np.argsort(-gains, kind="stable"):
        if gains[place] > 0 and taken.isdisjoint(pairs[place]):
            chosen.append(place)
            taken.update(pairs[place])
    return np.asarray(pairs[chosen], np.int64)


def _gains_of_joining(rows: _Rows, shares: Floats, pairs: Ints, prior: Prior) -> Floats:
    """For each pair of classes, in log marginal likelihood, estimated from some of the columns."""
    width = len(prior.frequencies)
    columns, products = rows.some_columns
    ones, known = products.counts(shares)
    zeros = np.maximum(known - ones, 0)

    def evidence(ones: Floats, zeros: Floats, shares: Floats) -> Floats:
        """The variational bound, which counts the entropy of the assignments."""
        masses = shares.sum(axis=1)
        of_cells = prior.log_evidence(ones, zeros, columns).mean(axis=1) * width
        entropies = -np.sum(shares * np.log(shares / rows.weights + 1e-300), axis=1)
        return np.asarray(of_cells + xlogy(masses, masses) + entropies)

    together = evidence(*(part[pairs].sum(axis=1) for part in (ones, zeros, shares)))
    return np.asarray(together - evidence(ones, zeros, shares)[pairs].sum(axis=1))
