"""The one table of analysis settings, and which method takes which."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpienkpf.errors import InputError
from mpienkpf.geometry.length import LENGTH, VERTICAL_LENGTH, Length
from mpienkpf.options import (
    POSITIVE,
    SWITCH,
    TEXT,
    Kind,
    choice,
    integer,
    list_of,
    named,
    number,
    option,
    options_of,
    or_word,
    require,
)
from mpienkpf.state.transforms import Transform, transforms

Bounds = tuple[tuple[str, float, float], ...]


@dataclass(frozen=True)
class Method:
    """``family`` names the driver. ``gamma`` is None where the user may fix it or let it adapt."""

    family: str
    gamma: float | None
    takes: frozenset[str]


def _method(family: str, gamma: float | None, takes: str) -> Method:
    return Method(family, gamma, frozenset(takes.split()))


_LOCAL = "radius vertical_radius log_pressure surface_level variable_taper "
_PARTICLES = _LOCAL + "max_obs smooth_edge match_moments match_ranks "
METHODS = {
    "block-lenkpf": _method("block", None, _LOCAL + "gamma ess block_size"),
    "hybrid": _method("sitewise", None, _LOCAL + "gamma ess max_obs"),
    "naive-lenkpf": _method("sitewise", None, _PARTICLES + "gamma ess taper"),
    "lenkf": _method("sitewise", 1.0, _LOCAL + "taper max_obs smooth_edge match_moments"),
    "lpf": _method("sitewise", 0.0, _PARTICLES),
    "letkf": _method("sitewise", 1.0, _LOCAL + "max_obs"),
    "enkpf": _method("global", None, "gamma ess taper variable_taper"),
    "enkf": _method("global", 1.0, "taper variable_taper"),
    "pf": _method("global", 0.0, ""),
}
METHOD_SPECIFIC = frozenset().union(*(method.takes for method in METHODS.values()))
DEFAULT_ESS = (0.5, 0.8)
DEFAULT_MAX_OBS = 500


def _check_ess(given: Any) -> tuple[float, float]:
    parts = map(float, given.split(",")) if isinstance(given, str) else given
    low, high = map(number(0, 1, above=True).check, parts)
    require(low <= high)
    return low, high


def _check_bounds(given: Any) -> Bounds:
    if isinstance(given, Mapping):
        given = [f"{name}={span}" if isinstance(span, str) else (name, *span) for name, span in given.items()]
    bounds = []
    for entry in [given] if isinstance(given, str) else given:
        if isinstance(entry, str):
            name, span = entry.rsplit("=", 1)
            entry = (name.strip(), *(side.strip() or None for side in span.split(":")))
        name, low, high = entry
        low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
        require(low <= high and low < math.inf and high > -math.inf)
        bounds.append((str(name), low, high))
    require(len({name for name, _, _ in bounds}) == len(bounds))
    return tuple(bounds)


_ESS = Kind("two shares LO,HI with 0 < LO <= HI <= 1", _check_ess, str)
_BOUNDS = Kind("VAR=LO:HI with LO <= HI, once per variable; either side may be empty", _check_bounds, str)
_SHARE = number(0, 1)


@dataclass(frozen=True)
class Settings:
    """Make one with ``options.build``. None means that the user left the choice to the method."""

    method: str = option("block-lenkpf", choice(*METHODS), "The filter.", "NAME")
    radius: Length | None = option(
        None,
        LENGTH,
        "An observation has no direct influence beyond R. In coordinate units, or in km or m on a sphere "
        "or a grid in metres. Local methods require it. auto chooses it by cross-validation.",
        "R",
    )
    taper: Length | str | None = option(
        None,
        or_word(LENGTH, "none"),
        "Where the Gaspari-Cohn covariance taper reaches zero. Default: 2R for site-wise filters, none "
        "for global ones. The block filter always uses R.",
        "L|none",
    )
    gamma: float | None = option(
        None,
        _SHARE,
        "A fixed gamma: 0 is the particle filter, 1 the EnKF. Default: it adapts, under the guard.",
        "G",
    )
    ess: tuple[float, float] | None = option(
        None,
        _ESS,
        "Gamma adapts, per site or block, to an effective sample size in this share of the members. "
        "Default: 0.5,0.8, or for hybrid about 0.08 + 6/members. Like gamma, it turns off the guard of any "
        "method but hybrid.",
        "LO,HI",
    )
    block_size: Length | None = option(None, LENGTH, "Side of a block, in the units of R. Default: R.", "B")
    vertical_radius: Length | None = option(
        None,
        VERTICAL_LENGTH,
        "Localise in the vertical too: in true pressure, height or depth if it has a unit, as 150hPa or "
        "500m, else in the units of the levels. Each level is then a site. It may be auto.",
        "RV",
    )
    log_pressure: bool = option(
        False, SWITCH, "Measure the vertical radius in the natural logarithm of the vertical coordinate."
    )
    surface_level: float | None = option(
        None,
        number(),
        "The level at which variables without levels lie. Default: the highest pressure, or the level "
        "nearest 0.",
        "LEVEL",
    )
    variable_taper: float | None = option(
        None,
        _SHARE,
        "Factor on the taper between different variables. With 0, an observation changes only its own "
        "variable. Default: 1.",
        "F",
    )
    max_obs: int | str | None = option(
        None,
        or_word(integer(1), "none"),
        f"A window keeps only its N nearest observations. Default: {DEFAULT_MAX_OBS}, with a warning when "
        "reached, for naive-lenkpf and lenkf, whose cost is cubic in N; otherwise none.",
        "N|none",
    )
    smooth_edge: bool = option(
        False,
        SWITCH,
        "An observation's weight fades to zero at the radius, as in the LETKF, instead of ending there.",
    )
    match_moments: bool = option(
        False,
        SWITCH,
        "Shift and scale each value's members to the exact mean and variance of the analysis distribution.",
    )
    match_ranks: bool = option(
        False,
        SWITCH,
        "Deal each value's analysis members out in the order that they would have without resampling, which "
        "keeps the fields smooth.",
    )
    obs_weight: float = option(1.0, POSITIVE, "Multiplies the inverse error variances.", "W")
    obs_transform: tuple[Transform, ...] = option(
        (),
        transforms("sqrt", "log", floors=True),
        "Compare observed and simulated values in that space, in which the errors are then given. A value "
        "below FLOOR first becomes 0 for the root, or FLOOR for the logarithm.",
        "VAR=sqrt|log[:FLOOR]",
        repeat=True,
    )
    transform: tuple[Transform, ...] = option(
        (),
        transforms("log", "sqrt", "logit", "angle"),
        "Analyse a variable in that space, which keeps it positive, between 0 and 1, or on a circle of 360.",
        "VAR=log|sqrt|logit|angle",
        repeat=True,
    )
    prior_inflation: float = option(
        1.0, POSITIVE, "Factor on the forecast's anomalies, where observations act. It may be auto.", "F"
    )
    inflation: float | str = option(
        1.0,
        or_word(POSITIVE, "adaptive"),
        "Factor on the analysis anomalies where observations acted; adaptive learns it per site from the "
        "innovations.",
        "F|adaptive",
    )
    rtps: float = option(0.0, number(0, 2), "Relax the analysis spread towards the forecast's.", "A")
    rtpp: float = option(0.0, _SHARE, "Relax the analysis anomalies towards the forecast's.", "A")
    bounds: Bounds = option(
        (), _BOUNDS, "Clip a variable's analysis. Either side may be empty.", "VAR=LO:HI", repeat=True
    )
    shares: tuple[str, ...] = option(
        (),
        list_of(TEXT),
        "The variable's categories are shares: none is negative, and a sum above 1 is scaled down to it.",
        "VAR",
        repeat=True,
    )
    level_tolerance: tuple[Length, ...] = option(
        (),
        list_of(VERTICAL_LENGTH),
        "An observation this far beyond the first or last level counts as on it, such as 5m for SST above "
        "a top level of 5 m. In the units of RV.",
        "D",
        repeat=True,
    )
    outlier: float | None = option(
        None, POSITIVE, "Reject observations beyond N total standard deviations from the forecast mean.", "N"
    )
    thin: Length | None = option(
        None,
        LENGTH,
        "Keep only the most accurate observation per variable and level in each box of this side.",
        "L",
    )
    superob: Length | None = option(
        None,
        LENGTH,
        "The observations of one variable and level in each box of this side become one: their mean, "
        "weighted by the inverse error variances, with the error of such a mean.",
        "L",
    )
    seed: int = option(0, integer(), "Seed of the random draws.", "N")

    def __post_init__(self) -> None:
        takes = self.scheme.takes
        for key in sorted(METHOD_SPECIFIC - takes):
            value = getattr(self, key)
            if value is not None and value is not False and not self._restates_method(key):
                users = ", ".join(name for name, method in METHODS.items() if key in method.takes)
                raise InputError(f"{self.method} would ignore {named(key)}. Drop it, or use one of: {users}.")
        if "radius" in takes and self.radius is None:
            raise InputError(
                f"{self.method} needs {named('radius')}: the distance beyond which an observation has no "
                "influence, such as 12 or 800km."
            )
        if self.gamma is not None and self.ess is not None:
            raise InputError(f"With a fixed {named('gamma')}, {named('ess')} would be ignored. Drop one.")
        if self.surface_level is not None and self.vertical_radius is None:
            raise InputError(
                f"{named('surface_level')} matters only with {named('vertical_radius')}. Drop it."
            )
        if self.thin and self.superob:
            raise InputError(f"{named('thin')} would leave {named('superob')} little to merge. Drop one.")
        if self.log_pressure and self.vertical_radius is None:
            raise InputError(f"{named('log_pressure')} needs {named('vertical_radius')}, such as 0.5.")
        if self.log_pressure and self.vertical_radius and self.vertical_radius.unit:
            raise InputError(
                f"With {named('log_pressure')}, {named('vertical_radius')} is a bare number, such as 0.5. "
                "Drop the unit, or the switch."
            )
        if self.scheme.family == "global" and self.variable_taper is not None and not self.tapered:
            raise InputError(f"{self.method} uses {named('variable_taper')} only with a {named('taper')}.")

    def _restates_method(self, key: str) -> bool:
        """Whether a taper is just what the method has anyway, so that accepting it ignores nothing."""
        own = {"block-lenkpf": self.radius, "lpf": "none", "pf": "none"}
        return key == "taper" and self.method in own and self.taper == own[self.method]

    @property
    def scheme(self) -> Method:
        return METHODS[self.method]

    @property
    def reworks_observations(self) -> bool:
        """Whether each analysis must look at its observations anew, even if they stay in their places."""
        return any((self.outlier, self.thin, self.superob, self.obs_transform, self.transform))

    @property
    def is_metric(self) -> bool:
        """Whether its lengths are in km or m."""
        return any(isinstance(length, Length) and length.unit for length in (self.radius, self.taper))

    @property
    def tapered(self) -> bool:
        return isinstance(self.taper, Length)

    @property
    def fixed_gamma(self) -> float | None:
        return self.gamma if self.scheme.gamma is None else self.scheme.gamma

    @property
    def guarded(self) -> bool:
        return self.method == "hybrid" or (self.fixed_gamma is None and self.ess is None)

    def ess_range(self, members: int) -> tuple[float, float]:
        if self.ess is None and self.method == "hybrid":
            middle = min(0.08 + 6 / members, 0.6)
            return middle - middle / 8, middle + middle / 8
        return self.ess or DEFAULT_ESS

    @property
    def window_cap(self) -> int | None:
        if self.max_obs is None:
            return None if self.method in ("lpf", "letkf", "hybrid") else DEFAULT_MAX_OBS
        return self.max_obs if isinstance(self.max_obs, int) else None

    def described(self) -> dict[str, Any]:
        """Every setting in force, defaults resolved, as numbers and text for a file's attributes."""
        takes, radius = self.scheme.takes, self.radius
        defaults: dict[str, Any] = {
            "taper": Length(2 * radius.value, radius.unit) if radius else "none",
            "gamma": "guarded" if self.guarded else "adaptive",
            "ess": None if self.gamma is not None else "auto" if self.method == "hybrid" else DEFAULT_ESS,
            "block_size": radius,
            "variable_taper": 1.0,
            "max_obs": self.window_cap,
        }
        described = {}
        for key in options_of(self):
            if key in takes or key not in METHOD_SPECIFIC:
                value = getattr(self, key)
                described[key] = _plain(key, defaults.get(key) if value is None else value)
        return described


def _plain(key: str, value: Any) -> Any:
    if key == "bounds":
        return " ".join(f"{name}={low!r}:{high!r}" for name, low, high in value) or "none"
    if key in ("level_tolerance", "obs_transform", "transform", "shares"):
        return " ".join(map(str, value)) or "none"
    if isinstance(value, tuple):
        return ",".join(map(repr, value))
    if isinstance(value, Length):
        return str(value) if value.unit else value.value
    if isinstance(value, bool):
        return int(value)
    return "none" if value is None else value
