"""Checks that variables which are directions are analysed as such."""

from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.io.forecast.ensemble import Ensemble


def directions(ensemble: Ensemble, settings: Settings) -> list[str]:
    """A warning for each that is not."""
    angles, warnings = [each.name for each in settings.transform if each.kind == "angle"], []
    for name in ensemble.understanding.fields:
        item = ensemble.parts[0].items[name]
        if name in angles and item.text("units").lower().startswith("rad"):
            raise InputError(f"--transform {name}=angle takes degrees, but {name} is in radians. Convert it.")
        meaning = f"{item.text('standard_name')} {item.text('long_name')}".lower()
        if name not in angles and "direction" in meaning and item.text("units").lower().startswith("deg"):
            warnings.append(
                f"{name} is a direction, but is analysed as if 359 and 1 lay far apart. Give --transform "
                f"{name}=angle."
            )
    return warnings
