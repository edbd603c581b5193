"""What a column's name says about it, by the habits of registries and trials."""

import re

_CENTER_FRAME = (
    "(pseudo|masked|anon|trr|tcr|rec|can|tx|hct|transplant|listing|init|treating|treatment|study|trial|"
    "dialysis|cms|medicare|nhs|care|admitting|reporting|inv)*({})"
    "(id|code|cd|no|nr|n|num|number|name|nm|key|identifier|masked|\\d)*"
)
# The surest names come first.
_CENTERS = [
    _CENTER_FRAME.format(words)
    for words in (
        "cent(er|re|ro)|ctr|cntr|ccn|provnum|provfs|provusrd|provhcfa|prvdr|hosp|hospital|zentrum",
        "facility|facil|fac|provider|prov|inst|institution|institute|site|clinic|program(me)?|team|cic",
        "unit|trust|practice|ward|icu|opo|npi|org|organi[sz]ation",
    )
]
_CENTER_WORD = r"cent(er|re)|ctr|ccn|hosp|hospital|facility|provider|clinic|institution"
_ABOUT_CENTER = (
    r"type?|ty|volume|vol|size|beds?|region|state|country|days?|stay|los|distance|dist|level|class|"
    r"teaching|status|transfer|visits?|admissions?|count|cost|charges?|zip"
)
_ID = r"(.* )?(id|pid|crid|mrn|ssn|u?subjid|pseudoid|pat(ient)?id|caseid|recid|obs)( \d+)?|patient|subject"
_ID_NUMBER = r"(pat|patient|pt|subject|case|record|row) ?(no|nr|num|number|key|code)"
_DATE_WORD = r".*date|date.*|dt|dtm|dob|dod|born"
_YEAR_WORD = r"year(tx|dx|of.*)?|yr|(tx|dx|inc)year"

_DEATH = r"dead|died|death|deceased|dth|mort|mortality|expired|vital|os|surv|survival|pstatus|ptime"
_STATUS = (
    r"((fu|follow ?up|last|final|end|exit|pt|px|pat|patient|tfl|composite|is|has) ?)*"
    r"(status|stat|event|evt|outcome|fail|failed|failure|delta|fustat|cause)( ?(ind|flag|code|cd|type|\d))?"
)
_COMPOSITE = r"dfs|pfs|efs|rfs|lfs|grfs|trm|nrm"
_LATER_EVENT = (
    r"rel|relapsed?|recur(red|rence)?|prog|progression|[ac]?gvhd|engraft(ment|ed)?|gf|gstatus|gtime|"
    r"reject(ion)?|rej|readm.*|rehosp.*|reop.*|retx|complications?|dgf|dwogvhd|dwo[ac]gvhd|"
    r"discharged?|disch|los|cod|evntdesc|cnsdtdsc|outcome|response"
)
_AFTERWARDS = r"post.*|after|last|final|fu|follow.*|tfl|fol|end|exit|current|new|max|peak|change|chg|worst"
_BEFOREHAND = r"prior.*|prev.*|pre|hx|history|hist|baseline|base|bl|don|donor|family|fam|init|initial"
_DURATION = r"time|days?|months?|mos?|years|yrs|weeks|hours|duration|dur|length|intx|tt|fu"

_LENGTHS = [
    r"aval|intxsurv|ptime|t? ?stop|(fu|follow ?up|sur|surv|survival|os|obs|event|exit) ?"
    rf"({_DURATION})( ?({_DURATION}))?|time|t ?surv",
    rf"(time )?({_DURATION})( (fu|follow ?up|followed|at risk|to event|survived))?|follow ?up|"
    r"surv|survival|td|t|tte",
    r"los|length of stay",
]
_ENTRY = (
    r"entry|entered|enrol.*|admit.*|admission|adm|start.*|index|rand.*|list(ing|ed)?|tx.*|transplant.*|hct|"
    r"surgery|surg|operation|op|first|init|begin|trtsdt|dx|diag.*|registered|registration|in"
)
_EXITS = [
    r"exit.*|left|end.*|stop.*|last.*|lafu.*|fu|follow.*|adt|censor.*|px|composite|event|outcome|status|out",
    rf"{_DEATH}|dod|death.*|disch.*",
]

_AT_ENTRY = (
    r"[rd]?age(gp|grp|gr|group|cat|dx|tx)?|sex|gender|male|female|race(gp|cat)?|ethnic(ity|it)?|ethcat|"
    r"bmi|diab|diabetes|diabetic|smoker|smoking|hypertension|copd|charlson|elixhauser|comorbid.*|"
    r"hctci(gp|gr)?|karno.*|kps|ecog|asa|stage|abo"
)
_NOMINAL = (
    r"race.*|ethnic.*|ethcat|.*type?|ty|cat|category|.*group|.*gp|.*grp|class|code|cd|disease|dis|pdis|"
    r"diag|diagnosis|dgn|dx|region|state|abo|payer|insurance|source|donor|arm|regimen|marital|histology|stage"
)
_QUANTITY = (
    r"age|n|num|number|count|score|index|total|visits|admissions|children|parity|nodes|dose|mis|mismatch.*|"
    rf"ecog|karno.*|kps|gcs|hctci|charlson|comorbid.*|{_DURATION}"
)


def words(name: str) -> list[str]:
    """'REC_TxDate2' is rec, tx, date, 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def _has(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(name))


def _is(name: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, " ".join(words(name))))


def center_rank(name: str) -> int | None:
    """0 for the surest names of a center, more for less sure ones, and None for any other name."""
    for rank, pattern in enumerate(_CENTERS):
        if re.fullmatch(pattern, "".join(words(name))):
            return rank
    if _has(name, _CENTER_WORD) and not _has(name, _ABOUT_CENTER) and not is_later(name):
        return len(_CENTERS)
    return None


def event_rank(name: str) -> int | None:
    """As `center_rank`, for the status."""
    if is_cdisc_censoring(name):
        return 0
    if _has(name, _BEFOREHAND):
        return None
    if is_death(name) and not _has(name, "cause|cod|reason|place"):
        return 1
    if _is(name, _STATUS):
        return 3 if _has(name, "cause") else 2
    if mentions_censoring(name):
        return 3
    return 4 if _has(name, f"{_COMPOSITE}|status|event") and is_later(name) else None


def length_rank(name: str) -> int | None:
    """As `center_rank`, for the length of follow-up."""
    for rank, pattern in enumerate(_LENGTHS):
        if _is(name, pattern):
            return rank
    return 1 if is_death(name) and is_length(name) else None


def exit_rank(name: str) -> int | None:
    """As `center_rank`, for the date on which follow-up ends."""
    return next((rank for rank, pattern in enumerate(_EXITS) if _has(name, pattern)), None)


def is_entry(name: str) -> bool:
    return _has(name, _ENTRY) and exit_rank(name) is None and not _has(name, "birth.*|born|dob|don|donor")


def is_start(name: str) -> bool:
    return _is(name, r"t? ?start( (time|days?))?")


def is_id(name: str) -> bool:
    return _is(name, f"{_ID}|{_ID_NUMBER}") and center_rank(name) is None


def is_date(name: str) -> bool:
    return _has(name, _DATE_WORD) or name.upper().endswith(("DT", "DTM"))


def is_year(name: str) -> bool:
    return _has(name, _YEAR_WORD)


def is_length(name: str) -> bool:
    timed = _has(name, f"{_DURATION}|intx.+|.+time|time.+") or words(name)[:1] == ["t"]
    return timed and not _has(name, "age")


def is_death(name: str) -> bool:
    return _has(name, _DEATH) or subject(name) == "death"


def is_survival(name: str) -> bool:
    """A name under which 1 could as well mean alive as dead."""
    return _is(name, "surv|survival|vital( status)?")


def is_composite(name: str) -> bool:
    """An outcome such as disease-free survival, which already counts death."""
    return _has(name, _COMPOSITE)


def is_cdisc_censoring(name: str) -> bool:
    return _has(name, "cnsr")


def mentions_censoring(name: str) -> bool:
    return _has(name, r"t?cens(or(ed|ing|id)?)?")


def subject(name: str) -> str:
    """What an event or a time is about: 'rel' for both rel and intxrel, 'death' for dead and intxsurv."""
    about = f"{_DURATION}|t|to|status|stat|event|ind|flag|cens|in"
    text = "".join(word for word in words(name) if not re.fullmatch(about, word))
    text = re.sub(r"^(intx|timeto|time)|(time|status|stat|days)$", "", text)
    if re.fullmatch(_DEATH, text) or _has(name, "pstatus|ptime"):
        return "death"
    return "rel" if text in ("relapse", "relapsed") else text


def is_later(name: str) -> bool:
    """Whether the name speaks of something that happens after entry."""
    if _has(name, _BEFOREHAND):
        return False
    outcome = _has(name, f"{_DEATH}|{_COMPOSITE}|{_LATER_EVENT}|intx(?!dx).+|post(op|tx)?|tfl")
    graft = _has(name, "graft|grf") and _has(name, "fail.*|loss|lost|stat|status")
    return outcome or graft or _is(name, _STATUS) or is_cdisc_censoring(name) or mentions_censoring(name)


def is_known_at_entry(name: str) -> bool:
    """Only familiar risk factors pass, since a name that is not understood could be an outcome."""
    if not _has(name, _AT_ENTRY) or is_later(name) or is_id(name) or is_date(name):
        return False
    # "Age at onset of ..." and "BMI at 6 months" are tied to some other moment than entry.
    moment = r"entry|baseline|admission|listing|tx|transplant|hct|dx|diagnosis|surgery|enrol.*|index"
    if _has(name, "at") and not _has(name, moment):
        return False
    if _has(name, r"\d+") and _has(name, f"{_DURATION}|[dmy]|yr|year|week|wk|visit"):
        return False
    return not _has(name, f"{_AFTERWARDS}|event|time|aki|ulcer|onset|unit|units")


def risk_factor(name: str) -> str:
    """The familiar risk factor that a name holds, so that AGE and AGEGR1 are not both suggested."""
    word = next(word for word in words(name) if re.fullmatch(_AT_ENTRY, word))
    if _has(name, "don|donor|dage"):
        return "donor " + word.removeprefix("d")[:3]
    same = {"gender": "sex", "male": "sex", "female": "sex", "rage": "age", "kps": "kar"}
    return same.get(word, word[:3])


def is_nominal(name: str) -> bool:
    return _has(name, _NOMINAL)


def is_quantity(name: str) -> bool:
    return _has(name, _QUANTITY) and not _has(name, "cat|category|group|gp|grp|code|cd")
