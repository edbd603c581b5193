"""He and Schaubel's comparison of the SMR with the SRR."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from centerwise._inference.flags import AS_EXPECTED, BETTER, NOT_ASSESSED, WORSE
from centerwise._inputs.cohort import Cohort
from centerwise._methods.smr import smr
from centerwise._methods.srr import srr
from centerwise._plots.diagnostics import smr_against_srr
from centerwise._plots.style import Measure
from centerwise._results.base import Result
from centerwise._runtime.messages import counted, public_call

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEASURE = Measure("compare", "SMR and SRR", "SMR against SRR")


class Comparison(Result):
    """Each center's SMR and SRR side by side, with their flags and ranks."""

    @property
    def changes(self) -> pd.DataFrame:
        """The rows of `.centers` whose flag depends on the measure."""
        return self._tables["changes"].copy()

    @property
    def agreement(self) -> pd.DataFrame:
        """How many centers have each pair of flags: the SMR's by row, and the SRR's by column."""
        return self._tables["agreement"].copy()

    def _details(self) -> list[str]:
        outside = int(self._tables["centers"]["rank_outside"].sum())
        return [
            f"The flag changes for {counted(len(self._tables['changes']), 'center')}",
            f"The SRR's rank is outside the interval of the SMR's for {counted(outside, 'center')}",
        ]

    def _plots(self) -> dict[str, Callable[..., "Axes"]]:
        kinds = {"estimates": "estimate", "errors": "se", "ranks": "rank"}
        return {kind: partial(smr_against_srr, self.centers, quantity) for kind, quantity in kinds.items()}


def compare(
    cohort: Cohort,
    *,
    horizon: float,
    cause: Any = None,
    null: str | None = None,
    multiplicity: str | None = None,
    recurrent: str = "overdispersed",
    min_size: int = 20,
    resamples: int = 1000,
    level: float = 0.95,
    seed: int = 0,
    progress: bool | None = None,
) -> Comparison:
    """Show where indirect and direct standardization part, over the centers that both can assess.

    Args:
        horizon: Follow-up is cut here.
        cause: The cause to study, or a list to pool.
        null: As in `.reflag()`, for both measures.
        multiplicity: As in `.reflag()`, for both measures.
        recurrent: As in `smr`, for both measures.
        min_size: Centers with fewer patients are not assessed.
        resamples: Bootstrap draws for the rank intervals.
        level: The confidence level of flags and rank intervals.
    """
    with public_call(progress):
        shared = {
            "horizon": horizon,
            "cause": cause,
            "min_size": min_size,
            "level": level,
            "recurrent": recurrent,
        }
        results = {
            "smr": smr(cohort, **shared).reflag(null, multiplicity),
            "srr": srr(cohort, **shared).reflag(null, multiplicity),
        }
        indirect, direct = (result.centers for result in results.values())
        both = (indirect["flag"] != NOT_ASSESSED) & (direct["flag"] != NOT_ASSESSED)
        table = direct[["center", "n", "observed"]]
        for key, result in results.items():
            ranks = result._ranks(resamples, None, None, seed, among=both.to_numpy())
            ranks = ranks[["rank", "lower", "upper"]].set_axis(["rank", "rank_lower", "rank_upper"], axis=1)
            table = table.join(result.centers[["estimate", "se", "flag"]].join(ranks).add_prefix(f"{key}_"))
        table = table.assign(
            flag_changes=both & (indirect["flag"] != direct["flag"]),
            rank_outside=both & ~table["srr_rank"].between(table["smr_rank_lower"], table["smr_rank_upper"]),
            note=direct["note"],
        )
        flags = [WORSE, AS_EXPECTED, BETTER]
        counts = pd.crosstab(table["smr_flag"], table["srr_flag"]).reindex(
            index=flags, columns=flags, fill_value=0
        )
        tables = {
            "centers": table,
            "coefficients": results["srr"].coefficients,
            "changes": table[table["flag_changes"]].reset_index(drop=True),
            "agreement": counts.set_axis(
                [f"srr_{flag.replace(' ', '_')}" for flag in flags], axis=1
            ).reset_index(),
        }
        fixed = ("times", "variance", "interval", "ties")
        context = results["srr"]._context.derived(MEASURE, fixed, resamples=resamples, seed=seed)
        context.info["method"] = MEASURE.key
        return Comparison(context, tables)
