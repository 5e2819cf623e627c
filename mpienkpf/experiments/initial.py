"""An initial ensemble from the user's files, checked against the model."""

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.experiments.config import Config
from mpienkpf.state.domain import Domain, Partition


def given_ensemble(config: Config, domain: Domain) -> np.ndarray:
    """Collective. Of several times, as in a run's output, the last is taken."""
    from mpienkpf.io.forecast.choices import Choices
    from mpienkpf.io.forecast.holdings import Holdings
    from mpienkpf.io.forecast.survey import open_ensemble
    from mpienkpf.io.reading.sources import open_source

    grid, layout, paths = domain.sites, domain.layout, config.paths(config.initial)
    with domain.ranks.together(), open_source(paths[0]) as source:
        if missing := [name for name in layout.names if name not in source.items]:
            raise InputError(
                f"initial: {paths[0]} lacks the model's variable {missing[0]}. "
                f"It has: {', '.join(source.items)}."
            )
        dims = source.items[layout.names[0]].dims
    choices = Choices(
        model="none",
        mask=("none",),
        variables=tuple(layout.names),
        horizontal=grid.dims if set(grid.dims) <= set(dims) else (),
        time=("last",) if "time" in dims else (),
    )
    ensemble = open_ensemble(paths, choices, domain.ranks)
    schema = ensemble.understanding.schema.restricted((), ())
    found = schema.sets[0]
    if ensemble.members != config.members:
        raise InputError(
            f"initial has {ensemble.members} members, but members is {config.members}. Set it so."
        )
    if (
        found.sites.shape != grid.shape
        or found.sites.order is not None
        or len(found.layout.names) < len(layout.names)
    ):
        raise InputError(
            f"initial is on a grid of shape {found.sites.shape}, but the model's is {grid.shape}."
        )
    for name, theirs, ours in zip(found.sites.dims, found.sites.coordinates, grid.coordinates, strict=True):
        counted = np.array_equal(theirs, np.arange(len(theirs)))
        if theirs.ndim == ours.ndim == 1 and not counted and not _same_axis(theirs, ours):
            raise InputError(
                f"initial has {name} from {theirs[0]:g} to {theirs[-1]:g}, which are not the model's "
                f"coordinates, from {ours[0]:g} to {ours[-1]:g}. Put it on the model's grid."
            )
    read = ensemble.read(
        Holdings(ensemble.understanding, Partition.of(schema, domain.members, domain.slabs), ensemble.extent)
    ).arrays[0]
    state = np.empty(domain.shape)
    with domain.ranks.together():
        for name in layout.names:
            source_columns, columns = read[:, found.layout.columns(name)], state[:, layout.columns(name)]
            if source_columns.shape != columns.shape:
                raise InputError(
                    f"initial has {source_columns.shape[1]} values of {name} at each site, but the model has "
                    f"{columns.shape[1]}."
                )
            if not np.isfinite(source_columns).all():
                raise InputError(f"initial has missing or infinite values of {name}. A model needs them all.")
            columns[:] = source_columns
    return state


def _same_axis(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.abs(one - other).max() <= 1e-5 * np.abs(other).max())
