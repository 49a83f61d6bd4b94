"""Split the names of a wide table's columns into a variable and a period."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ..._exceptions import DataWarning, InputError, warn
from ..._text import listing, quoted
from ..periods._calendar import full_years
from ..periods._time import as_periods
from ._eurostat import FLAG

_Y = r"(?:1[89]|20)\d\d"
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_WORD, _GAP = r"(?<![a-z])", r"[-_./: ]"
# The first that fits is taken. Underscores and the like are for names in Stata and R.
_FORMS = {
    "date": rf"{_Y}{_GAP}\d\d?{_GAP}\d\d?(?:[ T]00:00:00)?|{_WORD}{_MONTH} \d\d?, {_Y}"
    rf"|(?<!\d)\d\d?[-/.]\d\d?[-/.](?:{_Y}|\d\d)"
    rf"|(?<!\d)\d\d?[- ]?{_MONTH}[- ]?(?:{_Y}|\d\d)",
    "quarter": rf"(?:{_Y}|(?<!\d)\d\d){_GAP}?q[1-4]|{_Y}年第?[1-4一二三四]季度",
    "quarter first": rf"{_WORD}(?:q[1-4]{_GAP}?|(?<!\d)[1-4]q{_GAP}?)(?:{_Y}|\d\d)",
    "half": rf"{_Y}{_GAP}?[hs][12]",
    "half first": rf"{_WORD}(?-i:[HS])[12][- ]{_Y}",
    "month": rf"{_Y}(?:{_GAP}?m|{_GAP})\d\d?|(?<!\d)\d\d?/{_Y}|(?<![^ ])\d\d?[-.]{_Y}"
    rf"|{_Y}年\d\d?月|{_Y}{_GAP}?{_MONTH}",
    "week": rf"{_Y}{_GAP}?w\d\d?",
    "named month": rf"{_WORD}{_MONTH}\.?{_GAP}?(?:{_Y}|\d\d)",
    "span": rf"{_Y}[-/–_]{_Y}|(?<!\d)\d\d[-/–]\d\d|{_Y}–\d\d",
    "year": rf"{_Y}年度?",
    "number": r"\d+",
    "bare month": rf"{_WORD}{_MONTH}",
}
_PATTERNS = {
    form: re.compile(rf"(?P<stub>.*?)[_. ]?(?P<period>{text})", re.IGNORECASE)
    for form, text in _FORMS.items()
}
# The World Bank repeats each period in brackets.
_REPEAT = re.compile(r"(?<=\d) \[YR\w+\]$")
_YEAR_FIRST = re.compile(rf"(?P<period>{_Y})[_. ](?P<stub>[^\W\d].*)")
_CODE = re.compile(rf"{_Y}(?:[1-4]|[0-5]\d|[01]\d[0-3]\d)")
# What follows a column's name in that of its flags or notes, at Eurostat and the FAO.
_COMPANIONS = {FLAG: FLAG, "F": FLAG, "N": "_note"}


class _Split(NamedTuple):
    stub: str
    period: str
    form: str


class Wide(NamedTuple):
    """``columns`` are by variable or its flags, and by the text of the period."""

    columns: dict[str, dict[str, Any]]
    variables: list[str]
    periods: pd.Series


def wide_columns(
    names: Sequence[Any], stubs: Sequence[str] | None, dayfirst: bool | None
) -> Wide:
    texts = {name: _REPEAT.sub("", _as_text(name)) for name in names}
    # Flags are not variables of their own, though "2019_flag" looks like one.
    texts = {
        k: v
        for k, v in texts.items()
        if not (v.endswith(FLAG) and v.removesuffix(FLAG) in map(str, names))
    }
    splits = _by_stubs(texts, stubs) if stubs else _guessed(texts)
    found: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, (stub, period, _) in splits.items():
        if period in found[stub or "value"]:
            raise InputError(
                f"{quoted(found[stub or 'value'][period])} and {quoted(name)} are the "
                "same variable and period. Rename or drop one."
            )
        found[stub or "value"][period] = name
    if not stubs:
        has_several = any(len(group) > 1 for group in found.values())
        lone = () if has_several else ("value",)
        found = {k: group for k, group in found.items() if len(group) > 1 or k in lone}
    _check(found, names, stubs)
    used = [splits[name] for group in found.values() for name in group.values()]
    periods = _periods(list(dict.fromkeys(one.period for one in used)), used, dayfirst)
    if not stubs:
        _issue_warnings(used)
    columns = found | _companions(found, set(names))
    _warn_of_leftovers(names, columns, used)
    return Wide(columns, list(found), periods)


def _as_text(name: Any) -> str:
    """A spreadsheet's header may hold numbers and dates."""
    return (
        str(int(name)) if isinstance(name, float) and name.is_integer() else str(name)
    )


def _split(text: str, forms: Iterable[str]) -> _Split | None:
    for form in forms:
        if found := _PATTERNS[form].fullmatch(text):
            if form == "number" and (first := _YEAR_FIRST.fullmatch(text)):
                return _Split(first["stub"], first["period"], "year first")
            return _Split(found["stub"], found["period"], form)
    found = _YEAR_FIRST.fullmatch(text)
    return _Split(found["stub"], found["period"], "year first") if found else None


def _by_stubs(texts: dict[Any, str], stubs: Sequence[str]) -> dict[Any, _Split]:
    splits = {}
    for name, text in texts.items():
        for stub in sorted(stubs, key=len, reverse=True):
            rest = text[len(stub) :] if text.startswith(stub) else ""
            one = _split(re.sub(r"^[-_. ]", "", rest), _FORMS)
            # After the stub CO, 22019 is the end of CO22019.
            is_cut = re.fullmatch(rf"\d+{_Y}", rest) and not _CODE.fullmatch(rest)
            if one and not (one.stub or is_cut):
                splits[name] = one._replace(stub=stub)
                break
            if (one := _split(text, ())) and one.stub == stub:
                splits[name] = one
                break
    return splits


def _guessed(texts: dict[Any, str]) -> dict[Any, _Split]:
    forms = list(_FORMS)
    while True:
        every = {name: _split(text, forms) for name, text in texts.items()}
        splits = {name: one for name, one in every.items() if one}
        unlikely = {
            form
            for form in ("quarter first", "named month", "bare month")
            if (own := [one for one in splits.values() if one.form == form])
            and _are_variables(own, form)
        }
        if not unlikely:
            return _without_others(_with_digits_in_stubs(splits))
        forms = [form for form in forms if form not in unlikely]


def _without_others(splits: dict[Any, _Split]) -> dict[Any, _Split]:
    """Beside y1990 and y2000, temp_jan and age15-19 are constants."""
    counts = Counter(one.stub for one in splits.values() if one.form == "number")
    numbered = {stub for stub, count in counts.items() if count > 1}
    return {
        name: one
        for name, one in splits.items()
        if not numbered or one.form == "number" or one.stub in numbered
    }


def _are_variables(splits: list[_Split], form: str) -> bool:
    """q1_2019 and q2_2019 may be two outputs, and mar2019 the marriages."""
    periods = [one.period for one in splits]
    if form == "quarter first":
        is_joined = all(re.match(r"(?i)q\d[_.\d]", text) for text in periods)
        has_all = len({text[:2].lower() for text in periods}) == 4
        return is_joined and not (has_all and (splits[0].stub or periods[0][0] == "Q"))
    is_like_names = len(periods) > 2 and all(
        re.fullmatch(r"[a-z]+_?\d+", k) for k in periods
    )
    return len({text[:3].lower() for text in periods}) < 2 + is_like_names


def _with_digits_in_stubs(splits: dict[Any, _Split]) -> dict[Any, _Split]:
    """CO22019 is CO2 in 2019, though gdp201901 is gdp in a month."""
    runs = defaultdict(list)
    for name, one in splits.items():
        if (
            one.form == "number"
            and one.stub
            and str(name).endswith(one.stub + one.period)
        ):
            runs[one.stub].append(name)
    for stub, names in runs.items():
        digits = [splits[name].period for name in names]
        long = [one for one in digits if len(one) > 4]
        are_codes = len(set(map(len, digits))) == 1 and all(
            map(_CODE.fullmatch, digits)
        )
        if are_codes or not all(re.fullmatch(_Y, one[-4:]) for one in long):
            continue
        for name, run in zip(names, digits, strict=True):
            splits[name] = _Split(stub + run[:-4], run[-4:], "number")
    return splits


def _check(
    found: dict[str, dict[str, Any]], names: Sequence[Any], stubs: Sequence[str] | None
) -> None:
    absent = [stub for stub in stubs or () if stub not in found]
    if absent or not found:
        raise InputError(
            f"There are no columns like {(absent or ['GDP'])[0]}80 and "
            f"{(absent or ['GDP'])[0]}90 among {listing(names, 20)}. Check stubs=."
        )
    if len({frozenset(group) for group in found.values()}) > 1:
        spans = "; ".join(
            f"{stub}: {listing(group, 6, str)}" for stub, group in found.items()
        )
        raise InputError(
            f"The variables do not all have the same periods ({spans}). Choose among "
            "them with stubs=, or drop the extra columns."
        )


def _periods(texts: list[str], used: list[_Split], dayfirst: bool | None) -> pd.Series:
    kinds = {one.form.replace("year first", "number"): one.period for one in used}
    if len(kinds) > 1:
        raise InputError(
            f"The columns mix kinds of period, such as {listing(kinds.values())}. Keep "
            "one kind."
        )
    (form,) = kinds
    if form in ("number", "year"):
        values: Any = full_years([re.sub(r"\D", "", text) for text in texts])
    elif form == "week":
        values = [
            100 * int(text[:4]) + int(text.lower().rpartition("w")[2]) for text in texts
        ]
    else:
        spelled = [_usual_spelling(text, form) for text in texts]
        if form == "month" and all(
            re.fullmatch(rf"{_Y}[_.:][1-4]", text) for text in texts
        ):
            spelled = [f"{text[:4]}.{text[-1]}" for text in texts]
        values = as_periods(pd.Series(spelled, dtype=object), dayfirst).array
    values = pd.Series(values, texts)
    if values.duplicated().any():
        raise InputError(
            f"{listing(values.index[values.duplicated(keep=False)])} are one period. "
            "Rename or drop all but one."
        )
    return values


def _usual_spelling(text: str, form: str) -> str:
    if form in ("date", "month") and re.match(_Y, text):
        return re.sub(
            r"[_. ](?!00:)|(?<=^\d{4}):", "-", re.sub(r"(?i)[-_./: ]m(?=\d)", "m", text)
        )
    return text.replace("_", "-")


def _issue_warnings(used: list[_Split]) -> None:
    dated = {one.stub for one in used if re.search(rf"(?<!\d){_Y}(?!\d)", one.stub)}
    odd = [one for one in used if one.form == "number" and one.stub]
    is_odd = bool(odd) and all(
        len(one.period) == 3 and one.period[0] != "0" for one in odd
    )
    if len(dated) > 1 or is_odd:
        warn(
            DataWarning(
                "The columns were read as the variables "
                f"{listing(dict.fromkeys(one.stub for one in used), 3)} in the periods "
                f"{listing(dict.fromkeys(one.period for one in used), 4)}. If the "
                "names should be split elsewhere, name the variables with stubs=.",
                code="guessed_stubs",
            )
        )


def _warn_of_leftovers(
    names: Sequence[Any], columns: dict[str, dict[str, Any]], used: list[_Split]
) -> None:
    taken = {name for group in columns.values() for name in group.values()}
    stubs = "|".join(map(re.escape, {one.stub for one in used}))
    # A year with a mark after it, as in 2019* or gdp2019p.
    like = re.compile(
        rf"(?:{stubs})[-_. ]?{_Y}(?!\d)[^a-z]*(?:[a-z]|est|prov|rev)?[^a-z]*",
        re.IGNORECASE,
    )
    if left := [k for k in names if k not in taken and like.fullmatch(_as_text(k))]:
        warn(
            DataWarning(
                f"The columns {listing(left)} look like periods but are not spelled as "
                "the others, so they were kept as constants. Rename them to make them "
                "periods.",
                code="irregular_period_columns",
                subject=left,
            )
        )


def _companions(
    found: dict[str, dict[str, Any]], names: set[Any]
) -> dict[str, dict[str, Any]]:
    extra: dict[str, dict[str, Any]] = defaultdict(dict)
    for stub, group in found.items():
        for period, name in group.items():
            for end, suffix in _COMPANIONS.items():
                if f"{name}{end}" in names and (end == FLAG or stub == "Y"):
                    extra[stub + suffix][period] = f"{name}{end}"
    return extra
