"""Numbers as a reader wants them."""

import math
from typing import SupportsFloat

NONE = "\N{EN DASH}"


def figure(value: SupportsFloat, units: str = "", digits: int = 3) -> str:
    if math.isnan(number := float(value)):
        return NONE
    text = f"{number:,.0f}" if 10**digits / 10 <= abs(number) < 1e7 else f"{number:#.{digits}g}".rstrip(".")
    text = (text if number else "0").replace("-", "\N{MINUS SIGN}")
    return f"{text} {units}".rstrip()


def percent(share: SupportsFloat) -> str:
    """Only none is 0%, and only all is 100%."""
    value = 100 * float(share)
    if 0 < value < 0.1 or 99.9 < value < 100:
        return "<0.1%" if value < 1 else ">99.9%"
    return f"{value:.1f}%" if 0 < value < 1 or 99 < value < 100 else f"{value:.0f}%"


def counted(count: SupportsFloat, noun: str, plural: str = "") -> str:
    return f"{float(count):,.0f} {noun if float(count) == 1 else plural or noun + 's'}"
