"""Turns a table of options into flags, and the flags back into the table."""

import argparse
import dataclasses
import re
import shutil
import textwrap
from collections.abc import Collection, Sequence
from typing import Any, NoReturn

from mpienkpf.errors import InputError
from mpienkpf.options import SWITCH, Table, build, flag, options_of, suggestion


class _Formatter(argparse.HelpFormatter):
    """Keeps paragraphs apart, and those with indented lines as they are."""

    def __init__(self, prog: str) -> None:
        super().__init__(prog, max_help_position=28, width=min(shutil.get_terminal_size().columns - 2, 108))

    def _format_usage(self, usage: Any, actions: Any, groups: Any, prefix: str | None) -> str:
        """The flags are listed below; here they would bury the arguments."""
        if usage is not None:
            return super()._format_usage(usage, actions, groups, prefix)
        arguments = [action for action in actions if not action.option_strings]
        return super()._format_usage(usage, arguments, groups, prefix).rstrip() + " [flags]\n\n"

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        paragraphs = text.strip("\n").split("\n\n")
        return "\n\n".join(
            part if re.search("^ ", part, re.MULTILINE) else textwrap.fill(part, width) for part in paragraphs
        )


class HelpWanted(Exception):
    """Carries the text, so that one rank can print it."""


class Parser(argparse.ArgumentParser):
    """Raises instead of printing, and takes no abbreviations, which a later flag could make ambiguous."""

    def __init__(self, prog: str, description: str | None, epilog: str | None) -> None:
        super().__init__(
            prog, description=description, epilog=epilog, formatter_class=_Formatter, allow_abbrev=False
        )
        # So that -1e-3, -5km and -1,2 are values, which then get their option's own check.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def print_help(self, file: Any = None) -> NoReturn:
        raise HelpWanted(self.format_help().rstrip())

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def parse(self, words: Sequence[str]) -> argparse.Namespace:
        known = self._option_string_actions
        for word in words[: words.index("--")] if "--" in words else words:
            name = word.split("=")[0]
            if name.startswith("--") and name not in known:
                raise InputError(f"{self.prog} has no flag {name}. {suggestion(name, known)}")
        return self.parse_args(words) if "--" in words else self.parse_intermixed_args(words)


class _Once(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier is not None and earlier != values:
            raise InputError(f"{option_string} is given twice, as {earlier} and as {values}. Drop one.")
        setattr(namespace, self.dest, values)


def add_options(
    parser: argparse.ArgumentParser,
    table: Any,
    title: str,
    skip: Collection[str] = (),
    several: Collection[str] = (),
) -> None:
    """Add a flag for each row. Its value stays None unless it is given. Some take ``several`` words."""
    group = parser.add_argument_group(title)
    defaults = {field.name: field.default for field in dataclasses.fields(table)}
    for key, row in options_of(table).items():
        if key in skip:
            continue
        text = explained(row.help, defaults[key]) + (" May be repeated." if row.repeat else "")
        how: dict[str, Any] = {"action": "store_true"}
        if row.kind is not SWITCH:
            action = "append" if row.repeat else _Once
            how = {"action": action, "type": row.kind.from_text, "metavar": row.metavar or key.upper()}
        if key in several:
            how |= {"action": "extend", "nargs": "+"}
        group.add_argument(flag(key), dest=key, default=None, help=text.replace("%", "%%"), **how)


def explained(help: str, default: Any) -> str:
    """An option's help, with its default unless the help already speaks of it."""
    if default is dataclasses.MISSING:
        return f"{help} Required."
    if default is None or isinstance(default, bool) or default in ((), "") or "default" in help.lower():
        return help
    return f"{help} Default: {f'{default:g}' if isinstance(default, float) else default}."


def given(arguments: argparse.Namespace, table: Any) -> dict[str, Any]:
    """The table's flags that were on the command line, not yet checked."""
    values = {key: getattr(arguments, key, None) for key in options_of(table)}
    return {key: value for key, value in values.items() if value is not None}


def from_flags(arguments: argparse.Namespace, table: type[Table]) -> Table:
    return build(table, given(arguments, table), flag)
