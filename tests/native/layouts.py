"""Small files in the layouts of the models, each with one state. Each function returns their paths."""

import numpy as np
import xarray as xr
from native import globe

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
ROWS, COLUMNS, LEVELS = 10, 12, 8
J, I = np.arange(float(ROWS)), np.arange(float(COLUMNS))  # noqa: E741


def rough(*shape):
    return np.random.default_rng(shape).uniform(0.5, 1.5, shape)


def save(path, attrs=None, **variables):
    """Each variable is its dimensions in one string, its values, and perhaps its attributes."""
    own = {name: xr.Variable(dims.split(), *rest) for name, (dims, *rest) in variables.items()}
    xr.Dataset(own, attrs=attrs).to_netcdf(path, engine="netcdf4")
    return path


def wrf(folder, restart=False):
    """A history has two times of a moving nest. A restart has two time levels, moist theta and no XTIME."""
    times, plane = 1 if restart else 2, "south_north west_east"
    shape, full, half = (
        (times, LEVELS, ROWS, COLUMNS),
        f"Time bottom_top {plane}",
        f"Time bottom_top_stag {plane}",
    )
    fields = {
        "U": ("Time bottom_top south_north west_east_stag", 10 * rough(*shape[:3], COLUMNS + 1)),
        "V": ("Time bottom_top south_north_stag west_east", -6 * rough(*shape[:2], ROWS + 1, COLUMNS)),
        "PH": (half, 50 * rough(times, LEVELS + 1, ROWS, COLUMNS)),
        "THM" if restart else "T": (full, 10 * rough(*shape)),
    }
    if restart:
        fields = {f"{name}_{n}": (dims, n * own / 2) for name, (dims, own) in fields.items() for n in (1, 2)}
    else:
        fields["XTIME"] = ("Time", [0.0, 60.0], {"units": "minutes since 2020-01-01"})
    grids = {"": (plane, J, I)}
    if not restart:
        grids["_U"] = ("south_north west_east_stag", J, np.arange(COLUMNS + 1) - 0.5)
        grids["_V"] = ("south_north_stag west_east", np.arange(ROWS + 1) - 0.5, I)
    for suffix, (dims, j, i) in grids.items():
        lat, lon = np.stack([globe.slanted(j + 3 * time, i) for time in range(times)], 1)
        fields |= {
            f"XLAT{suffix}": (f"Time {dims}", lat, NORTH),
            f"XLONG{suffix}": (f"Time {dims}", lon, EAST),
        }
    hills = 0.1 * rough(times, 1, ROWS, COLUMNS)
    path = save(
        folder / "wrf.nc",
        {"USE_THETA_M": 1} if restart else {},
        **fields,
        P=(full, 100 * rough(*shape)),
        PB=(full, 1e5 * np.exp(-0.08 * (np.arange(LEVELS)[:, None, None] + hills))),
        PHB=(half, 6000 * (np.arange(LEVELS + 1)[:, None, None] + hills)),
        QVAPOR=(full, 0.01 * rough(*shape)),
        T2=(f"Time {plane}", 290 + rough(times, ROWS, COLUMNS)),
        U10=(f"Time {plane}", 4 * rough(times, ROWS, COLUMNS)),
        V10=(f"Time {plane}", 3 - rough(times, ROWS, COLUMNS)),
    )
    return [path]


def roms(folder):
    """With the older of the two transforms, and land in a corner."""
    s, fields = (np.arange(LEVELS) + 0.5) / LEVELS - 1, {}
    for at, names, j, i in (
        ("rho", "temp salt", J, I),
        ("u", "u", J, I[1:] - 0.5),
        ("v", "v", J[1:] - 0.5, I),
    ):
        dims, (lat, lon), wet = f"eta_{at} xi_{at}", globe.slanted(j, i), 1.0 * (j[:, None] + i > 4)
        fields |= {f"lat_{at}": (dims, lat), f"lon_{at}": (dims, lon), f"mask_{at}": (dims, wet)}
        for name in names.split():
            fields[name] = (f"ocean_time s_rho {dims}", len(name) * rough(1, LEVELS, *wet.shape) * wet)
    plane = "eta_rho xi_rho"
    fields |= {
        "h": (plane, 100 + 4 * rough(ROWS, COLUMNS)),
        "zeta": (f"ocean_time {plane}", rough(1, ROWS, COLUMNS)),
    }
    fields |= {"s_rho": ("s_rho", s), "Cs_r": ("s_rho", -(s**2)), "hc": ("", 20.0), "Vtransform": ("", 1)}
    return [save(folder / "ocean_rst.nc", **fields)]


def nemo(folder, restart=False):
    """A restart, or the files of the three grids; and the mesh mask last."""
    depth, cube, mesh, files = 5 + 10.0 * np.arange(LEVELS), "time_counter nav_lev y x", {}, []
    state = {"kt": ("", 10.0)}
    for at, names, j, i in (("t", "toce soce", J, I), ("u", "uoce", J, I + 0.5), ("v", "voce", J + 0.5, I)):
        lat, lon = globe.slanted(j, i)
        wet = (j[:, None] + i > 4) & (depth[:, None, None] < 50 + 3 * i)
        mesh |= {f"gphi{at}": ("time_counter y x", lat[None]), f"glam{at}": ("time_counter y x", lon[None])}
        mesh[f"{at}mask"] = (cube, np.int8(wet[None]))
        own = {"nav_lat": ("y x", lat, NORTH), "nav_lon": ("y x", lon, EAST)}
        state = own | state
        own[f"depth{at}"] = (f"depth{at}", depth, {"units": "m", "positive": "down"})
        for name in names.split():
            values = (ord(name[0]) - 110) * rough(1, *wet.shape) * wet
            own[name] = (f"time_counter depth{at} y x", values)
            state |= {f"{name[0]}n": (cube, values), f"{name[0]}b": (cube, 0.9 * values)}
        files += [] if restart else [save(folder / f"grid_{at.upper()}.nc", **own)]
    mesh["gdept_0"] = (cube, depth[:, None, None] + 0.2 * rough(1, LEVELS, ROWS, COLUMNS))
    return [*(files or [save(folder / "restart.nc", **state)]), save(folder / "mesh_mask.nc", **mesh)]


def _with_edges(count):
    lat, lon, triangles, edges = globe.ball(count)
    edge_lat, edge_lon = globe.middles(lat, lon, edges)
    angle = globe.bearing(edge_lat, edge_lon, np.diff(globe.vectors(lat, lon)[edges], axis=1)[:, 0])
    return *map(np.radians, (lat, lon, edge_lat, edge_lon)), angle, triangles


def mpas_mesh(folder):
    lat, lon, edge_lat, edge_lon, angle, triangles = _with_edges(200)
    path = save(
        folder / "mesh.nc",
        latCell=("nCells", lat),
        lonCell=("nCells", lon),
        latEdge=("nEdges", edge_lat),
        lonEdge=("nEdges", edge_lon),
        angleEdge=("nEdges", angle),
        cellsOnVertex=("nVertices vertexDegree", triangles + 1),
    )
    return [path]


def across_edges(lat, angle):
    """Of a wind of 20 cos(latitude) to the east and 5 cos(latitude) to the north."""
    return np.cos(lat) * (20 * np.cos(angle) + 5 * np.sin(angle))


def mpas_state(folder, mesh):
    shape, dims = (1, len(mesh["latCell"]), LEVELS), "Time nCells nVertLevels"
    wind = across_edges(mesh["latEdge"], mesh["angleEdge"])
    return save(
        folder / "restart.nc",
        theta=(dims, 300 + 3 * rough(*shape)),
        rho=(dims, np.exp(-0.08 * np.arange(LEVELS)) + 0.005 * rough(*shape)),
        qv=(dims, 0.01 * rough(*shape)),
        u=("Time nEdges nVertLevels", np.tile(wind[None, :, None], LEVELS)),
        zgrid=("nCells nVertLevelsP1", 800 * np.arange(LEVELS + 1) + 50 * rough(shape[1], 1)),
    )


def icon(folder):
    lat, lon, *_ = _with_edges(800)
    fields = {name: ("time lev ncells", 3 * len(name) * rough(2, 2, 800)) for name in ("t2m", "u", "v")}
    fields |= {"clat": ("ncells", lat, {"units": "radian"}), "clon": ("ncells", lon, {"units": "radian"})}
    return [
        save(folder / "icon.nc", {"uuidOfHGrid": "1"}, **fields, lev=("lev", [1e5, 85e3], {"units": "Pa"}))
    ]


def icon_restart(folder):
    """And the grid."""
    lat, lon, edge_lat, edge_lon, angle, _ = _with_edges(200)
    shape, dims = (1, LEVELS, 200), "time layers_8 cells"
    state = {
        "theta_v.TL2": (dims, 300 + 3 * rough(*shape)),
        "exner.TL2": (dims, np.linspace(0.8, 1, LEVELS)[:, None] + 0.001 * rough(*shape)),
        "qv.TL2": (dims, 0.01 * rough(*shape)),
        "vn.TL2": ("time layers_8 edges", np.tile(across_edges(edge_lat, angle), (1, LEVELS, 1))),
    }
    grid = {
        "clat": ("cell", lat),
        "clon": ("cell", lon),
        "elat": ("edge", edge_lat),
        "elon": ("edge", edge_lon),
    }
    grid["zonal_normal_primal_edge"] = ("edge", np.cos(angle))
    grid["meridional_normal_primal_edge"] = ("edge", np.sin(angle))
    return [save(folder / "restart.nc", **state), save(folder / "icon_grid.nc", **grid)]


def fvcom(folder):
    lat, lon, triangles, _ = globe.bay()
    (latc, lonc), nodes, cells = globe.middles(lat, lon, triangles), len(lat), len(triangles)
    path = save(
        folder / "fvcom.nc",
        {"CoordinateSystem": "GeoReferenced"},
        **{name: ("node", own) for name, own in {"lat": lat, "lon": lon, "h": 10 + rough(nodes)}.items()},
        **{name: ("nele", own) for name, own in {"latc": latc, "lonc": lonc}.items()},
        **{name: ("time siglay node", len(name) * rough(2, LEVELS, nodes)) for name in ("temp", "salinity")},
        **{name: ("time siglay nele", ord(name) % 5 * rough(2, LEVELS, cells)) for name in "uv"},
        nv=("three nele", triangles.T + 1),
        siglay=("siglay node", np.tile(-(np.arange(LEVELS)[:, None] + 0.5) / LEVELS, nodes)),
        zeta=("time node", rough(2, nodes)),
    )
    return [path]


def fesom(folder, restart=False):
    """And the mesh."""
    lat, lon, triangles, _ = globe.bay()
    counts, (node, level) = (
        LEVELS + 1 - np.arange(len(lat)) % 4,
        ("node", "nz_1") if restart else ("nod2", "nz1"),
    )
    on_cells = counts[triangles].min(1)
    temp, u = (rough(1, len(n), LEVELS) * (np.arange(LEVELS) < n[:, None] - 1) for n in (counts, on_cells))
    state = {"temp": (f"time {node} {level}", temp), "u": (f"time elem {level}", u)}
    state |= {"hnode": (f"time {node} {level}", 10.0 * (temp != 0))} if restart else {}
    mesh = {"lat": ("nod2", lat), "lon": ("nod2", lon), "elements": ("n3 elem", triangles.T + 1)}
    mesh |= {"nlevels_nod2D": ("nod2", counts), "nlevels": ("elem", on_cells)}
    mesh["nz1"] = ("nz1", -5 - 10.0 * np.arange(LEVELS))
    return [save(folder / "fesom.nc", **state), save(folder / "mesh.diag.nc", **mesh)]


def geos(folder):
    """On model levels."""
    lat, lon = (own[:, 1::2, 1::2] for own in globe.cube(12))
    shape, dims = (1, LEVELS, 6, 12, 12), "time lev nf Ydim Xdim"
    path = save(
        folder / "geos.nc4",
        **{name: (dims, ord(name) % 7 * rough(*shape) + 1) for name in "TUV"},
        DELP=(dims, 12000 + 300 * rough(*shape)),
        nf=("nf", np.arange(1, 7), {"axis": "e"}),
        lats=("nf Ydim Xdim", lat, NORTH),
        lons=("nf Ydim Xdim", lon, EAST),
    )
    return [path]


def fv3(folder):
    files = [save(folder / "fv_core.res.nc", ak=("Time xaxis_1", 100 * rough(1, LEVELS + 1)))]
    for tile, own in enumerate(rough(6, 1, LEVELS, 13, 13), 1):
        dims, cells = "Time zaxis_1 yaxis_2 xaxis_1", own[..., 1:, 1:]
        core = {"T": (dims, 270 + 5 * cells), "delp": (dims, 12000 + 300 * cells), "DZ": (dims, -900 - cells)}
        core["u"] = ("Time zaxis_1 yaxis_1 xaxis_1", 10 + own[..., 1:])
        core["v"] = ("Time zaxis_1 yaxis_2 xaxis_2", own[..., 1:, :] - 7)
        core["phis"] = ("Time yaxis_2 xaxis_1", 1000 * cells[:, 0])
        files.append(save(folder / f"fv_core.res.tile{tile}.nc", **core))
        tracer = ("Time zaxis_1 yaxis_1 xaxis_1", cells / 100)
        files.append(save(folder / f"fv_tracer.res.tile{tile}.nc", sphum=tracer))
    return files


def river(folder):
    """And the route link file, which is two reaches too long."""
    lat, lon, *_ = globe.bay()
    gauges = np.array(
        [f"{8000 + n:08}".rjust(15) if n % 9 == 4 else " " * 15 for n in range(len(lat))], "S15"
    )
    links = save(
        folder / "Route_Link.nc",
        lat=("feature_id", lat),
        lon=("feature_id", lon),
        link=("feature_id", 500 + np.arange(len(lat))),
        gages=("feature_id", gauges),
        time=("", 0.0, {"standard_name": "time", "units": "days since 2000-01-01"}),
    )
    flows = {name: ("links", len(name) * rough(len(lat) - 2)) for name in ("qlink1", "qlink2", "hlink")}
    return [save(folder / "HYDRO_RST.nc", **flows, resht=("lakes", rough(3))), links]


def unified(folder):
    """A rotated pole with hybrid heights, all in CF."""
    plane, level = "grid_latitude grid_longitude", "model_level_number"
    pole = {"grid_north_pole_latitude": 37.5, "grid_north_pole_longitude": 177.5}
    terms = {"formula_terms": "a: level_height b: sigma orog: surface_altitude", "units": "m"}
    path = save(
        folder / "um.nc",
        air_potential_temperature=(f"{level} {plane}", 290 + rough(LEVELS, ROWS, COLUMNS)),
        rotated_latitude_longitude=("", 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}),
        grid_latitude=("grid_latitude", J / 1000 - 2, {"standard_name": "grid_latitude"}),
        grid_longitude=("grid_longitude", 359.995 + I / 1000, {"standard_name": "grid_longitude"}),
        level_height=(
            level,
            60.0 * np.arange(LEVELS),
            {"standard_name": "atmosphere_hybrid_height_coordinate", **terms},
        ),
        sigma=(level, np.linspace(1, 0.9, LEVELS)),
        surface_altitude=(plane, 300 + 10 * rough(ROWS, COLUMNS), {"units": "m"}),
    )
    return [path]
