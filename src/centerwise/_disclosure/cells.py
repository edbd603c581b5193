"""Which counts to hide, so that neither they nor any difference of shown counts is small."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from centerwise._runtime.arrays import Flags, Floats, Ints

# An outcome's causes.
Codes = tuple[int, ...]


def is_small(counts: Floats, least: int) -> Flags:
    return (counts > 0) & (counts < least)


def _gives_nothing_away(hidden: Floats, least: int) -> bool:
    """Whether the total of these hidden counts, which subtraction gives, leaves each of them unknown."""
    if not hidden.any():
        return True
    all_must_be_one = hidden.sum() <= len(hidden)
    all_must_be_largest = hidden.sum() == len(hidden) * (least - 1)
    return len(hidden) > 1 and hidden.sum() >= least and not all_must_be_one and not all_must_be_largest


def with_complement(hidden: Flags, counts: Floats, least: int) -> Flags:
    """Their total is published, so hide the next smallest too, until subtraction tells nothing."""
    hidden = hidden.copy()
    for j in np.argsort(counts, kind="stable"):
        if _gives_nothing_away(counts[hidden], least):
            break
        hidden[j] |= counts[j] > 0
    return hidden


@dataclass(frozen=True)
class Cells:
    """The decision for centers, or for groups within centers.

    Attributes:
        sizes: Where the count of patients is hidden.
        causes: By cause, where its events and all that follows from them are hidden.
        most: By outcome, the largest count of events that any measure gives.
        eventless: Patients less their events of every cause.
        rare: Causes with a small count in all.
    """

    sizes: Flags
    causes: dict[int, Flags]
    most: dict[Codes, Floats]
    eventless: Floats
    rare: set[int]

    def of(self, codes: Codes) -> Flags:
        result: Flags = np.logical_or.reduce([self.causes[code] for code in codes])
        return result


def decide(
    sizes: Floats,
    events: Sequence[tuple[Codes, Floats]],
    families: Sequence[Ints],
    least: int,
    already: Mapping[int, Flags] | None = None,
) -> Cells:
    """One decision for every measure, or one would give another away.

    Args:
        sizes: (measures, cells): each measure's counts of patients.
        events: Each measure's counts of an outcome.
        families: The sets of cells whose totals are published.
        least: The smallest count above 0 that may be shown.
        already: By cause, cells that are hidden for another reason.
    """

    def widened(hidden: Flags, counts: Floats) -> Flags:
        hidden = hidden.copy()
        for cells in families:
            if hidden[cells].any():
                hidden[cells] = with_complement(hidden[cells], counts[cells], least)
        return hidden

    n = sizes.max(axis=0)
    small_size = widened(np.asarray(is_small(sizes, least).any(axis=0)), n)
    small_size |= is_small(n - sizes, least).any(axis=0)
    hidden = {code: small_size | (already or {}).get(code, False) for codes, _ in events for code in codes}
    most: dict[Codes, Floats] = {}
    for codes, counts in events:
        most[codes] = np.maximum(most.get(codes, 0), counts)
        for code in codes:
            hidden[code] |= is_small(counts, least) | is_small(n - counts, least)
    single = {codes[0]: counts for codes, counts in most.items() if len(codes) == 1}
    eventless = n - sum(single.values())
    # Patients less the causes that are shown would give the rest.
    rest = n - sum(counts * ~hidden[code] for code, counts in single.items())
    exposed = is_small(rest, least) | is_small(eventless, least)
    for codes, counts in most.items():
        # A pool less its shown causes gives its other causes together.
        exposed |= is_small(counts - sum(single.get(code, 0) for code in codes), least)
    # Expected counts sum to a cause's total, so a rare cause is hidden even where it has no events.
    rare = {code for codes, counts in most.items() if 0 < counts.sum() < least for code in codes}
    decision = Cells(
        small_size, {c: mask | exposed | (c in rare) for c, mask in hidden.items()}, most, eventless, rare
    )
    # Hiding more of one cause hides more of its pools, so go on until nothing changes.
    growing = True
    while growing:
        growing = False
        for codes, counts in events:
            # Beside the patients, a total of events is also a total of those without one.
            wider = decision.of(codes)
            for totalled in (counts, np.maximum(n - counts, 0), np.maximum(eventless, 0)):
                wider = widened(wider, totalled)
            added = wider & ~decision.of(codes)
            growing |= bool(added.any())
            for code in codes:
                decision.causes[code] |= added
    return decision
