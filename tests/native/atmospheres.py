"""What observations of the atmospheres should give. Each function makes a trial from files of one state."""

import numpy as np
from native import globe, layouts
from native.globe import Spot, at_level
from native.trials import SHIFTS, Probe, Trial, Where, ensemble, load, stacked


def wrf(folder, files):
    names = load(files[0])
    u, v, ph, t = ("U_2", "V_2", "PH_2", "THM_2") if "U_2" in names else ("U", "V", "PH", "T")
    members, whole = ensemble(folder, files, {t: 1, u: 2, v: 1, "P": 150, ph: 100})
    f = {name: own[:, -1] for name, own in whole.items()}
    lat, lon, pressure = f["XLAT"][0], f["XLONG"][0], f["P"] + f["PB"]
    spot, on_u, on_v = Spot.in_cell(4.25, 6.6), Spot.in_cell(4.25, 7.1), Spot.in_cell(4.75, 6.6)
    theta = (f[t] + 300) / (1 + 461.6 / 287 * f["QVAPOR"] * (t == "THM_2"))
    temperature = spot.of(theta * (pressure / 1e5) ** (287 / 1004.5))
    interfaces = spot.of(f[ph] + f["PHB"]) / 9.81
    winds = spot.turned(lat, lon, on_u.of(f[u]), on_v.of(f[v]))
    row = spot.position(lat, lon)

    def sounding(name, profile, tolerance):
        expected = at_level(85000, spot.of(pressure), profile, np.log)
        return Probe({"variable": name, **row, "pressure": 85000}, expected, tolerance)

    by_height = at_level(2000, (interfaces[:, 1:] + interfaces[:, :-1]) / 2, temperature)
    probes = [
        sounding("air_temperature", temperature, 1e-3),
        sounding("eastward_wind", winds[0], 0.01),
        sounding("northward_wind", winds[1], 0.01),
        Probe({"variable": "air_temperature", **row, "height": 2000}, by_height),
        Probe({"variable": "T2", **row}, spot.of(f["T2"])),
        Probe(
            {"variable": "eastward_wind_10m", **row},
            spot.turned(lat, lon, *spot.of(np.array([f["U10"], f["V10"]])))[0],
            0.01,
        ),
    ]

    def between(values, axis):
        widths = [(int(n == values.ndim + axis),) * 2 for n in range(values.ndim)]
        padded = np.pad(values, widths, "reflect", reflect_type="odd")
        return (np.delete(padded, 0, axis) + np.delete(padded, -1, axis)) / 2

    times, mean = whole["P"].shape[1], pressure.mean(0)
    last = (np.arange(times) == times - 1)[:, None, None, None]
    places = {t: Where(lat, lon, mean, last), "P": Where(lat, lon, mean, last)}
    places[ph] = Where(lat, lon, between(mean, -3), last)
    for name, axis in ((u, -1), (v, -2)):
        places[name] = Where(*(between(own, axis) for own in (lat, lon, mean)), last)
    return Trial(members, probes, places, 45, ("pressure", 12000), ["--time", "last"])


def _edge_winds(row):
    """A few edges of a mesh with cells of 1,600 km give a wind of 20 m/s to within 1."""
    cos = np.cos(np.radians(row["latitude"]))
    return [
        Probe({**row, "variable": f"{name}ward_wind"}, speed * cos, 1)
        for name, speed in (("east", 20), ("north", 5))
    ]


def mpas(folder, files):
    mesh = load(files[0])
    members, f = ensemble(folder, [layouts.mpas_state(folder, mesh)], {"theta": 1, "u": 1})
    lat, lon = np.degrees(mesh["latCell"]), np.degrees(mesh["lonCell"])
    triangles = mesh["cellsOnVertex"] - 1
    spot = Spot(triangles[abs(lat[triangles].mean(1) - 30).argmin()], [0.6, 0.25, 0.15])
    theta, rho, qv = (f[name][:, 0].swapaxes(1, 2) for name in ("theta", "rho", "qv"))
    pressure = np.full(theta.shape, 1e5)
    for _ in range(40):
        temperature = theta * (pressure / 1e5) ** (2 / 7)
        pressure = rho * temperature * (287 + 461.6 * qv)
    heights = (f["zgrid"][0, :, 1:] + f["zgrid"][0, :, :-1]) / 2
    row = {"variable": "air_temperature", **spot.position(lat, lon)}
    probes = [
        Probe(row | {"height": 2300}, at_level(2300, spot.of(heights.T), spot.of(temperature))),
        Probe(row | {"pressure": 7e4}, at_level(7e4, spot.of(pressure), spot.of(temperature), np.log)),
        *_edge_winds(row | {"height": 2300}),
    ]
    edges = Where(np.degrees(mesh["latEdge"])[:, None], np.degrees(mesh["lonEdge"])[:, None], heights.mean(0))
    places = {"theta": Where(lat[:, None], lon[:, None], heights), "u": edges}
    return Trial(members, probes, places, 4000, ("height", 1500), ["--grid", files[0]])


def icon(folder, files):
    members, f = ensemble(folder, files, {"t2m": 1, "u": 1})
    lat, lon = np.degrees(f["clat"][0]), np.degrees(f["clon"][0])
    spot = Spot.beside(300, lat, lon)
    row = {**spot.position(lat, lon), "pressure": 98000}
    probes = [
        Probe({"variable": standard, **row}, at_level(98000, f["lev"], spot.of(f[name][:, -1])))
        for standard, name in (("air_temperature", "t2m"), ("eastward_wind", "u"), ("northward_wind", "v"))
    ]
    where = Where(lat, lon, f["lev"][0][:, None], np.array([False, True])[:, None, None])
    return Trial(members, probes, {"t2m": where, "u": where}, 1500, ("pressure", 8000), ["--time", "last"])


def icon_restart(folder, files):
    members, f = ensemble(folder, files[:1], {"theta_v.TL2": 1, "vn.TL2": 1})
    grid = {name: np.degrees(own) for name, own in load(files[1]).items()}
    spot, exner = Spot.beside(150, grid["clat"], grid["clon"]), f["exner.TL2"][:, 0]
    pressure = 1e5 * exner ** (1004.64 / 287.04)
    temperature = f["theta_v.TL2"][:, 0] * exner / (1 + (461.51 / 287.04 - 1) * f["qv.TL2"][:, 0])
    row = {"variable": "air_temperature", **spot.position(grid["clat"], grid["clon"]), "pressure": 7e4}
    probes = [Probe(row, at_level(7e4, spot.of(pressure), spot.of(temperature), np.log)), *_edge_winds(row)]
    places = {
        "theta_v.TL2": Where(grid["clat"], grid["clon"], pressure[0]),
        "vn.TL2": Where(grid["elat"], grid["elon"], pressure[0].mean(1, keepdims=True)),
    }
    return Trial(members, probes, places, 4000, ("pressure", 15000), ["--grid", files[1]])


def geos(folder, files):
    members, f = ensemble(folder, files, {"T": 1})
    lat, lon, spot = f["lats"][0], f["lons"][0], Spot.in_cell(5.25, 6.6, face=[4])
    if "DELP" in f:
        pressure = 1 + np.cumsum(f["DELP"][0, 0], 0) - f["DELP"][0, 0] / 2
        level, reach, unit, scale = 51000, 20000, "Pa", np.log
    else:
        pressure = f["lev"][0][:, None, None, None] + 0 * lat
        level, reach, unit, scale = 510, 200, "hPa", np.float64
    row = {**spot.position(lat, lon), "pressure": level}
    probes = [
        Probe(
            {"variable": standard, **row},
            at_level(level, spot.of(pressure), spot.of(f[name][:, 0]), scale),
            0.01,
        )
        for standard, name in (("air_temperature", "T"), ("eastward_wind", "U"), ("northward_wind", "V"))
        if name in f
    ]
    free = abs(f["T"][0]) < 1e14
    return Trial(
        members, probes, {"T": Where(lat, lon, pressure, free)}, 5500, ("pressure", reach), pressure_unit=unit
    )


def fv3(folder, files):
    lat, lon = globe.cube(12)
    (folder / "grid").mkdir()
    for tile in range(6):
        label = ("", np.bytes_(f"tile{tile + 1}"))
        layouts.save(
            folder / f"grid/C12_grid.tile{tile + 1}.nc",
            y=("nyp nxp", lat[tile]),
            x=("nyp nxp", lon[tile]),
            tile=label,
        )
    members, f = ensemble(folder, files, {"T": 1, "u": 1})
    t, delp, dz, u, v = (f[name][:, :, 0].swapaxes(1, 2) for name in ("T", "delp", "DZ", "u", "v"))
    interfaces = f["ak"][0, 0, 0] + np.cumsum(np.concatenate([0 * delp[0, :1], delp[0]]), 0)
    pressure = delp[0] / np.diff(np.log(interfaces), axis=0)
    heights = f["phis"][0, :, 0] / 9.80665 - np.cumsum(dz[0, ::-1], 0)[::-1] + dz[0] / 2
    centres = lat[:, 1::2, 1::2], lon[:, 1::2, 1::2]
    spot, cell = Spot.in_cell(5.25, 6.6, face=[3]), Spot([(3, 2, 9)], [1])
    row = {"variable": "air_temperature", **spot.position(*centres)}
    probes = [
        Probe(row | {"pressure": 51000}, at_level(51000, spot.of(pressure), spot.of(t), np.log), 0.01),
        Probe(row | {"height": 3000}, at_level(3000, spot.of(heights), spot.of(t)), 0.01),
    ]
    # Far from a face's centre the axes are askew, and each component is the wind's projection on one.
    points, row = globe.vectors(lat[3], lon[3]), cell.position(*centres)
    axes = [
        globe.bearing(*row.values(), own)
        for own in (points[5, 20] - points[5, 18], points[6, 19] - points[4, 19])
    ]
    along = u[:, :, 3, 2:4, 9].mean(-1), v[:, :, 3, 2, 9:11].mean(-1)
    winds = np.tensordot(np.linalg.inv(np.column_stack([np.cos(axes), np.sin(axes)])), along, 1)
    for name, wind in zip(("eastward_wind", "northward_wind"), winds, strict=True):
        expected = at_level(51000, cell.of(pressure), wind, np.log)
        probes.append(Probe({"variable": name, **row, "pressure": 51000}, expected, 0.2))
    places = {
        "T": Where(*(own[:, None, None] for own in centres), pressure.swapaxes(0, 1)[:, None]),
        "u": Where(lat[:, None, None, ::2, 1::2], lon[:, None, None, ::2, 1::2]),
    }
    return Trial(members, probes, places, 5500, ("pressure", 20000), ["--grid", folder / "grid"])


def unified(folder, files):
    name = "air_potential_temperature"
    members, f = ensemble(folder, files, {name: 1})
    lat, lon = globe.rotated(f["grid_latitude"][0][:, None], f["grid_longitude"][0], 37.5, 177.5)
    heights = f["level_height"][0][:, None, None] + f["sigma"][0][:, None, None] * f["surface_altitude"][0]
    spot = Spot.in_cell(4.25, 6.6)
    height = spot.of(heights)[4] + 7
    row = {"variable": name, **spot.position(lat, lon), "height": height}
    probe = Probe(row, at_level(height, spot.of(heights), spot.of(f[name])))
    return Trial(members, [probe], {name: Where(lat, lon, heights)}, 0.5, ("height", 100))


def era5(folder, files):
    """One file holds the members."""
    (member := folder / files[0].name).write_bytes(files[0].read_bytes())
    f = load(member)
    lat, lon, levels = f["latitude"][:, None], f["longitude"], f["isobaricInhPa"]
    spot = Spot.in_cell(14.25, 3.6)
    row = {"latitude": spot.of(lat + 0 * lon), "longitude": spot.of(lon + 0 * lat), "pressure": 800}
    probe = Probe({"variable": "air_temperature", **row}, at_level(800, levels, spot.of(f["t"][:, -1])))
    where = Where(lat, lon, levels[:, None, None], (f["time"] == f["time"][-1])[:, None, None, None])
    flags = ["--time", "last", "--variables", "t"]
    return Trial(
        [member], [probe], {"t": where}, 900, ("pressure", 200), flags, is_uniform=False, pressure_unit="hPa"
    )


def reduced_gaussian(folder, files):
    import eccodes

    members = [folder / f"member{number}.grib" for number in range(len(SHIFTS))]
    for path, shift in zip(members, SHIFTS, strict=True):
        handle = eccodes.codes_new_from_message(files[0].read_bytes())
        values = eccodes.codes_get_values(handle)
        eccodes.codes_set(handle, "bitsPerValue", 16)
        eccodes.codes_set_values(handle, values + shift)
        path.write_bytes(eccodes.codes_get_message(handle))
        eccodes.codes_release(handle)
    f = stacked(members)
    lat, lon = f["latitude"][0], f["longitude"][0]
    spot = Spot.beside(3000, lat, lon)
    probe = Probe({"variable": "u10", **spot.position(lat, lon)}, spot.of(f["u10"]))
    return Trial(members, [probe], {"u10": Where(lat, lon)}, 800)
