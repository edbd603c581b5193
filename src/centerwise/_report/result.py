"""The result of a profile."""

import html
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from centerwise._errors import InputError
from centerwise._inference.flags import BETTER, WORSE
from centerwise._publish.content import Part, Publication, Skipped
from centerwise._publish.disclosure import Disclosure
from centerwise._publish.findings import Findings
from centerwise._publish.wording import loss_sentence
from centerwise._results.base import Context, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Profile(Result):
    """Every method's result. `.centers` has a row for each center, measure and cause."""

    def __init__(
        self, context: Context, results: Mapping[str, Result], parts: Sequence[Part],
        skipped: Sequence[Skipped], disclosure: Disclosure,
    ) -> None:  # fmt: skip
        super().__init__(context, {})
        self._results, self._disclosure = dict(results), disclosure
        self._whole = Publication(parts, context.info, context.run, True, skipped)
        self._codes = disclosure.codes(self._whole.labels, None, {})
        self._show(disclosure.apply(self._whole, self._codes))

    @property
    def results(self) -> dict[str, Result]:
        """Each method's own result, by the name of its table. These are never suppressed or anonymized."""
        return dict(self._results)

    @property
    def skipped(self) -> dict[str, str]:
        """Why each method that did not run could not."""
        return {item.method: item.reason for item in self._shown.skipped}

    def summary(self) -> str:
        findings = Findings(self._shown)
        lines = [
            findings.who(),
            *filter(None, [loss_sentence(self._info)]),
            *(
                filter(None, (findings.headline(), findings.others(), findings.chance()))
                if findings.views
                else []
            ),
        ]
        for flag in (WORSE, BETTER):
            centers, more = findings.standouts(flag, 3)
            lines += ["", f"{flag.capitalize()} than expected:"] * bool(centers)
            lines += [
                f"  {center.center}, {found.subject}: {len(found.measures)} of {found.of} measures"
                + "".join(f"\n      {figure} {words}" for figure, words in found.amounts)
                for center in centers
                for found in center.findings
            ]
            lines += [f"  and {more:,} more with at least one such flag"] * bool(centers and more)
        lines += [""] * bool(self.skipped) + [f"Not run: {name}. {why}" for name, why in self.skipped.items()]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>{self._printed_table().to_html(index=False)}"

    def _printed_table(self) -> pd.DataFrame:
        rows = [
            (t.subject, t.measure, t.assessed, t.worse, t.better, t.chance_text)
            for t in Findings(self._shown).tallies
        ]
        return pd.DataFrame(rows, columns=["event", "measure", "assessed", WORSE, BETTER, "by chance"])

    def _publication(self, thorough: bool) -> Publication:
        return self._whole

    def _show(self, shown: Publication) -> None:
        self._shown, self._info = shown, shown.info
        self._tables = {"centers": shown.overview(), "coefficients": shown.coefficients()}

    def _plots(self) -> dict[str, Callable[..., "Axes"]]:
        def draw(result: Result, ax: "Axes | None", **options: Any) -> "Axes":
            return result.plot(ax=ax, **options)

        if self._disclosure:
            raise InputError("This profile is restricted, so its figures come only from .save().")
        return {name: partial(draw, result) for name, result in self._results.items()}
