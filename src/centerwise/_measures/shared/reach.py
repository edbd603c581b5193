"""How few patients, events and centers each model term singles out. Disclosure withholds terms by this."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from centerwise._inputs.design import Coding
from centerwise._inputs.followup import FollowUp
from centerwise._inputs.sample import Rows
from centerwise._inputs.status import Outcome
from centerwise._model.publication import TermReach
from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.jit import kernel
from centerwise._runtime.shards import Shards


class _Marks(NamedTuple):
    """By term. Designs are centered on a typical patient's value, so those that a term marks are not at 0."""

    patients: Ints
    events: Ints  # (outcomes, terms), among the marked
    all_events: Ints
    centers: Ints  # within which the term varies
    lowest: Floats  # among the marked
    highest: Floats


def term_reach(
    designs: Iterable[tuple[Coding, Shards[Floats]]],
    rows: Shards[Rows],
    follow: Shards[FollowUp],
    outcomes: Sequence[Outcome],
) -> dict[str, TermReach]:
    reach = {}
    for coding, z in designs:
        shards = _Marks(*map(np.array, zip(*z.map(_marks, rows, follow, outcomes), strict=True)))
        marked, all_events = shards.events.sum(axis=0), shards.all_events.sum(axis=0)
        for k, name in enumerate(coding.names):
            counts = list(marked[:, k])
            if shards.lowest[:, k].min() == shards.highest[:, k].max():  # yes or no
                counts += list(all_events - marked[:, k])
            reach[name] = TermReach(
                patients=int(shards.patients[:, k].sum()),
                events=min((int(count) for count in counts if count), default=np.inf),
                centers=int(shards.centers[:, k].sum()),
            )
    return reach


def _marks(z: Floats, rows: Rows, follow: FollowUp, outcomes: Sequence[Outcome]) -> _Marks:
    p = z.shape[1]
    events = np.array([outcome.happened(follow.status) for outcome in outcomes], dtype=bool).reshape(
        -1, len(z)
    )
    marks = _Marks(
        patients=np.zeros(p, dtype=np.int64),
        events=np.zeros((len(events), p), dtype=np.int64),
        all_events=events.sum(axis=1),
        centers=np.zeros(p, dtype=np.int64),
        lowest=np.full(p, np.inf),
        highest=np.full(p, -np.inf),
    )
    _count(z, rows.bounds, events, marks.patients, marks.events, marks.centers, marks.lowest, marks.highest)
    return marks


@kernel
def _count(
    z: Floats, bounds: Ints, happened: Flags, patients: Ints, events: Ints, centers: Ints,
    lowest: Floats, highest: Floats,
) -> None:  # fmt: skip
    for j in range(len(bounds) - 1):
        varies = np.zeros(z.shape[1], dtype=np.int64)
        for i in range(bounds[j], bounds[j + 1]):
            for k in range(z.shape[1]):
                value = z[i, k]
                varies[k] |= value != z[bounds[j], k]
                patients[k] += value != 0
                lowest[k] = min(lowest[k], value if value != 0 else np.inf)
                highest[k] = max(highest[k], value if value != 0 else -np.inf)
            for outcome in range(len(happened)):
                if happened[outcome, i]:
                    for k in range(z.shape[1]):
                        events[outcome, k] += z[i, k] != 0
        centers += varies
