"""A whole measure in one module: each center's share of patients with an event."""

from dataclasses import dataclass

import numpy as np

from centerwise._inference.flags import flag_labels
from centerwise._inputs.cohort import records_of
from centerwise._measures.shared.study import Study
from centerwise._model.facts import Fact
from centerwise._model.measure import Measure
from centerwise._model.method import Method, Step
from centerwise._model.options import CauseOptions, Option
from centerwise._model.tables import CENTERS, EXPECTED, Column, Role
from centerwise._results.base import Result
from centerwise._results.tables import center_table

BY_CENTER_WITHOUT_A_KIND = Fact("events_by_center")
TOY = Measure(
    key="toy",
    name="Share ratio",
    short="Toy share",
    title="A toy share of events",
    question="What share of patients had the event?",
    meaning="It is the center's share over everybody's.",
    sentence="Shares were flagged beyond {margin} times the overall one",
    layouts={"centers": CENTERS.plus(EXPECTED, Column("share", Role.DERIVED, "Share"))},
)


@dataclass(frozen=True, kw_only=True)
class ToyOptions(CauseOptions):
    margin: float = Option("The ratio that is flagged.", "number", in_profile=True).default(1.2)


def toy(cohort, extra=None, **given):
    options, records = ToyOptions(**given), records_of(cohort)
    study, outcome = Study.open(records, options.horizon, []), records.causes.select(options.cause)
    observed, sizes = study.count(study.events(outcome)), study.sample.sizes
    expected = sizes * observed.sum() / sizes.sum()
    ratio, (notes, assessed) = observed / expected, study.notes(options.horizon)
    columns = {"observed": observed, "expected": expected, "share": observed / sizes, "estimate": ratio}
    columns["flag"] = flag_labels(
        ratio > options.margin, ratio < 1 / options.margin, assessed, outcome.favorable
    )
    columns |= {"note": notes.texts, **({extra: np.ones(len(sizes))} if extra else {})}
    known = {BY_CENTER_WITHOUT_A_KIND: dict(zip(study.sample.labels, observed.tolist(), strict=True))}
    return Result(
        study.context(TOY, [outcome], options.recorded(), known),
        {"centers": center_table(study.sample, columns)},
    )


METHOD = Method(
    key="toy", help="A toy share.", options=ToyOptions, fit=toy, steps=[Step(key="toy", title="Toy")]
)
