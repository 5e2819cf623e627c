"""How the layouts of well-known models are understood, from descriptions alone."""

import numpy as np
import pytest

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.choices import Choices
from mpienkpf.io.forecast.understanding import understand
from mpienkpf.io.reading.items import Item
from mpienkpf.options import build

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}


def understood(sizes, variables, /, stacked=True, **choices):
    """Each variable is "dim dim ..." or that with its attributes. Its values rise along every dimension."""
    items = {}
    for name, spec in variables.items():
        dims, attrs = (spec, {}) if isinstance(spec, str) else spec
        items[name] = Item(
            tuple(dims.split()), tuple(sizes[dim] for dim in dims.split()), np.dtype("f4"), attrs
        )

    def read(name, index):
        weights = (1, 0.2) if "lat" in name.lower() else (0.2, 1)
        steps = np.indices(items[name].shape)[-2:]
        return np.asarray(sum(w * step for w, step in zip(weights, steps, strict=False)) + 1.0)[index]

    return understand(items, read, build(Choices, choices), stacked)


def main(found):
    return found.schema.sets[0].sites


def staggered(found):
    return [name for name, field in found.fields.items() if field.number]


def kinds(found):
    return {name: axis.kind for name, axis in found.axes.items()}


def test_wrf():
    sizes = {"Time": 1, "bottom_top": 4, "bottom_top_stag": 5, "south_north": 6, "west_east": 7}
    sizes |= {"south_north_stag": 7, "west_east_stag": 8}
    variables = {
        "XLAT_U": ("Time south_north west_east_stag", {"units": "degree_north"}),
        "XLONG_U": ("Time south_north west_east_stag", {"units": "degree_east"}),
        "XLAT": ("Time south_north west_east", {"units": "degree_north"}),
        "XLONG": ("Time south_north west_east", {"units": "degree_east"}),
        "U": ("Time bottom_top south_north west_east_stag", {"coordinates": "XLONG_U XLAT_U"}),
        "V": "Time bottom_top south_north_stag west_east",
        "W": "Time bottom_top_stag south_north west_east",
        "ZNU": "Time bottom_top",
    }
    found = understood(sizes, variables)
    assert (main(found).dims, found.coordinates) == (("south_north", "west_east"), ("XLAT", "XLONG"))
    assert (found.schema.names, staggered(found)) == (["U", "V", "W"], ["U", "V"])
    assert kinds(found) == {"Time": "time", "bottom_top": "vertical", "bottom_top_stag": "vertical"}
    assert understood(sizes, variables, variables="U").coordinates == ("XLAT_U", "XLONG_U")


def test_roms():
    sizes = {
        "ocean_time": 1,
        "s_rho": 3,
        "eta_rho": 6,
        "xi_rho": 7,
        "eta_u": 6,
        "xi_u": 6,
        "eta_v": 5,
        "xi_v": 7,
    }
    variables = {
        "ubar": "ocean_time eta_u xi_u",
        "u": "ocean_time s_rho eta_u xi_u",
        "v": "ocean_time s_rho eta_v xi_v",
        "temp": "ocean_time s_rho eta_rho xi_rho",
        "lat_rho": "eta_rho xi_rho",
        "lon_rho": "eta_rho xi_rho",
    }
    found = understood(sizes, variables)
    assert (found.coordinates, staggered(found)) == (("lat_rho", "lon_rho"), ["u", "ubar", "v"])


def test_a_rotated_or_projected_grid_uses_true_positions_unless_told():
    sizes = {"rlat": 5, "rlon": 6}
    variables = {
        "rlat": ("rlat", {"standard_name": "grid_latitude", "units": "degrees"}),
        "rlon": ("rlon", {"standard_name": "grid_longitude", "units": "degrees"}),
        "lat": ("rlat rlon", NORTH),
        "lon": ("rlat rlon", EAST),
        "T": "rlat rlon",
    }
    assert understood(sizes, variables).coordinates == ("lat", "lon")
    assert understood(sizes, variables, horizontal="rlon,rlat").coordinates == ("rlat", "rlon")
    variables = {"y": ("y", {"units": "km"}), "x": ("x", {"units": "km"}), "T": "x y"}
    variables |= {"lat": ("y x", NORTH), "lon": ("y x", EAST)}
    assert understood({"y": 5, "x": 6}, variables).coordinates == ("lat", "lon")
    found = understood({"y": 5, "x": 6}, variables, horizontal="y,x")
    assert (found.coordinates, found.schema.space.metres, found.schema.names) == (("y", "x"), 1000, ["T"])


def test_attributes_outrank_names():
    variables = {
        "a": ("a", {"standard_name": "realization"}),
        "z": ("z", {"axis": "X"}),
        "x": ("x", {"positive": "down"}),
        "T": "a x z",
    }
    found = understood({"a": 4, "x": 3, "z": 9}, variables, stacked=False)
    assert (found.member_dim, main(found).dims, kinds(found)) == ("a", ("z",), {"x": "vertical"})


def test_ambiguous_dimensions_need_flags():
    sizes, variables = {"ens": 4, "a": 3, "b": 5, "c": 6}, {"T": "ens a b c"}
    with pytest.raises(InputError, match=r"--horizontal.*a \(3\), b \(5\), c \(6\)"):
        understood(sizes, variables)
    found = understood(sizes, variables, horizontal="b,c", vertical_dim="a")
    assert (main(found).shape, kinds(found)) == ((5, 6), {"a": "vertical"})
    with pytest.raises(InputError, match="Both ens and number"):
        understood({"ens": 4, "number": 3, "x": 5}, {"T": "ens number x"})


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"variables": "tmp"}, "Did you mean temp"),
        ({"variables": "temp,section"}, "section is not on the grid"),
        ({"variables": "height"}, "no field of the members"),
        ({"horizontal": "y,q"}, "neither a dimension nor a variable"),
        ({"horizontal": "ens,x"}, "both horizontal and the member"),
        ({"horizontal": "z,y,x"}, "one or two"),
        ({"vertical_dim": "q"}, "cannot be vertical"),
        ({"member_dim": "q"}, r"ens \(4\)"),
        ({"time": "x=1"}, "no time or level"),
    ],
)
def test_a_wrong_choice_is_refused(choices, message):
    variables = {"temp": "ens z y x", "section": "ens z y", "height": "y x"}
    with pytest.raises(InputError, match=message):
        understood({"ens": 4, "z": 2, "y": 5, "x": 6}, variables, **choices)


def test_an_unstructured_mesh_is_not_taken_for_a_line():
    variables = {"clat": ("cell", NORTH), "clon": ("cell", EAST), "T": "cell"}
    assert main(understood({"cell": 9}, variables)).kind == "points"
    assert main(understood({"cell": 9}, variables, horizontal="cell")).kind == "line"
