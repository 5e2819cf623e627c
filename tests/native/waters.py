"""What observations of oceans and rivers should give. Each function makes a trial from files of one state."""

import numpy as np
import xarray as xr
from native import globe
from native.globe import Spot, at_level
from native.trials import Probe, Trial, Where, ensemble, load

CURRENTS = ("eastward_sea_water_velocity", "northward_sea_water_velocity")


def _probes(row, depths, profiles, tolerance=1e-3):
    return [
        Probe({"variable": name, **row}, at_level(row["depth"], depths, profile), tolerance)
        for name, profile in profiles.items()
    ]


def _last(values):
    """True at the last time of a variable (member, time, ...)."""
    return (np.arange(values.shape[1]) == values.shape[1] - 1).reshape(-1, *[1] * (values.ndim - 2))


def roms(folder, files):
    members, f = ensemble(folder, files, {"temp": 1, "u": 0.1, "zeta": 0.3})
    lat, lon, h, hc, zeta = f["lat_rho"][0], f["lon_rho"][0], f["h"][0], f["hc"][0], f["zeta"][:, -1:]
    s, stretched = f["s_rho"][0][:, None, None], f["Cs_r"][0][:, None, None]
    if f["Vtransform"][0] == 1:
        at_rest = hc * s + (h - hc) * stretched
        z = at_rest + zeta * (1 + at_rest / h)
    else:
        z = zeta + (zeta + h) * (hc * s + h * stretched) / (hc + h)
    spot, on_u, on_v = Spot.in_cell(4.25, 6.6), Spot.in_cell(4.25, 6.1), Spot.in_cell(3.75, 6.6)
    row, depths = {**spot.position(lat, lon), "depth": 40}, spot.of(zeta - z)
    scalars = {
        "sea_water_temperature": spot.of(f["temp"][:, -1]),
        "sea_water_salinity": spot.of(f["salt"][:, -1]),
    }
    currents = spot.turned(lat, lon, on_u.of(f["u"][:, -1]), on_v.of(f["v"][:, -1]))
    probes = _probes(row, depths, scalars) + _probes(
        row, depths, dict(zip(CURRENTS, currents, strict=True)), 3e-3
    )
    mean, last = (zeta - z).mean(0), _last(f["temp"])
    places = {
        "temp": Where(lat, lon, mean, last & (f["mask_rho"][0] > 0)),
        "u": Where(
            f["lat_u"][0], f["lon_u"][0], (mean[..., 1:] + mean[..., :-1]) / 2, last & (f["u"][0] != 0)
        ),
        "zeta": Where(lat, lon, None, last[..., 0] & (f["mask_rho"][0] > 0)),
    }
    return Trial(members, probes, places, 60, ("depth", 30), ["--time", "last"])


def nemo(folder, files):
    *own, grid = files
    t, s, u, v = ("tn", "sn", "un", "vn") if "tn" in load(own[0]) else ("toce", "soce", "uoce", "voce")
    (members, f), mesh = ensemble(folder, own, {t: 1, "tb": 1, u: 0.1}), load(grid)
    lat, lon, depths, wet = (mesh[name][0] for name in ("gphit", "glamt", "gdept_0", "tmask"))
    spot, on_u, on_v = Spot.in_cell(4.25, 6.6), Spot.in_cell(4.25, 6.1), Spot.in_cell(3.75, 6.6)
    row = {**spot.position(lat, lon), "depth": 8}
    scalars = {
        "sea_water_potential_temperature": spot.of(f[t][:, 0]),
        "sea_water_salinity": spot.of(f[s][:, 0]),
    }
    probes = _probes(row, spot.of(depths), scalars)
    if u in f:
        currents = spot.turned(lat, lon, on_u.of(f[u][:, 0]), on_v.of(f[v][:, 0]))
        probes += _probes(row, spot.of(depths), dict(zip(CURRENTS, currents, strict=True)), 0.01)
    # Beside the coast, with land at the lower row and column.
    j, i = np.argwhere((wet[0, :-1, :-1] == 0) & (wet[0, 1:, 1:] == 1))[0]
    coast = Spot.in_cell(j + 0.8, i + 0.9)
    share, row = coast.of(wet[0]), {**coast.position(lat, lon), "depth": 8}
    probes += _probes(row, coast.of(depths * wet[0]) / share, {t: coast.of(f[t][:, 0]) / share}, 3e-3)
    places = {name: Where(lat, lon, depths, wet > 0) for name in (t, "tb") if name in f}
    if u in f:
        places[u] = Where(mesh["gphiu"][0], mesh["glamu"][0], depths, mesh["umask"][0] > 0)
    radius = 4 * globe.kilometres(lat[4, 6], lon[4, 6], lat[4, 7], lon[4, 7])
    return Trial(members, probes, places, radius, ("depth", 14), ["--grid", grid])


def _inner(lat, lon, triangles):
    """The cell nearest the middle of the mesh."""
    return globe.kilometres(*globe.middles(lat, lon, triangles), np.median(lat), np.median(lon)).argmin()


def fvcom(folder, files):
    members, f = ensemble(folder, files, {"temp": 1, "u": 0.1, "zeta": 0.1})
    lat, lon, triangles = f["lat"][0], f["lon"][0], f["nv"][0].T - 1
    depths, cell = -f["siglay"] * (f["h"] + f["zeta"][:, -1])[:, None], _inner(lat, lon, triangles)
    spot, centre = Spot(triangles[cell], [0.6, 0.25, 0.15]), Spot(triangles[cell], [1 / 3] * 3)
    depth = 0.4 * spot.of(f["h"][0])
    scalars = {
        "sea_water_temperature": spot.of(f["temp"][:, -1]),
        "sea_water_salinity": spot.of(f["salinity"][:, -1]),
    }
    probes = _probes({**spot.position(lat, lon), "depth": depth}, spot.of(depths), scalars)
    currents = {standard: f[name][:, -1, :, cell] for standard, name in zip(CURRENTS, "uv", strict=True)}
    row = {"latitude": f["latc"][0, cell], "longitude": f["lonc"][0, cell], "depth": depth}
    probes += _probes(row, centre.of(depths), currents)
    mean, last = depths.mean(0), _last(f["temp"])
    places = {
        "temp": Where(lat, lon, mean, last),
        "u": Where(f["latc"][0], f["lonc"][0], mean[:, triangles].mean(-1), last),
        "zeta": Where(lat, lon, None, last[..., 0]),
    }
    return Trial(members, probes, places, 35 * np.ptp(lat), ("depth", 0.7 * depth), ["--time", "last"])


def fesom(folder, files):
    (members, f), mesh = ensemble(folder, files[:1], {"temp": 1, "u": 0.1}), load(files[1])
    lat, lon, triangles, depths = mesh["lat"], mesh["lon"], mesh["elements"].T - 1, -mesh["nz1"]
    cell, centres = _inner(lat, lon, triangles), globe.middles(lat, lon, triangles)
    spot = Spot(triangles[cell], [0.6, 0.25, 0.15])
    profile = spot.of(f["temp"][:, 0].swapaxes(1, 2))
    probes = _probes({**spot.position(lat, lon), "depth": 22}, depths, {"sea_water_temperature": profile})
    places = {"temp": Where(lat[:, None], lon[:, None], depths, f["temp"][0] != 0)}
    if "u" in f:
        row = {"latitude": centres[0][cell], "longitude": centres[1][cell], "depth": 22}
        probes += _probes(row, depths, {CURRENTS[0]: f["u"][:, 0, cell]})
        places["u"] = Where(centres[0][:, None], centres[1][:, None], depths, f["u"][0] != 0)
    radius = (
        4
        * globe.kilometres(
            lat[triangles[cell]], lon[triangles[cell]], centres[0][cell], centres[1][cell]
        ).max()
    )
    return Trial(members, probes, places, radius, ("depth", 25), ["--grid", files[1]])


def river(folder, files):
    members, f = ensemble(folder, files[:1], {"qlink1": 1, "qlink2": 1})
    links = xr.load_dataset(files[1], decode_times=False).isel(feature_id=slice(f["qlink1"].shape[1]))
    links.to_netcdf(folder / "cut.nc")
    gauges, flows = np.char.strip(links.gages.values.astype(str)), f["qlink1"][0] != 0
    gauged, other = np.flatnonzero((gauges != "") & flows)[2], np.flatnonzero((gauges == "") & flows)[7]
    probes = [
        Probe({"variable": "streamflow", "site": site, "time": "2021-08-23T12:00"}, f["qlink1"][:, at], 1e-4)
        for site, at in ((gauges[gauged], gauged), (str(links.link.values[other]), other))
    ]
    lat, lon = links.lat.values, links.lon.values
    places = {name: Where(lat, lon, None, f[name][0] != 0) for name in ("qlink1", "qlink2")}
    position = {"latitude": lat[gauged], "longitude": lon[gauged]}
    return Trial(members, probes, places, 25, None, ["--grid", folder / "cut.nc"], position)
