"""Makes the sites once for all the members whose files hold the same grid."""

from typing import Any

import numpy as np

from mpienkpf.geometry.sites import Sites
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.forecast.places import Place, in_space_of
from mpienkpf.io.forecast.roles import coordinate_of
from mpienkpf.io.forecast.site_ids import SiteIds
from mpienkpf.io.reading.items import same_values

Made = list[tuple[Sites, SiteIds | None]]


class SiteMaker:
    """It remembers what it read for the first member, since comparing that is faster than sorting a mesh."""

    def __init__(self) -> None:
        self._outline: object = None
        self._reads: list[tuple[str, Any, str, np.ndarray]] = []
        self._made: Made = []

    def make(self, catalogue: Catalogue, places: list[Place], anchor: Place) -> Made:
        """All share the first one's space. If that has no coordinates of its own, it is the ``anchor``'s."""
        if self._made:
            is_same = _outline(catalogue, places) == self._outline and self._reads_alike(catalogue)
            return self._made if is_same else _made(catalogue, places, anchor)
        read = catalogue.read

        def recording(name: str, index: Any) -> np.ndarray:
            values = read(name, index)
            if name not in catalogue.borrowed:
                self._reads.append((name, index, catalogue.items[name].text("units"), values))
            return values

        catalogue.read = recording
        try:
            self._made, self._outline = _made(catalogue, places, anchor), _outline(catalogue, places)
        finally:
            catalogue.read = read
        return self._made

    def _reads_alike(self, catalogue: Catalogue) -> bool:
        return all(
            catalogue.items[name].text("units") == units and same_values(catalogue.read(name, index), values)
            for name, index, units, values in self._reads
        )


def _outline(catalogue: Catalogue, places: list[Place]) -> object:
    """What the sites depend on, beside the variables' values and units."""
    items = catalogue.items
    return (
        [(place.name, place.dims, place.how) for place in places],
        {name: (item.dims, item.shape) for name, item in items.items()},
        dict(catalogue.selected),
        {key: catalogue.attribute(key) for place in places for key in place.attributes},
        {
            name: repr(item.attrs)
            for name, item in items.items()
            if item.text("grid_mapping_name") or item.text("cf_role") or "start_index" in item.attrs
        },
    )


def _made(catalogue: Catalogue, places: list[Place], anchor: Place) -> Made:
    main = places[0].make()
    if not places[0].coordinates:
        in_space_of(main, anchor.make(), places[0].name)
    sets = [in_space_of(place.make(), main, place.name) for place in places]
    return [(sites, _ids(catalogue, place, sites)) for place, sites in zip(places, sets, strict=True)]


def _ids(catalogue: Catalogue, place: Place, sites: Sites) -> SiteIds | None:
    if len(place.dims) > 1 or sites.order is None:
        return None
    labels = place.ids or [dim for dim in place.dims if coordinate_of(dim, catalogue.items)]
    columns = {name: catalogue.read(name, ...) for name in labels}
    return SiteIds.of(columns, sites.count, declared=bool(place.ids))
