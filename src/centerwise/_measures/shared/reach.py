"""How few patients, events and centers each model term singles out. Disclosure withholds terms by this."""

from collections.abc import Sequence

import numpy as np

from centerwise._inputs.formula import Formula
from centerwise._inputs.sample import Sample
from centerwise._model.publication import TermReach
from centerwise._runtime.arrays import Flags, Floats


def term_reach(sample: Sample, adjust: Formula, events: Sequence[Flags]) -> dict[str, TermReach]:
    return {
        name: _reach(sample, np.ascontiguousarray(design.z[:, k]), events)
        for design in sample.built_designs(adjust)
        for k, name in enumerate(design.coding.names)
    }


def _reach(sample: Sample, values: Floats, events: Sequence[Flags]) -> TermReach:
    # Designs are centered on a typical patient's value, so the patients that a term marks are not at 0.
    marked, starts = values != 0, sample.bounds[:-1]
    counts = [np.count_nonzero(event & marked) for event in events]
    if values[marked].min(initial=np.inf) == values[marked].max(initial=-np.inf):  # yes or no
        counts += [np.count_nonzero(event & ~marked) for event in events]
    varying = np.minimum.reduceat(values, starts) < np.maximum.reduceat(values, starts)
    return TermReach(
        patients=int(marked.sum()),
        events=min((int(count) for count in counts if count), default=np.inf),
        centers=int(varying.sum()),
    )
