"""The public function and its result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from centerwise._inference.flags import NOT_ASSESSED
from centerwise._inputs.cohort import Cohort, in_memory
from centerwise._measures.compare.measure import COMPARISON, FLAGS, against
from centerwise._measures.compare.method import CompareOptions
from centerwise._measures.smr.fit import smr
from centerwise._measures.srr.fit import srr
from centerwise._model import facts
from centerwise._model.chart import Chart
from centerwise._results.base import Result
from centerwise._runtime.messages import public_call


class Comparison(Result):
    """Each center's SMR and SRR side by side, with their flags and ranks.

    Its plots are "estimates", "errors" and "ranks".
    """

    @property
    def changes(self) -> pd.DataFrame:
        """The rows of `.centers` whose flag depends on the measure."""
        return self._frame("changes").copy()

    @property
    def agreement(self) -> pd.DataFrame:
        """How many centers have each pair of flags: the SMR's by row, and the SRR's by column."""
        return self._frame("agreement").copy()

    def _plots(self) -> dict[str, Callable[..., Chart]]:
        kinds = {"estimates": "estimate", "errors": "se", "ranks": "rank"}
        return {kind: partial(against, self._views()[0], quantity) for kind, quantity in kinds.items()}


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
        cohort: The patients.
        horizon: Follow-up is cut here.
        cause: The cause to study, or a list to pool.
        null: What both ratios are tested against: "theoretical", "empirical", "individualized" or
            "overdispersed".
        multiplicity: The allowance for testing many centers: "none", "fdr" or "bonferroni".
        recurrent: As in `smr`, for both measures.
        min_size: Centers with fewer patients are not assessed.
        resamples: Bootstrap draws for the rank intervals.
        level: The confidence level of flags and rank intervals.
        seed: The seed of the draws.
        progress: Whether to report on long work. By default it does in terminals and notebooks.

    Returns:
        A result with both ratios side by side, and the centers whose flag changes.

    Examples:
        >>> import centerwise as cw
        >>> cohort = cw.simulate.waiting_list(3000, centers=10).cohort()
        >>> len(cw.compare(cohort, horizon=365, resamples=100).changes)
        0
    """
    with public_call(progress):
        options = CompareOptions(
            horizon=horizon,
            cause=cause,
            null=null,
            multiplicity=multiplicity,
            recurrent=recurrent,
            min_size=min_size,
            resamples=resamples,
            level=level,
            seed=seed,
        )
        cohort = in_memory(cohort)
        shared: dict[str, Any] = {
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
        counts = pd.crosstab(table["smr_flag"], table["srr_flag"]).reindex(
            index=FLAGS, columns=FLAGS, fill_value=0
        )
        tables = {
            "centers": table,
            "coefficients": results["srr"].coefficients,
            "changes": table[table["flag_changes"]].reset_index(drop=True),
            "agreement": counts.set_axis(
                [f"srr_{flag.replace(' ', '_')}" for flag in FLAGS], axis=1
            ).reset_index(),
        }
        context = results["srr"]._context
        recorded = options.recorded(horizon=context.facts[facts.HORIZON], cause=context.facts[facts.CAUSE])
        context = replace(context, measure=COMPARISON, options=recorded, facts=recorded | context.facts)
        return Comparison(context.with_facts({facts.METHOD: COMPARISON.key}), tables)
