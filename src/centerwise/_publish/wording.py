"""How each measure is explained to a reader who is not a statistician, and described in a paper."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

_HE = (
    "He K, Schaubel DE. Methods for comparing center-specific survival outcomes using direct "
    "standardization. "
    "Statistics in Medicine, 2014."
)
_WANG = (
    "Wang X, Zhong Y, Mukhopadhyay P, Schaubel DE. Computationally efficient inference for center effects "
    "based on restricted mean survival time. Statistics in Medicine, 2019."
)
_SUN = (
    "Sun RJ, Kalbfleisch JD, Schaubel DE. A weighted cumulative sum (WCUSUM) to monitor medical outcomes "
    "with "
    "dependent censoring. Statistics in Medicine, 2014."
)
FRAILTY_PAPERS = {
    "lognormal": (
        "Dharmarajan SH, Schaubel DE, Saran R. Evaluating center performance in the competing risks setting: "
        "application to outcomes of wait-listed end-stage renal disease patients. Biometrics, 2018."
    ),
    "gamma": (
        "Rueten-Budde AJ, Putter H, Fiocco M. Investigating hospital heterogeneity with a competing risks "
        "frailty model. Statistics in Medicine, 2019."
    ),
}


@dataclass(frozen=True)
class Words:
    """`amounts` word a difference above and below 0, at #. Braces in `paper` take values from `.info`."""

    short: str
    question: str
    reading: str
    paper: str
    citation: str | None = None
    amounts: tuple[str, str] = ("# more events than expected", "# fewer events than expected")


WORDS = {
    "smr": Words(
        "SMR",
        "Did the center have more events than expected for its own patients?",
        "The standardized mortality ratio (SMR) is the number of events at a center over the number expected "
        "for "
        "the same patients under typical care, so 1 is as expected and 1.5 is half as many again. Each mark "
        "is a "
        "center; small ones, on the left, scatter widely by chance, and only marks outside the dashed limits "
        "are "
        "flagged. SMRs compare a center with the whole, not one center with another.",
        "Standardized mortality ratios (SMR) took expected counts from a Cox model stratified by center and "
        "the "
        "population's baseline hazard, and were tested by the {test_name} test",
        _HE,
    ),
    "bayes": Words(
        "Bayesian ratio",
        "How high is the center's event rate likely to be?",
        "This is the ratio of observed to expected events, pulled towards 1 where a center has few patients. "
        "Each "
        "line is the range in which a center's true ratio probably lies. Where a flagging rule is given, "
        "flags "
        "follow that rule and not the range.",
        "Posterior ratios of observed to expected events used a Gamma(2, 2) prior, and a center was flagged "
        "if {bayes_rule}",
    ),
    "srr": Words(
        "SRR",
        "What if every patient had been treated at the center?",
        "The standardized rate ratio (SRR) applies each center's event rates to the same population, so it "
        "is the "
        "fair way to compare one center with another; 1 is the overall rate. Centers stand in order, each "
        "with a "
        "line for its margin of error, and are flagged when the line misses 1. Where lines overlap widely, "
        "the "
        "order means little.",
        "Directly standardized rate ratios (SRR) applied each center's baseline hazard to the whole "
        "population, "
        "with {interval_name} intervals",
        _HE,
        ("#% higher event rate than overall", "#% lower event rate than overall"),
    ),
    "rmst": Words(
        "RMST ratio",
        "How long do patients stay free of the event?",
        "The restricted mean survival time (RMST) is the average time that a patient spends free of the "
        "event "
        "during follow-up, adjusted to the same patients everywhere. A ratio of 0.95 means 5% less time than "
        "at "
        "the average center. Centers are flagged when the line for their margin of error misses 1.",
        "Center effects on the restricted mean survival time (RMST) came from a multiplicative model with "
        "inverse "
        "probability of censoring weights, with {interval_name} intervals",
        _WANG,
        (
            "# more {unit} {without}, per patient",
            "# fewer {unit} {without}, per patient",
        ),
    ),
    "excess_incidence": Words(
        "Excess risk",
        "How many more patients in 100 would have the event at the center?",
        "Excess risk is the share of all patients who would have the event had they gone to a center, less "
        "that "
        "share at the average center, in percentage points. It allows for one event preventing another, and "
        "pulls "
        "small centers towards 0 because less is known of them. Centers are flagged when their line misses "
        "0.",
        "Excess cumulative incidence was standardized to all patients under a {distribution} frailty model",
        None,
        (
            "# percentage points more likely than average",
            "# percentage points less likely than average",
        ),
    ),
    "frailty": Words(
        "Hazard ratio",
        "How much faster do events happen at the center?",
        "The hazard ratio compares a center's event rate with a typical center's, for like patients. Small "
        "centers "
        "are pulled towards 1 because less is known of them. Centers are flagged when their line misses 1.",
        "Centers' cause-specific hazard ratios were random effects with a {distribution} "
        "distribution{across}",
        None,
        ("#% higher hazard than a typical center", "#% lower hazard than a typical center"),
    ),
    "compare": Words(
        "SMR and SRR",
        "Do the SMR and the SRR agree?",
        "The SMR judges a center on its own patients, and the SRR on everybody's. They part where a center's "
        "patients or follow-up are unusual. To compare centers with each other, trust the SRR.",
        "Standardized mortality ratios were compared with directly standardized rate ratios, with rank "
        "intervals from {resamples:,} resamples of patients within centers",
        _HE,
    ),
    "diagnostics": Words(
        "Diagnostics",
        "Can the comparison be trusted?",
        "Centers whose patients or follow-up are unlike the rest lean hardest on the risk model, and have a "
        "note on their page.",
        "The risk model was checked by its concordance, its calibration by decile of risk, and score tests "
        "of proportional hazards",
    ),
    "cusum": Words(
        "CUSUM",
        "Was there a time when events ran high or low?",
        "A CUSUM follows a center through the calendar: it rises with each event beyond those expected, "
        "sinks "
        "otherwise, and signals when it passes its limit. The plot shows how near each center's chart for "
        "worse "
        "came to its limit, and each center's page has the chart itself. The flag follows the latest signal, "
        "which "
        "may be long past.",
        "Centers were monitored by {weighted}risk-adjusted CUSUM charts tuned to a hazard ratio of "
        "{ratio:g}, with "
        "{limits}",
        _SUN,
    ),
}

SECOND_OPINION = replace(
    WORDS["excess_incidence"],
    question="Does a second model give the same excess risks?",
    reading=(
        "These are the excess risks again, under another assumption about how centers are spread. They are "
        "read "
        "in the same way. A center that only one of the two models flags is a borderline case."
    ),
)

OF_RECURRENT_EVENTS = replace(
    WORDS["smr"],
    reading=WORDS["smr"].reading.replace("mortality ratio", "ratio of events"),
    paper=(
        "Standardized ratios of recurrent events (SMR) took expected counts from a proportional rates model "
        "stratified by center and the population's baseline rate, and were tested by the {test_name} test"
    ),
)


def words_for(key: str, info: Mapping[str, Any]) -> Words:
    return OF_RECURRENT_EVENTS if key == "smr" and info["recurrent_events"] else WORDS[key]


_NULLS = {
    "theoretical": "chance alone",
    "empirical": "the spread among centers of like size (a grouped empirical null)",
    "individualized": "the usual spread at its size (an individualized empirical null)",
    "overdispersed": "chance plus the usual spread (additive overdispersion)",
}
_MULTIPLICITIES = {
    "none": "",
    "fdr": ", controlling the false discovery rate (Benjamini–Hochberg)",
    "bonferroni": ", with Bonferroni's correction",
}


def loss_sentence(info: Mapping[str, Any]) -> str:
    """Empty unless over 5% of the rows were lost to missing values."""
    incomplete, analysed = (info["row_counts"][name] for name in ("incomplete", "analysed"))
    if (
        isinstance(incomplete, str)
        or isinstance(analysed, str)
        or incomplete <= 0.05 * (incomplete + analysed)
    ):
        return ""
    return (
        f"{incomplete / (incomplete + analysed):.0%} of the rows ({incomplete:,} of "
        f"{incomplete + analysed:,}) were left out for missing values, so these results may not hold for "
        "all patients."
    )


def rule_words(info: Mapping[str, Any]) -> str:
    null, allowance = _NULLS[info["null"]], _MULTIPLICITIES[info["multiplicity"]]
    return f"each center is tested against {null} at the {100 * (1 - info['level']):.3g}% level{allowance}"


def bayes_words(rule: Any) -> str:
    if rule == "interval":
        return "its interval excluded 1"
    return " or ".join(f"P(ratio > {a:g}) was above {p:g}" for a, p in rule)


def false_alarm_rate(info: Mapping[str, Any]) -> float | None:
    """Known only where the CUSUM's limits were set by it."""
    return info["false_alarm"] if info.get("limit") is None and info.get("run_length") is None else None


def paper_sentence(key: str, info: Mapping[str, Any]) -> str:
    words: dict[str, str] = {
        "test_name": {"midp": "mid-p Poisson", "exact": "exact Poisson"}.get(info.get("test", ""), "score"),
        "interval_name": "Wald" if info.get("interval") == "wald" else "skewness-corrected",
    }
    if info.get("rate_variance"):
        words["test_name"] = words["test_name"].replace("Poisson", "negative binomial")
    if key == "frailty":
        words["across"] = f" ({info['structure']} across causes)" * (
            len(info["cohort"].get("causes", [])) > 1
        )
    if key == "bayes":
        words["bayes_rule"] = bayes_words(info["bayes"])
    if key == "cusum":
        rate = false_alarm_rate(info)
        words["weighted"] = "inverse-probability-weighted, " * bool(info["dependent"])
        words["limits"] = (
            f"limits resampled to give {100 * rate:.3g}% false alarms in each direction"
            if rate
            else "limits fixed in advance"
            if info["limit"] is not None
            else f"limits resampled to give an in-control run length of {info['run_length']:g}"
        )
    return words_for(key, info).paper.format_map({**info, **words})
