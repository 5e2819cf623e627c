"""Writes docs/settings.md from the option tables. Run it after changing any option."""

import dataclasses
import re
from pathlib import Path
from pkgutil import resolve_name

from mpienkpf.cli.flags import explained
from mpienkpf.cli.main import COMMANDS, parser_of
from mpienkpf.experiments.cases import SweepOptions
from mpienkpf.experiments.config import Observing, Run
from mpienkpf.filters.settings import METHOD_SPECIFIC, METHODS, Settings
from mpienkpf.models.protocol import BUILT_IN
from mpienkpf.options import SWITCH, flag, options_of

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"
HEAD = """\
# Settings

<!-- Written by scripts/settings_page.py. Change the option tables in the code, not this page. -->

Every flag, config key and keyword. A misspelt one is refused, and so is one that would be ignored.

## The filter

Each of these is a flag of `analyse`, a key under `[filter]` in a config, and a keyword in Python. Keys and
keywords have `_` for `-`: `--block-size` is `block_size`."""
TAIL = """\
## Environment

| Variable | Meaning |
|---|---|
| `OMP_NUM_THREADS` | BLAS threads for each rank. The commands set it to 1 if it is not set. |
| `MPIENKPF_KERNELS` | `portable`, `avx2` or `avx512`. Default: the widest that runs. |

## Exit status

| Status | Meaning |
|---|---|
| 0 | Done. |
| 2 | Bad input. One message says why, and there is no output file. |
| 75 | Stopped at a checkpoint. Carry on with `--resume`. |
| 1 | Anything else. After an error on only some ranks, MPICH may report 9. |"""


def table(heads, rows):
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in (heads, *rows)]
    first, *rest = (f"| {line} |" for line in lines)
    return "\n".join([first, "|---" * len(heads) + "|", *rest])


def prose(text):
    """Markdown would join the hyphens of a flag, and take < for a tag."""
    return text if "`" in text else re.sub(r"(--[a-z][a-z-]*)", r"`\1`", text).replace("<", "&lt;")


def rows_of(options):
    defaults = {field.name: field.default for field in dataclasses.fields(options)}
    for key, row in options_of(options).items():
        yield key, row, prose(explained(row.help, defaults[key])), prose(row.kind.expected)


def filter_table():
    def users(key):
        return ", ".join(f"`{name}`" for name, method in METHODS.items() if key in method.takes)

    rows = [
        (
            f"`{flag(key)}{'' if row.kind is SWITCH else ' ' + row.metavar}`",
            meaning,
            accepts,
            users(key) if key in METHOD_SPECIFIC else "all",
        )
        for key, row, meaning, accepts in rows_of(Settings)
    ]
    return table(("Flag", "Meaning", "Value", "Methods"), rows)


def key_table(options):
    rows = [(f"`{key}`", meaning, accepts) for key, _, meaning, accepts in rows_of(options)]
    return table(("Key", "Meaning", "Value"), rows)


def command_rows(name):
    """A command's own arguments, and whether it takes the filter's."""
    rows, filters = [], False
    for group in parser_of(name)._action_groups:
        keys = {action.dest for action in group._group_actions}
        if "method" in keys and keys <= set(options_of(Settings)):
            filters = True
            continue
        for action in group._group_actions:
            if action.dest != "help":
                words = " ".join(filter(None, [*action.option_strings, action.metavar])) or action.dest
                rows.append((f"`{words}`", prose(action.help.replace("%%", "%"))))
    return rows, filters


def command_section(name):
    rows, filters = command_rows(name)
    summary, analyses = COMMANDS[name].summary, set(command_rows("analyse")[0])
    if analyses < set(rows):
        rows = [row for row in rows if row not in analyses]
        summary += " It also takes every argument of `analyse`."
    elif filters:
        summary += " It also takes the [filter's flags](#the-filter)."
    return [f"### `mpienkpf {name}`", summary, table(("Argument", "Meaning"), rows)]


def page():
    parts = [HEAD, filter_table(), "## Commands"]
    for name in COMMANDS:
        parts += command_section(name)
    parts += [
        "## Configs",
        "[Experiments](experiments.md) shows a whole config, and [sweeps](sweeps.md) a whole sweep.",
    ]
    parts += ["### The top level", key_table(Run), "### `[observations]`", key_table(Observing)]
    parts += ["### `[sweep]`", key_table(SweepOptions)]
    for name, home in BUILT_IN.items():
        parts += [f'### `[model]` with `name = "{name}"`', key_table(resolve_name(home))]
    return "\n\n".join([*parts, TAIL]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
