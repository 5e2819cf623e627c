"""Tables of options. One dataclass of ``option`` fields drives validation, flags, config keys and docs."""

import dataclasses
import difflib
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from mpienkpf.errors import InputError

Table = TypeVar("Table")


def number_or_text(text: str) -> int | float | str:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return text


@dataclass(frozen=True)
class Kind:
    """What an option accepts.

    ``check`` turns a value from Python or TOML into its settled form, or raises ValueError or TypeError.
    ``from_text`` turns a word of the command line into such a value.
    """

    expected: str
    check: Callable[[Any], Any]
    from_text: Callable[[str], Any] = number_or_text


def require(condition: object) -> None:
    """For a ``Kind.check``: reject the value unless the condition holds."""
    if not condition:
        raise ValueError


def number(low: float = -math.inf, high: float = math.inf, *, above: bool = False) -> Kind:
    """A finite number in [low, high], or in (low, high] if ``above``."""

    def check(value: Any) -> float:
        require(isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value))
        require((low < value if above else low <= value) and value <= high)
        return float(value)

    limits = [f"{'above' if above else 'at least'} {low:g}"] if low > -math.inf else []
    limits += [f"at most {high:g}"] if high < math.inf else []
    return Kind(", ".join(["a number", *limits]), check)


def integer(low: int = 0) -> Kind:
    def check(value: Any) -> int:
        require(isinstance(value, numbers.Integral) and not isinstance(value, bool))
        require(low <= value < 2**63)
        return int(value)

    return Kind(f"a whole number, at least {low}", check)


def instance_of(kind: type, expected: str) -> Kind:
    def check(value: Any) -> Any:
        require(isinstance(value, kind))
        return value

    return Kind(expected, check, str)


def choice(*words: str) -> Kind:
    def check(value: Any) -> str:
        require(isinstance(value, str) and value in words)
        return str(value)

    return Kind("one of " + ", ".join(words), check, str)


def or_word(kind: Kind, word: str) -> Kind:
    return Kind(
        f"{kind.expected}, or {word}",
        lambda value: word if isinstance(value, str) and value.lower() == word else kind.check(value),
        kind.from_text,
    )


def table_of(kind: Kind) -> Kind:
    def check(given: Any) -> dict[str, Any]:
        require(isinstance(given, Mapping))
        return {key: kind.check(value) for key, value in given.items()}

    return Kind(f"a table, each entry of which is {kind.expected}", check)


def list_of(kind: Kind) -> Kind:
    """One value or a list of them, settled as a tuple."""

    def check(value: Any) -> tuple[Any, ...]:
        return tuple(map(kind.check, value if isinstance(value, list | tuple) else [value]))

    return Kind(f"{kind.expected} (or a list of such)", check, kind.from_text)


POSITIVE = number(0, above=True)
TEXT = instance_of(str, "text")
SWITCH = instance_of(bool, "true or false")


@dataclass(frozen=True)
class Option:
    """A row of a table. A ``repeat`` flag may come several times; its kind then checks the list."""

    kind: Kind
    help: str
    metavar: str = ""
    repeat: bool = False


def option(default: Any, kind: Kind, help: str, metavar: str = "", *, repeat: bool = False) -> Any:
    """A dataclass field that is an option. With ``dataclasses.MISSING`` as its default it is required."""
    return dataclasses.field(default=default, metadata={"option": Option(kind, help, metavar, repeat)})


def options_of(table: Any) -> dict[str, Option]:
    fields = dataclasses.fields(table)
    return {field.name: field.metadata["option"] for field in fields if "option" in field.metadata}


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def named(key: str) -> str:
    """An option's name for a message that users of both keys and flags may read."""
    return f"{key} ({flag(key)})"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(word, known, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(known)}."


def build(table: type[Table], given: Mapping[str, Any], spell: Callable[[str], str] = str) -> Table:
    """Check the given values and fill the table. None means not given; ``spell`` names a key in messages."""
    rows = options_of(table)
    settled = {}
    for key, value in given.items():
        if key not in rows:
            nearest = difflib.get_close_matches(key, rows, n=1) or rows
            raise InputError(f"Unknown setting {spell(key)}. {suggestion(spell(key), map(spell, nearest))}")
        if value is None:
            continue
        try:
            settled[key] = rows[key].kind.check(value)
        except (ValueError, TypeError):
            raise InputError(f"{spell(key)} must be {rows[key].kind.expected}; got {value!r}.") from None
    for field in dataclasses.fields(table):  # type: ignore[arg-type]
        if field.name in rows and field.name not in settled and field.default is dataclasses.MISSING:
            raise InputError(f"{spell(field.name)} is required: give {rows[field.name].kind.expected}.")
    return table(**settled)
