"""Finds the description of a forecast: the user's, a packaged one, or none."""

import functools
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from mpienkpf.errors import InputError
from mpienkpf.io.descriptions.description import Description
from mpienkpf.io.reading.text import read_text
from mpienkpf.options import named, suggestion


@functools.cache
def packaged() -> dict[str, Description]:
    paths = sorted(Path(__file__).with_name("packaged").glob("*.toml"))
    return {path.stem: _read(path, path.stem) for path in paths}


def asked_for(model: str) -> Description:
    if model.endswith(".toml"):
        return _read(Path(model), model)
    if model.lower() == "none":
        return Description()
    if model.lower() not in packaged():
        raise InputError(
            f"{named('model')} is {model}, which is neither a packaged description nor a file whose name "
            f"ends in .toml. {suggestion(model.lower(), [*packaged(), 'none'])}"
        )
    return packaged()[model.lower()]


def recognised(
    variables: Collection[str], dimensions: Collection[str], attrs: Mapping[str, Any]
) -> Description:
    found = [
        each
        for each in packaged().values()
        if any(signs.fit(variables, dimensions, attrs) for signs in each.signs)
    ]
    if found[1:]:
        raise InputError(
            f"The files look like those of {' and of '.join(each.name for each in found)}. Choose with "
            f"--model {found[0].source}."
        )
    return found[0] if found else Description()


def _read(path: Path, source: str) -> Description:
    try:
        return Description.of(tomllib.loads(read_text(path)), source)
    except tomllib.TOMLDecodeError as problem:
        raise InputError(f"The description {source} is not valid TOML: {problem}. Mend that line.") from None
