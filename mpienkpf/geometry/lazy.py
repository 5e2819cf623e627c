"""Keeps what can be rebuilt out of pickles."""

from functools import cached_property
from typing import Any


class Lazy:
    """Its cached properties are not pickled: a rank that needs a tree builds its own."""

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
