"""Warnings, in plain words, about an analysis that ran but may not be what the user wanted."""

from collections import Counter

import numpy as np

from mpienkpf.filters.setup import Setup
from mpienkpf.observations.status import REASONS, Status
from mpienkpf.options import named

_FAR = 10.0
_TINY_SPREAD = 0.01
_PRECISE = 5.0


def signs(departures: np.ndarray, spread: np.ndarray, error: np.ndarray, capped: int) -> Counter[str]:
    """Counts over one rank's used observations, to be added up."""
    return Counter(
        far=int((departures > _FAR).sum()),
        spread=int((spread > 0).sum()),
        telling=int((spread > _TINY_SPREAD * error).sum()),
        precise=int((spread > _PRECISE * error).sum()),
        capped=capped,
    )


def warnings(setup: Setup, counts: dict[Status, int], seen: Counter[str]) -> list[str]:
    used, found = counts.get(Status.USED, 0), []
    if not used:
        why = (
            "; ".join(f"{REASONS[status]}: {count}" for status, count in counts.items())
            or "the table is empty"
        )
        found.append(f"No observation could be used ({why}), so the analysis is the forecast.")
    elif not seen["spread"]:
        found.append(
            "The members are identical at every observation, so the observations cannot change them. "
            "Give an ensemble with spread."
        )
    elif not seen["telling"]:
        found.append(
            f"The ensemble's spread is below {_TINY_SPREAD:.0%} of the error at every observation, so the "
            "increments are tiny. Check the units of the errors, or give the ensemble more spread."
        )
    if count := counts.get(Status.UNKNOWN_VARIABLE, 0) - seen["explained"]:
        names = ", ".join(setup.partition.schema.names)
        found.append(f"{count} observation(s) name no variable of the state, which has: {names}.")
    if count := counts.get(Status.OUT_OF_REACH, 0):
        others = "" if setup.heights is None else f" or {named('vertical_radius')}"
        others += f" or {named('variable_taper')}" if setup.reach.variable_taper == 0 else ""
        found.append(
            f"For {count} observation(s), the radius of {setup.settings.radius} reaches no site, so they "
            f"add no increment. Raise {named('radius')}{others}, and check its unit."
        )
    if count := counts.get(Status.DUPLICATE, 0):
        found.append(f"{count} observation(s) repeat another row exactly, and were not used a second time.")
    if count := counts.get(Status.BAD_SIMULATED, 0):
        found.append(
            f"For {count} observation(s) a member's simulated value is missing, too large to square, or not "
            "positive under a logarithm, so they were not used. Check the members there."
        )
    if (count := counts.get(Status.OUTLIER, 0)) and setup.settings.outlier is None:
        found.append(f"{count} observation(s) lie too far from the forecast to compute with. Check them.")
    found += _about_settings(setup, seen) if used else []
    if seen["far"]:
        found.append(
            f"{seen['far']} used observation(s) lie more than {_FAR:g} standard deviations from the "
            f"forecast. Check their units and missing-value codes, or reject them with {named('outlier')}."
        )
    if seen["capped"] and setup.settings.max_obs is None:
        found.append(
            f"{seen['capped']} window(s) held more than {setup.settings.window_cap} observations, and kept "
            f"only the nearest. Set {named('max_obs')} yourself, or use {named('thin')} or block-lenkpf."
        )
    return found


def _about_settings(setup: Setup, seen: Counter[str]) -> list[str]:
    settings, members, found = setup.settings, setup.partition.members, []
    unobserved = [
        name for number, name in enumerate(setup.partition.schema.names) if not seen[f"variable {number}"]
    ]
    factor = settings.prior_inflation * (
        1.0 if settings.inflation == "adaptive" else float(settings.inflation)
    )
    heights, variables = setup.heights, setup.partition.schema.variables.values()
    flat = [each.name for number, each in variables if number is not None and each.vertical is None]
    if heights is not None and flat and heights.may_be_pressure:
        found.append(
            f"{flat[0]} has no levels, and {heights.main.name} has no units to tell where the surface is. "
            f"It was taken to be at {heights.surface:g}; say so, or otherwise, with "
            f"{named('surface_level')}."
        )
    if unobserved and factor > 1 and settings.variable_taper != 0:
        found.append(
            f"The fixed inflation also widens {', '.join(unobserved[:5])}{', ...' * (len(unobserved) > 5)}, "
            "which is not observed. Unless the model damps that, it grows with every cycle; "
            f"{named('rtps')} is safe."
        )
    if seen["precise"] and setup.reach.indefinite and settings.fixed_gamma != 0:
        found.append(
            "The taper reaches more than half way round a periodic axis. With observations as precise as "
            f"these, the increments can then be far too large. Set {named('taper')} to at most half the "
            "period."
        )
    if (
        settings.fixed_gamma is None
        and not settings.guarded
        and members * settings.ess_range(members)[0] <= 1
    ):
        found.append(
            f"With {members} members the ESS share is never below {settings.ess_range(members)[0]:g}, so "
            f"gamma cannot adapt to it. Give more members, or drop {named('ess')}."
        )
    return found
