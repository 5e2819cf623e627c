"""H among true levels, beside coasts and of derived quantities, against direct calculations."""

from dataclasses import replace

import numpy as np
import pytest
import worlds
from worlds import MEMBERS, Z, between, hilly, layout, positions

from mpienkpf.errors import InputError
from mpienkpf.observations.status import Status
from mpienkpf.state.layout import Axis, Layout, Variable

LOCAL = {"method": "letkf", "radius": 2.5}
COORDS = positions(np.random.default_rng(0), 12)


def profiles(values, on="t", coords=COORDS):
    return np.einsum("os,slm->olm", between(on, coords), values)


def agree(report, expected, rows=slice(None), tolerance=1e-11):
    np.testing.assert_allclose(report.forecast_mean[rows], expected.mean(1), atol=tolerance, rtol=0)
    np.testing.assert_allclose(report.forecast_spread[rows], expected.std(1, ddof=1), atol=tolerance, rtol=0)


def in_columns(where, coordinate, values):
    return np.array(
        [
            [np.interp(at, own[:, m], column[:, m]) for m in range(MEMBERS)]
            for at, own, column in zip(where, coordinate, values, strict=True)
        ]
    )


@pytest.mark.parametrize("name", ["t", "u"])
def test_each_members_own_column_and_the_logarithm_of_pressure(name):
    world, pressure, height = hilly(), np.linspace(45e3, 78e3, 12), np.linspace(1800, 6500, 12)
    values, (p, h) = profiles(world.values[name], name), (profiles(world.values[own]) for own in "ph")
    analysis, report = world.observing(COORDS, 3, 1, name, {"pressure": pressure}).analyse(**LOCAL)
    agree(report, in_columns(-np.log(pressure), -np.log(p), values))
    after = in_columns(-np.log(pressure), -np.log(p), profiles(analysis[name], name))
    np.testing.assert_allclose(report.analysis_mean, after.mean(1))
    report = world.observing(COORDS, 3, 1, name, {"height": height}).analyse(**LOCAL)[1]
    agree(report, in_columns(height, h, values))


def test_interfaces_lie_between_the_levels():
    world, height = hilly(), np.linspace(2500, 5000, 12)
    h, w = profiles(world.values["h"]), profiles(world.values["w"])
    report = world.observing(COORDS, 3, 1, "w", {"height": height}).analyse(**LOCAL)[1]
    agree(report, in_columns(height, (h[:, 1:] + h[:, :-1]) / 2, w[:, 1:-1]))


def test_true_levels_between_two_times():
    world, time = hilly(), Axis("time", np.array([0.0, 10.0]), "time")
    t, h = world.values["t"], world.values["h"]
    analysed, read = Layout((Variable("t", (time, Z)),)), Layout((Variable("h", (Z, time)),))
    sets = (replace(world.schema.sets[0], layout=analysed, inputs=read),)
    world = world.described(sets=sets, verticals=world.schema.verticals[1:])
    world.values |= {"t": np.hstack([t, 2 * t]), "h": np.stack([h, h + 100], 2).reshape(90, 8, MEMBERS)}
    world = world.observing(COORDS, 3, 1, "t", {"height": 3000}, levels={"time": 7})
    report = world.analyse(vertical_radius="2km", **LOCAL)[1]
    agree(report, in_columns([3000] * 12, profiles(h + 70), profiles(1.7 * t)))
    nearest = np.abs(profiles(h + 70)[..., 0] - 3000).argmin(1)
    np.testing.assert_array_equal(report.details["nearest_level"], nearest)


def flat_world(levels):
    world = hilly()
    world.values["h"] = np.broadcast_to(np.array(levels, float)[:, None], world.values["h"].shape)
    return world


@pytest.mark.parametrize("levels", [[0, 10, 10, 50], [90, 0, 10, 50], [np.nan, np.nan, 10, 50]])
def test_empty_layers_and_filler(levels):
    world = flat_world(levels)
    t = profiles(world.values["t"])
    agree(world.observing(COORDS, 3, 1, "t", {"height": 20}).analyse(**LOCAL)[1], (3 * t[:, 2] + t[:, 3]) / 4)


def test_level_tolerance():
    world = flat_world([5, 10, 20, 50]).observing(COORDS[:4], 3, 1, "t", {"height": [0.5, 54, -1, 56]})
    assert (world.analyse(**LOCAL)[1].status == Status.OUTSIDE_LEVELS).all()
    in_km = world.described(verticals=(replace(world.schema.verticals[1], unit=1000.0),))
    for each, tolerance in ((world, "5m"), (in_km, 0.005)):
        report = each.analyse(level_tolerance=[tolerance], **LOCAL)[1]
        assert report.status.tolist() == [0, 0, Status.OUTSIDE_LEVELS, Status.OUTSIDE_LEVELS]
        agree(report, profiles(world.values["t"])[[0, 1], [0, 3]], slice(2))


def test_the_depth_of_a_few_soil_layers_does_not_measure_the_atmosphere():
    world = worlds.sounded(hilly())
    expected = world.analyse(vertical_radius="1km", **LOCAL)[0]
    soil = layout(u=Z, soil=Axis("layer", np.array([0.1, 1.0]), "vertical", "depth"))
    world = world.described(sets=(world.schema.sets[0], replace(world.schema.sets[1], layout=soil)))
    world.values["soil"] = world.values["u"][:, :2]
    np.testing.assert_array_equal(world.analyse(vertical_radius="1km", **LOCAL)[0]["t"], expected["t"])
    with pytest.raises(InputError, match="is not known"):
        world.described(verticals=world.schema.verticals[:1]).analyse(vertical_radius="1km", **LOCAL)


@pytest.mark.parametrize("name", ["t", "same"])
@pytest.mark.parametrize("mask", ["sea", "wet"])
def test_wet_corners(mask, name):
    world, coords = hilly().described({"same": "t"}, {"t": mask}), positions(np.random.default_rng(1), 60)
    wet = np.broadcast_to(world.values[mask], (90, 4, 1))
    world.values["t"] = np.where(wet, world.values["t"], 1e20)
    report = world.observing(coords, 3, 1, name, levels={"z": 1.25}).analyse(**LOCAL)[1]
    sums, share = (
        np.einsum("olm,l->om", profiles(each, coords=coords), [0, 0.75, 0.25, 0])
        for each in (wet * world.values["t"], wet)
    )
    used = share[:, 0] > 0.5
    assert not used.all()
    assert (share[used] < 0.9).any()
    np.testing.assert_array_equal(report.status, np.where(used, Status.USED, Status.MASKED))
    agree(report, sums[used] / share[used], used)


@pytest.mark.parametrize("method", ["block-lenkpf", "naive-lenkpf", "letkf", "enkpf"])
def test_dry_cells_keep_their_bits_and_have_no_say(method):
    world = worlds.sounded(hilly().described(masks={"t": "wet", "ps": "sea"}))
    settings = {"method": method, "inflation": 1.3, "rtps": 0.5, "bounds": ["t=2:4", "ps=2:4"]}
    settings |= {} if method == "enkpf" else {"radius": 2.5, "vertical_radius": "200hPa"}
    dry = {"t": world.values["wet"][..., 0] == 0, "ps": world.values["sea"][..., 0] == 0}
    first = world.analyse(**settings)[0]
    for name, cells in dry.items():
        assert first[name][cells].tobytes() == world.values[name][cells].tobytes()
        assert (np.abs(first[name][~cells] - 3) <= 1).all()
        world.values[name][cells] *= -50
    second = world.analyse(**settings)[0]
    for name, cells in dry.items():
        np.testing.assert_array_equal(first[name][~cells], second[name][~cells])


def test_derived_quantities():
    derived = {"square": "t * t", "speed": "2 * hypot(u, t)", "heat": "sum(t * h, z) / 1000 + ps"}
    world = hilly().described(derived)
    t, u, h, ps = (world.values[name] for name in ("t", "u", "h", "ps"))
    expected = {
        "square": profiles(t * t)[:, 2],
        "speed": 2 * np.hypot(profiles(u, "u"), profiles(t))[:, 2],
        "heat": profiles(t * h / 1000).sum(1) + profiles(ps)[:, 0],
    }
    for name, values in expected.items():
        agree(world.observing(COORDS, 3, 1, name, levels={"z": 2}).analyse(**LOCAL)[1], values)


def test_an_input_on_a_set_of_its_own():
    world = worlds.staggered().described({"scaled": "gain * t"}).observing(COORDS, 3, 1, "scaled")
    expected = profiles(world.values["gain"], "u") * profiles(world.values["t"])
    agree(world.analyse(**LOCAL)[1], expected[:, 0])


def test_a_variable_may_have_the_name_of_a_function():
    world = hilly()
    renamed = replace(world.schema.sets[1], layout=layout(north=Z))
    other = world.described(sets=(world.schema.sets[0], renamed))
    other.values["north"] = world.values["u"]
    reports = [
        each.observing(COORDS, 3, 1, name, {"height": 3000}).analyse(**LOCAL)[1]
        for each, name in ((world, "u"), (other, "north"))
    ]
    np.testing.assert_array_equal(*(report.forecast_mean for report in reports))


@pytest.mark.parametrize("normal", [False, True])
def test_east_and_north(normal):
    """Within a degree of the equator, the meridians turn by less than 2e-4."""
    world, wind = worlds.winds(normal)
    agree(world.analyse(radius="60km")[1], np.tile(wind, (6, 1)), tolerance=2e-3)


def test_a_dry_edge_never_bends_the_vector():
    world, wind = worlds.winds(normal=True)
    world.values["sea"][::12] = 0
    report = world.described(masks={"u": "sea"}).analyse(radius="60km")[1]
    assert set(report.status) == {Status.USED, Status.MASKED}
    agree(report, np.tile(wind, (6, 1))[report.status == 0], report.status == 0, 2e-3)


@pytest.mark.parametrize("name", ["t", "same"])
def test_thinning_goes_by_the_nearest_level_however_it_is_given(name):
    world, nan = flat_world([0, 100, 200, 300]).described({"same": "t"}), np.nan
    height, number = [90, 120, 210, nan, nan], [nan, nan, nan, 2.1, 0]
    world = world.observing(
        [[4.2, 1.2]] * 5, 3, [2, 1, 2, 1, 3], name, {"height": height}, levels={"z": number}
    )
    assert world.analyse(thin=2, **LOCAL)[1].status.tolist() == [Status.THINNED, 0, Status.THINNED, 0, 0]


def test_thinning_keeps_the_levels_of_a_simulated_sounding():
    true, simulated = {"height": [2000, 4000, 4000]}, hilly().values["t"][0, :3]
    world = hilly().observing([[4.2, 1.2]] * 3, 3, [1, 1, 2], "t", true, simulated=simulated)
    assert world.analyse(thin=2, **LOCAL)[1].status.tolist() == [0, 0, Status.THINNED]
