"""What kernel="auto" does: learn latent classes and trees, and weigh them on held-out rows."""

# With this many rows for each cell of the cube, there is little left to smooth.
_ROWS_A_CELL = 50
# Where the members start, on the way from copying a row to ignoring it.
_POSITIONS = {4: (0.04, 0.18, 0.45, 0.85), 2: (0.2, 0.7), 1: (0.4,)}
# From this width on, trees are costly and the pooled correction does most of the work: two suffice,
# or one if the rows are dense.
_WIDE = 2000
# A member stays only if the held-out loss would rise by this share without it. Scoring many wide
# rows takes long, so there a member must earn more.
_LEAST_GAIN, _LEAST_COSTLY_GAIN = 3e-5, 0.02
_MANY_ROWS = 10_000
# Trees that are this share behind the classes after the pooled steps are given up.
_FAR_BEHIND = 0.05


def learn_auto(tuner: LeaveOneOutTuner) -> Evaluator:
    reference = tuner.reference
    plentiful = reference.width < 40 and reference.total >= _ROWS_A_CELL * 2**reference.width
    if tuner.risk != "kl" or plentiful or not tuner.stepwise.folds:
        return WeightedAitchisonAitken()._fit(tuner)
    stepwise, rng = tuner.stepwise, np.random.default_rng([tuner.seed, 5])
    with portion(0.1):
        classes = [learn_latent_classes(kept.reference, held, rng) for kept, held in stepwise.folds]
        class_logs = np.concatenate([
            LatentClassEvaluator(LatentClass(), found).estimate(fold.held).log
            for found, fold in zip(classes, stepwise.folds, strict=True)
        ])
    wide, starts = reference.width >= _WIDE, _starts(reference)
    with portion(0.75 if wide else 0.2):
        trial = tuner.try_pooled(starts, even_weights(len(starts)))
    with portion(0.8):
        if trial.loss < -np.average(class_logs, weights=stepwise.held_weights) * (1 + _FAR_BEHIND):
            trial = tuner.try_by_column(trial)
    costly = wide and len(reference) >= _MANY_ROWS
    weights = _earned_weights(
        np.vstack([trial.logs, class_logs]),
        stepwise.held_weights,
        np.append(np.full(len(starts), _LEAST_COSTLY_GAIN if costly else _LEAST_GAIN), 0),
    )
    members: list[Evaluator] = []
    if weights[:-1].any():
        found = stepwise.final(starts, even_weights(len(starts)), trial).evaluators
        members += [member.frozen() for member in itertools.compress(found, weights)]
    if weights[-1]:
        members += [LatentClassEvaluator(LatentClass(), refit_latent_classes(classes[0], reference, rng))]
    return members[0] if len(members) == 1 else mixture_of(members, Parameters.fixed(weights[weights > 0]))


def _starts(reference: ReferenceSet) -> list[Start]:
    count = 4 if reference.width < _WIDE else 1 if is_dense(reference) else 2
    kernel = Tree(max_parents=2) if reference.gaps is None else Asymmetric()

    def start(position: float, rows: ReferenceSet, rng: np.random.Generator) -> Evaluator:
        return kernel._start(rows, position, rng if count > 1 else None)

    return [partial(start, position) for position in _POSITIONS[count]]


def _earned_weights(logs: Floats, row_weights: Floats, least_gains: Floats) -> Floats:
    """Weights for [member, row] log estimates; 0 for those dropped by backward elimination."""
    used = np.ones(len(logs), bool)
    weights, loss = _best_weights(logs, row_weights, used)
    while used.sum() > 1:
        places = np.flatnonzero(used)
        others = [_best_weights(logs, row_weights, used & (np.arange(len(used)) != i)) for i in places]
        surplus = [worse - loss * (1 + least_gains[i]) for i, (_, worse) in zip(places, others, strict=True)]
        if min(surplus) > 0:
            break
        weights, loss = others[np.argmin(surplus)]
        used = weights > 0
    return weights


def _best_weights(logs: Floats, row_weights: Floats, used: Bools) -> tuple[Floats, float]:
    """By expectation-maximisation, with the loss that they reach."""
    peaks, shares = logs[used].max(axis=0), row_weights / row_weights.sum()
    relative, weights = exp(logs[used] - peaks), np.full(used.sum(), 1 / used.sum())
    for _ in range(50):
        mixed = np.einsum("m,mr->r", weights, relative)
        weights = weights * np.einsum("mr,r->m", relative, shares / mixed) + 1e-12
    everyone = np.zeros(len(logs))
    everyone[used] = weights / weights.sum()
    return everyone, -hypercube.inner(shares, peaks + np.log(mixed))
