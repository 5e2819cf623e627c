"""The output's record of where each set of sites lies, for pictures and for the next analysis."""

import shlex
from collections.abc import Sequence

import numpy as np

from mpienkpf.geometry.lattice import Lattice
from mpienkpf.geometry.scattered import Scattered
from mpienkpf.io.analysis.root import in_turns
from mpienkpf.io.forecast.extents import Extent, index
from mpienkpf.io.forecast.holdings import Holdings
from mpienkpf.io.writing.contents import Contents
from mpienkpf.io.writing.writer import Output
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.state.schema import Schema

GROUP = "diagnostics/sites"


def per_site_name(name: str, schema: Schema, number: int) -> str:
    """Of gamma, ess or inflation, on a set."""
    return f"{name}_{schema.sets[number].name}" if number else name


def declare_sites(contents: Contents, schema: Schema, names: Sequence[str]) -> None:
    """``coordinate_0`` and ``coordinate_1`` are as in the observations, which call them by these names."""
    space = schema.space
    for number, each in enumerate(schema.sets):
        group, sites = f"{GROUP}/{each.name}", each.sites
        if not each.layout.width:
            continue
        contents.attributes(
            group,
            {
                "geometry": sites.kind,
                "variables": shlex.join(each.layout.names),
                "spherical": int(space.spherical),
                "suffix": per_site_name("", schema, number) or "none",
            },
        )
        if space.projection and space.projection.name:
            own = {"unit_size": space.projection.unit, "x_first": int(space.projection.x_first)}
            mapping = {key: value for key, value in space.projection.attrs.items() if key[0] != "_"}
            contents.attributes(f"{group}/projection", mapping | own)
        elif space.projection:
            contents.attributes(f"{group}/projection", {"grid_mapping_name": "unknown"})
        for axis, values in enumerate(sites.coordinates):
            attrs = {"long_name": names[axis], "_FillValue": np.nan}
            if isinstance(sites, Lattice):
                contents.small(f"{group}/coordinate_{axis}", sites.dims[axis : axis + 1], values, attrs)
            else:
                contents.field(f"{group}/coordinate_{axis}", sites.dims, np.float64, attrs)
        if isinstance(sites, Scattered):
            contents.attributes(group, {"interpolates": int(sites.interpolates)})
            _declare_mesh(contents, group, sites)


def _declare_mesh(contents: Contents, group: str, sites: Scattered) -> None:
    """The cells that say what is inside. Their corners are the sites themselves, or else further nodes."""
    mesh = sites.outline or sites
    if mesh.cells is None:
        return
    contents.dimension(f"{group}/_cell", len(mesh.cells))
    contents.dimension(f"{group}/_corner", mesh.cells.shape[1])
    contents.small(f"{group}/cells", ("_cell", "_corner"), mesh.cells.astype(np.min_scalar_type(-mesh.count)))
    if mesh is not sites:
        contents.dimension(f"{group}/_node", mesh.count)
        for axis, values in enumerate(mesh.coordinates):
            contents.small(f"{group}/node_{axis}", ("_node",), values)


def write_sites(output: Output, holdings: Holdings) -> None:
    """Collective."""
    for number, each in enumerate(holdings.partition.schema.sets):
        sites = each.sites
        for axis, values in enumerate(
            sites.coordinates if each.layout.width and not isinstance(sites, Lattice) else ()
        ):
            parts = [(box, values[index(box, sites.dims)]) for box, _ in holdings.boxes(number)]
            write_boxes(output, holdings.partition.ranks, f"{GROUP}/{each.name}/coordinate_{axis}", parts)


def write_boxes(output: Output, ranks: Ranks, name: str, parts: list[tuple[Extent, np.ndarray]]) -> None:
    """Collective."""
    for part in in_turns(ranks, parts):
        output.write(name, [span.start for span in part[0].values()] if part else (), part and part[1])
