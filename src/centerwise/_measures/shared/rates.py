"""What the measures built on the center-stratified Cox model share."""

from dataclasses import dataclass
from typing import Any

from centerwise._inference.tests import Dispersion
from centerwise._model import facts
from centerwise._model.facts import Fact, Kind
from centerwise._model.measure import Measure
from centerwise._model.publication import Part
from centerwise._results.ratios import RatioResult

RECURRENT_EVENTS = Fact[bool]("recurrent_events", Kind.SAFE)
RATE_VARIANCE = Fact[float | None]("rate_variance", Kind.SAFE)
HE_AND_SCHAUBEL = (
    "He K, Schaubel DE. Methods for comparing center-specific survival outcomes using direct "
    "standardization. Statistics in Medicine, 2014."
)


def rate_facts(loglik: float, repeats: bool, spread: Dispersion | None) -> dict[Fact[Any], Any]:
    return {facts.LOGLIK: loglik, RECURRENT_EVENTS: repeats, RATE_VARIANCE: spread and spread.rate_variance}


@dataclass(frozen=True, kw_only=True)
class RateMeasure(Measure):
    def details(self, part: Part) -> list[str]:
        if not part.facts[RECURRENT_EVENTS]:
            return []
        if (variance := part.facts[RATE_VARIANCE]) is None:
            return ["Patients have several events, taken as independent, so too many centers are flagged"]
        return [f"Patients have several events; tests allow for their own rates (variance {variance:.2f})"]


class CoxRatioResult(RatioResult):
    """Ratios that rest on a Cox model of the patients' risk."""

    @property
    def loglik(self) -> float:
        """The log partial likelihood of the Cox model."""
        return self._context.facts[facts.LOGLIK]
