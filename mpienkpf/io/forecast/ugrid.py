"""Places variables on the nodes, edges and faces of a UGRID mesh."""

import functools

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.length import METRES
from mpienkpf.geometry.sites import Sites
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.forecast.places import Place, centres, corners, scattered_sites
from mpienkpf.io.forecast.roles import geographic, in_degrees_from, length_unit, role
from mpienkpf.state.labelled import Labelled


def mesh_places(catalogue: Catalogue) -> list[Place]:
    meshes = [name for name, item in catalogue.items.items() if item.text("cf_role") == "mesh_topology"]
    return [place for name in meshes for place in _Mesh(catalogue, name).places()]


class _Mesh:
    def __init__(self, catalogue: Catalogue, name: str) -> None:
        self._catalogue, self._name, self._text = catalogue, name, catalogue.items[name].text

    def places(self) -> list[Place]:
        nodes, items = self._pair("node"), self._catalogue.items
        if nodes is None:
            raise InputError(
                f"The mesh {self._name} names its nodes' coordinates as {self._text('node_coordinates')!r}, "
                "and the files do not have two such. Give the file of the mesh by --grid."
            )
        self._nodes, self._spherical = nodes, bool(geographic(nodes[0], items[nodes[0]]))
        found = []
        for location in ("node", "face", "edge"):
            pair, links = self._pair(location), self._text(f"{location}_node_connectivity")
            if pair or links in items:
                dim = (
                    items[pair[0]].dims[-1]
                    if pair
                    else self._text(f"{location}_dimension") or items[links].dims[0]
                )
                make = functools.partial(self._sites, location, dim)
                how = f"at {' and '.join(pair)}" if pair else f"amid the nodes of {links}"
                ids = tuple(
                    name
                    for name, item in items.items()
                    if item.dims[:1] == (dim,) and item.text("cf_role").endswith("_id")
                )
                found.append(
                    Place(f"{self._name}_{location}", (dim,), nodes, how, functools.cache(make), ids=ids)
                )
        self._first = found[0]
        return found

    def _pair(self, location: str) -> tuple[str, str] | None:
        """The latitude or y, and the longitude or x. UGRID lists x first, if nothing else tells."""
        items = self._catalogue.items
        names = [name for name in self._text(f"{location}_coordinates").split() if name in items]
        angles = [name for name in names if geographic(name, items[name])]
        names = angles if len(angles) == 2 else names[:2]
        if len(names) < 2:
            return None
        return (names[0], names[1]) if role(names[0], items[names[0]]) == "y" else (names[1], names[0])

    def _links(self, location: str, nodes: int) -> np.ndarray | None:
        name = self._text(f"{location}_node_connectivity")
        if name not in self._catalogue.items:
            return None
        found, start = self._catalogue.fixed(name), self._catalogue.items[name].attrs.get("start_index", 0)
        values = found.values.T if found.dims[-1] == self._text(f"{location}_dimension") else found.values
        if location == "edge":
            return np.nan_to_num(values - int(start), nan=-1).astype(np.int64)
        return corners(
            Labelled(values - int(start), found.dims), nodes, f"{name}, less its start_index,", turn=False
        )

    def _sites(self, location: str, dim: str) -> Sites:
        catalogue, pair = self._catalogue, self._pair(location)
        unit = length_unit(catalogue.items[self._nodes[0]])
        nodes = None if location == "node" else self._first.make()
        if pair and bool(geographic(pair[0], catalogue.items[pair[0]])) == self._spherical:
            values = [in_degrees_from(catalogue.items[name], catalogue.fixed(name).values) for name in pair]
        else:
            links = self._links(location, nodes.count if nodes else 0)
            assert nodes is not None and links is not None
            values = centres(nodes, links)
        has_faces = self._text("face_node_connectivity") in catalogue.items
        return scattered_sites(
            values,
            (dim,),
            METRES[unit] if unit else None,
            self._spherical,
            self._links("face", len(values[0])) if location == "node" else None,
            nodes if location == "face" and has_faces else None,
            interpolates=self._catalogue.items[self._name].attrs.get("topology_dimension") != 1,
        )
