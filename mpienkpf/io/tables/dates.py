"""Dates and clock times as people and programs spell them. They stay free of any calendar.

Year first: 2024-02-13T15:30:00Z, 2024/02/13 15:30, 2024-02-13 16:30+01:00, 202402131530.
Day or month first: 13.02.2024 15:30, 13/02/2024, 2/13/24 3:30 PM, 13 Feb 2024, February 13, 2024.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import printable
from mpienkpf.io.tables.cells import GAPS
from mpienkpf.io.tables.readers import Readers
from mpienkpf.io.tables.source import Column, distinct_in_order
from mpienkpf.options import flag

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"  # 2024-02-01, 01/02/2024
    r"|\d{8}"
    r"|\d\d?(?:st|nd|rd|th)?[-/. ]*[a-z]{3,9}[-/., ]*(?:\d{4}|\d\d)"  # 1 Feb 2024
    r"|\d{4}[-/ ][a-z]{3,9}[-/ ]\d\d?"
    r"|[a-z]{3,9}[-. ]+\d\d?(?:st|nd|rd|th)?[-, ]+\d{4})"  # February 1, 2024
    r"(?:t|_|-|:|,?\s*(?:at\s)?)(.*)"
)
_CLOCK = re.compile(
    r"(?:(\d\d?)(?::?(\d\d)(?::?(\d\d(?:[.,]\d+)?))?)?\s*(am|pm)?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:([-+])(\d\d?)(?::?(\d\d))?)?"
)


class Moments(NamedTuple):
    """``day`` is year * 10000 + month * 100 + day, 0 for a gap; ``seconds`` follow its midnight in UTC."""

    day: np.ndarray
    seconds: np.ndarray


def parse_dates(
    words: Sequence[str], order: str | None, where: Callable[[int], str], readers: Readers
) -> Moments:
    """Collective. ``order`` settles dates such as 01/02/2024; else the column's other dates must."""
    known = {"": 0}
    codes, seconds = np.zeros(len(words), np.intp), np.full(len(words), np.nan)
    for index, word in enumerate(words):
        text = word.strip().lower()
        if text in GAPS:
            continue
        match = _DATE.fullmatch(text)
        clock = _clock(match[2]) if match else None
        if not match or clock is None:
            raise not_a_time(where(index), word)
        codes[index], seconds[index] = known.setdefault(match[1], len(known)), clock

    def first(code: int) -> int:
        return int(np.argmax(codes == code))

    dates = list(known)
    pairs = {code: _numbers(date)[:2] for code, date in enumerate(dates) if _is_ambiguous(date)}
    readers.check()
    if not order:
        day_first, month_first = (
            readers.any([pair[side] > 12 for pair in pairs.values()]) for side in (0, 1)
        )
        doubtful = [code for code, pair in pairs.items() if pair[0] != pair[1]]
        if doubtful and day_first == month_first:
            row = first(doubtful[0])
            raise InputError(
                f"{where(row)}: the date {printable(words[row])!r} is ambiguous, as the day or the month may "
                f"come first. Give {flag('date_order')} dmy or mdy, or write dates as 2024-02-01."
            )
        readers.check()
        order = "mdy" if month_first else "dmy"
    days = [0, *(_day(date, order) for date in dates[1:])]
    if None in days:
        row = first(days.index(None))
        raise not_a_time(where(row), words[row])
    readers.check()
    return Moments(np.array(days, np.int64)[codes], seconds)


def joined(parts: Mapping[str, Column]) -> Column:
    """One column of text from a date and a time, or from a year, a month, a day, an hour and so on."""
    texts = {name: column.as_text() for name, column in parts.items()}
    distinct, codes = distinct_in_order(np.column_stack([codes for codes, _ in texts.values()]))
    words = []
    for row in distinct.tolist():
        given = {name: texts[name][1][code].strip() for name, code in zip(texts, row, strict=True)}
        day = given.get("date") or "-".join(given.get(name, "") for name in ("year", "month", "day"))
        clock = given.get("time") or ":".join(
            given.get(name, "0").zfill(2) for name in ("hour", "minute", "second")
        )
        if any(word.lower() in GAPS for word in given.values()):
            words.append("")
        else:
            words.append(clock if _DATE.fullmatch(clock.lower()) else f"{day} {clock}")
    return Column(codes, words)


def not_a_time(where: str, word: str) -> InputError:
    return InputError(
        f"{where}: {printable(word)!r} is not a date that can be read. Write times as 2024-02-01T12:30, in "
        "UTC or with an offset such as +01:00."
    )


@lru_cache(maxsize=1 << 17)
def _clock(text: str) -> float | None:
    match = _CLOCK.fullmatch(text.strip())
    if not match:
        return None
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in match.group(1, 2, 3))
    if hour > (12 if match[4] else 24) or minute > 59 or second >= 61:
        return None
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "pm")
    offset = int(match[6] or 0) * 3600 + int(match[7] or 0) * 60
    return hour * 3600 + minute * 60 + second - (-offset if match[5] == "-" else offset)


def _numbers(date: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", date)]


def _is_ambiguous(date: str) -> bool:
    """With points between its parts, a date starts with the day wherever it is written so."""
    return bool(re.fullmatch(r"\d\d?[-/]\d\d?[-/]\d+", date))


def _day(date: str, order: str | None) -> int | None:
    parts = _numbers(date)
    year_first = bool(re.match(r"\d{3}", date))
    if name := re.search(r"[a-z]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)", " ", date)):
        month = next((count for count, full in enumerate(_MONTHS, 1) if full.startswith(name[0])), 0)
        year, day = parts if year_first else parts[::-1]
    elif len(parts) == 1:
        year, month, day = parts[0] // 10000, parts[0] // 100 % 100, parts[0] % 100
    elif year_first:
        year, month, day = parts
    elif order == "mdy":
        month, day, year = parts
    else:
        day, month, year = parts
    if not year_first and not re.search(r"\d{3}$", date):
        year += 1900 if year >= 69 else 2000
    return year * 10000 + month * 100 + day if 1 <= month <= 12 and 1 <= day <= 31 else None
