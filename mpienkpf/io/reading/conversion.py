"""Converts observed values between units, as files spell them. UDUNITS does the arithmetic."""

import math
import re
import unicodedata
from typing import Any, NamedTuple

_UNSTATED = r"[-:=_?~\s\u2013\u2014]*|n/?a|nan|unknown|no_unit"
# Files say these of pure numbers, but also of anything whose units nobody filled in.
_PURE = r"1|none|no units?|unitless|(non-?dimensional|dimensionless)|fraction|\(?0 ?- ?1\)?"
_PRACTICAL = r"psu|pss(-?78)?|practical[ _]salinity[ _]units?"
# What UDUNITS does not know, or takes for something that no observer means: C for coulombs, mb for an area.
_RESPELT = {
    r"(deg(rees?)?\.?[ _]*|° ?)?(c|celsius|celcius|centigrade)": "degC",
    r"(deg(rees?)?\.?[ _]*|° ?)?(f|fahrenheit)": "degF",
    r"(deg(rees?)?\.?[ _]*|° ?)?(k|kelvins?)": "K",
    r"mb|hpa": "hPa",
    r"pa": "Pa",
    r"(?-i:M)|gpm|m of water( equivalent)?": "m",
    r"ms\^?-1|ms\*\*-1|mps|m/s": "m s-1",
    r"mph": "mile/hour",
    r"kph|kmh": "km/hour",
    r"cfs": "ft3/s",
    r"cms|cumecs?": "m3/s",
    r"deg": "degree",
    r"dbz": "dBZ",
    _PRACTICAL: "1e-3",
    _PURE: "1",
}
# The signs for degrees, squares, cubes and millionths in Windows's code pages, and a look-alike of the first.
_SIGNS = {0xDC00 + byte: byte for byte in b"\xb0\xb2\xb3\xb5"} | {0xBA: 0xB0}
_FAR = 2.0**20


class Conversion(NamedTuple):
    """new = old * scale + offset. ``as_water``: a millimetre was taken for a kilogram per square metre."""

    scale: float = 1.0
    offset: float = 0.0
    as_water: bool = False


def is_stated(units: str) -> bool:
    return not _is(_UNSTATED, units)


def is_vague(units: str) -> bool:
    """Whether they may be any."""
    return not is_stated(units) or (_is(_PURE, units) and units.strip() != "1")


def conversion(own: str, wanted: str, *, salinity: bool = False, power: int = 1) -> Conversion | None:
    """From ``own`` to a ``power`` of ``wanted``, or None if there is none. Unstated units fit any."""
    if not (is_stated(own) and is_stated(wanted)) or (power == 1 and _respelt(own) == _respelt(wanted)):
        return Conversion()
    pure = _is(_PURE, own) or _is(_PURE, wanted)
    if salinity or _is(_PRACTICAL, own) or _is(_PRACTICAL, wanted):
        # Practical salinity is about 35, whether its unit is called 1 or 1e-3; ppt is no trillionth here.
        own = f"1e-{3 * power}" if _is(f"{_PURE}|ppt", own) else own
        wanted = "1e-3" if _is(f"{_PURE}|ppt", wanted) else wanted
    one, other = _parsed(own), _parsed(f"({_respelt(wanted)})^{power}" if power > 1 else wanted)
    found = None
    if one is not None and other is not None and not (pure and "rad" in one.definition + other.definition):
        found = _linear(one, other)
        for depth, density in ((own, "1000 kg m-3"), (wanted, "0.001 m3 kg-1")):
            if found is None and power == 1 and re.match(r"mm(\b|h|d)|millimet", depth.strip()):
                water = _linear(_parsed(f"({_respelt(own)}) ({density})"), other)
                found = water._replace(as_water=True) if water else None
    return Conversion() if found is None and (is_vague(own) or is_vague(wanted)) else found


def _is(pattern: str, units: str) -> bool:
    return bool(re.fullmatch(pattern, units.strip(), re.IGNORECASE))


def _respelt(units: str) -> str:
    text = unicodedata.normalize("NFKC", units.translate(_SIGNS)).replace("\u2212", "-")
    text = " ".join(re.sub("[{}]", "", text).split())
    return next((right for sloppy, right in _RESPELT.items() if _is(sloppy, text)), text)


def _parsed(units: str) -> Any:
    import cf_units

    try:
        with cf_units.suppress_errors():
            unit = cf_units.Unit(_respelt(units))
    except ValueError:
        return None
    return unit if unit.is_udunits() and not unit.is_time_reference() else None


def _linear(one: Any, other: Any) -> Conversion | None:
    """UDUNITS also converts to reciprocals and logarithms, for which an error has no scale."""
    if one is None or not one.is_convertible(other):
        return None
    offset, near, far = (float(one.convert(value, other)) for value in (0.0, 1.0, _FAR))
    scale = (far - offset) / _FAR
    if not (math.isfinite(scale) and scale > 0 and math.isclose(near - offset, scale, rel_tol=1e-6)):
        return None
    return Conversion(float(f"{scale:.15g}"), float(f"{offset:.15g}"))
