"""The units of coordinates that we can convert, and units written into a column's name."""

import re


def _spelt(*sizes: tuple[float, str]) -> dict[str, float]:
    return {word: size for size, words in sizes for word in words.split()}


SECONDS = _spelt(
    (1e-9, "ns nanosecond nanoseconds"),
    (1e-6, "us microsecond microseconds"),
    (1e-3, "ms millisecond milliseconds"),
    (1, "s sec secs second seconds"),
    (60, "min mins minute minutes"),
    (3600, "h hr hrs hour hours"),
    (86400, "d day days"),
)
_QUANTITIES = {
    "pressure": _spelt(
        (1, "pa pascal pascals"),
        (100, "hpa hectopascal hectopascals mb mbar millibar millibars"),
        (1e3, "kpa"),
        (1e4, "dbar decibar decibars"),
        (1e5, "bar"),
    ),
    "length": _spelt(
        (1, "cm centimeter centimeters centimetre centimetres"),
        (30.48, "ft feet"),
        (100, "m meter meters metre metres"),
        (1e5, "km kilometer kilometers kilometre kilometres"),
    ),
    "angle": _spelt(
        (1, "deg degree degrees degree_north degrees_north degree_east degrees_east"),
        (57.29577951308232, "rad radian radians"),
    ),
    "duration": SECONDS,
}


def measure(units: str) -> tuple[str, float]:
    """The quantity that units measure, or "" if they are unknown, and their size."""
    word = units.strip().lower()
    return next(((name, sizes[word]) for name, sizes in _QUANTITIES.items() if word in sizes), ("", 1.0))


def split_units(name: str) -> tuple[str, str]:
    """``p (hPa)`` and ``p[hPa]`` are the name ``p`` and the units ``hPa``."""
    match = re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", name.strip())
    return (match[1], match[2].strip()) if match else (name.strip(), "")
