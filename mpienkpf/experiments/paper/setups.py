"""The paper's set-ups, read from the TOML files beside this one."""

import tomllib
from pathlib import Path
from typing import Any

from mpienkpf.experiments.cases import expand
from mpienkpf.experiments.paper.conjugate import Conjugate, Ring
from mpienkpf.experiments.sweep import Sweep
from mpienkpf.experiments.trials import Cycled
from mpienkpf.io.writing.contents import Contents
from mpienkpf.io.writing.writer import create
from mpienkpf.parallel.ranks import Ranks

_HERE = Path(__file__).parent


def keys_of(name: str, quick: bool = False) -> dict[str, Any]:
    """A set-up's ``[quick]`` table replaces keys of the full one."""
    keys = tomllib.loads((_HERE / f"{name}.toml").read_text(encoding="utf-8"))
    for key, value in keys.pop("quick", {}).items():
        if quick:
            keys[key] = keys[key] | value if isinstance(value, dict) else value
    return keys


def sweeps(ranks: Ranks, quick: bool) -> dict[str, Sweep]:
    """Collective."""
    return {
        "conjugate": Sweep(keys_of("conjugate", quick), Conjugate(), ranks),
        "lorenz96": Sweep(keys_of("lorenz96", quick), Cycled(_HERE), ranks),
    }


def write_example(path: Path) -> None:
    """On one rank. The ensembles of figure 1."""
    _, (seed,), cases = expand(keys_of("example"))
    truths, observed, ensembles = zip(*(Ring(case.config, seed).analyse(0) for case in cases), strict=True)
    contents = Contents()
    contents.attributes("", {"kind": "example"})
    sites, members = ensembles[0].shape
    for name, size in (("method", len(cases)), ("member", members), ("site", sites)):
        contents.dimension(name, size)
    contents.small("method", ("method",), [case.name for case in cases])
    contents.small("x", ("method", "member", "site"), [ensemble.T for ensemble in ensembles])
    contents.small("truth", ("site",), truths[0])
    contents.small("observation", ("site",), observed[0])
    with create(Ranks(), path, contents, overwrite=True):
        pass
