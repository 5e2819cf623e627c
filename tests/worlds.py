"""Ensembles with several sets of sites, true levels, masks and the like, built by hand on arrays alone."""

from dataclasses import dataclass, replace

import numpy as np
from problems import interpolation

from mpienkpf import Grid, Observations
from mpienkpf.assimilation.steps import Assimilation
from mpienkpf.filters.settings import Settings
from mpienkpf.geometry.grid import sites_of
from mpienkpf.options import build
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Partition, State
from mpienkpf.state.expressions import parse
from mpienkpf.state.layout import Axis, Layout, Variable
from mpienkpf.state.schema import Schema, SiteSet, Vertical

MEMBERS = 7
Z, W = Axis("z", np.arange(4.0), "vertical"), Axis("w", np.arange(5.0), "vertical")
CENTRES = [np.arange(18.0), np.arange(5.0)]
FACES = [np.arange(19.0) - 0.5, np.arange(6.0) - 0.5]
AXES = {"t": CENTRES, "u": [CENTRES[0], FACES[1]], "v": [FACES[0], CENTRES[1]]}


@dataclass
class World:
    """Each of the ``values`` is (site, column, member), with the sites in the order of their ids."""

    schema: Schema
    values: dict
    obs: Observations = None
    dtype: type = np.float64

    def described(self, derived=(), masks=(), **changes):
        for key, texts in (("derived", derived), ("masks", masks)):
            if texts:
                changes[key] = {name: parse(text, name) for name, text in texts.items()}
        return replace(self, schema=replace(self.schema, **changes))

    def observing(self, coords, value, error, variable, true=(), **columns):
        obs = Observations(coords, value, error, variable=variable, **columns)
        obs._vertical = {name: np.broadcast_to(column, len(obs)) * 1.0 for name, column in dict(true).items()}
        return replace(self, obs=obs)

    def analyse(self, slabs=None, draws=None, **settings):
        """The analysed variables, on this rank's sites in the order of the slabs; and the report."""
        schema = self.schema
        partition = Partition.of(schema, MEMBERS, slabs or Slabs.even(Ranks(), schema.sets[0].sites.rows))
        arrays, inputs = [], {}
        for each, domain in zip(schema.sets, partition.domains, strict=True):
            ids = each.sites.ids(np.arange(domain.turns.start, domain.turns.stop))
            arrays.append(np.ascontiguousarray(self._joined(each.layout, each.sites.count)[ids]))
            inputs |= {name: self.values[name][ids] for name in each.inputs.names}
        state = State(arrays, inputs, self._joined(schema.parameters, 1))
        report = Assimilation(partition, build(Settings, settings)).run(
            state, self.obs, draws=draws, detailed=True
        )
        layouts = [*(each.layout for each in schema.sets), schema.parameters]
        pairs = zip(layouts, [*arrays, state.parameters], strict=True)
        return {name: array[:, own.columns(name)] for own, array in pairs for name in own.names}, report

    def _joined(self, layout, sites):
        parts = (self.values[name] for name in layout.names)
        return np.hstack([np.zeros((sites, 0, MEMBERS)), *parts], dtype=self.dtype)


def layout(**axes):
    return Layout(tuple(Variable(name, (axis,) if axis else ()) for name, axis in axes.items()))


def nodes(name):
    return np.stack(np.meshgrid(*AXES[name], indexing="ij"), -1).reshape(-1, 2)


def between(name, coords):
    """(observation, site)"""
    return interpolation(AXES[name], [0, 0], coords)


def noise(random, sites, columns):
    return 3 + random.normal(size=MEMBERS) + random.normal(size=(sites, columns, MEMBERS))


def positions(random, count, rows=17):
    return random.uniform(0, [rows, 4], (count, 2))


def staggered():
    """A plane with t, u and v on sets of their own, and a set that has only an input."""
    random = np.random.default_rng(1)
    sites = {name: sites_of(Grid.cartesian(*axes)) for name, axes in AXES.items()}
    sets = [SiteSet(name, sites[name], layout(**{name: None})) for name in AXES]
    sets.append(SiteSet("read", sites["u"], layout(), layout(gain=None)))
    values = {name: noise(random, sites[name].count, 1) for name in AXES}
    world = World(Schema(tuple(sets)), values | {"gain": random.uniform(1, 2, (sites["u"].count, 1, 1))})
    names = random.choice(list(AXES), 40)
    return world.observing(positions(random, 40), random.normal(3, 1, 40), random.uniform(1, 2, 40), names)


def hilly():
    """t and u on 4 levels, w on 5 and ps on none. Pressure and height differ by site and by member."""
    random, count = np.random.default_rng(2), len(nodes("t"))
    ground = random.uniform(0, 1500, (count, 1, 1))
    height = ground + np.array([100, 1500, 3500, 7000])[:, None] + random.normal(0, 30, (count, 4, MEMBERS))
    pressure = 1e5 * np.exp(-height / random.normal(8000, 100, MEMBERS))
    centres, faces = (sites_of(Grid.cartesian(*AXES[name])) for name in "tu")
    sets = (
        SiteSet("t", centres, layout(ps=None, t=Z, w=W), layout(p=Z, h=Z, wet=Z, sea=None)),
        SiteSet("u", faces, layout(u=Z)),
    )
    verticals = tuple(
        Vertical(quantity, parse(name, name), ("z", "w"))
        for quantity, name in (("pressure", "p"), ("height", "h"))
    )
    values = {name: noise(random, count, width) for name, width in (("ps", 1), ("t", 4), ("w", 5))}
    wet = (np.arange(4)[:, None] < random.choice([0, 2, 4, 4, 4], (count, 1, 1))) * 1.0
    values |= {"u": noise(random, faces.count, 4), "p": pressure, "h": height, "wet": wet, "sea": wet[:, :1]}
    return World(Schema(sets, verticals=verticals), values)


def sounded(world, names=("t", "u", "w", "ps"), count=48, rows=17):
    """Rows that give a pressure, a height or a level's number in turn. Every fifth is simulated."""
    random, way = np.random.default_rng(3), np.arange(count) % 3
    number = np.where(way == 2, random.uniform(0, 3, count), np.nan)
    true = {
        "pressure": np.where(way == 0, random.uniform(45e3, 78e3, count), np.nan),
        "height": np.where(way == 1, random.uniform(1800, 6500, count), np.nan),
    }
    simulated = np.where(np.arange(count)[:, None] % 5 == 0, noise(random, count, 1)[:, 0], np.nan)
    variable = np.where(np.arange(count) % 10 == 0, "radiance", random.choice(names, count))
    value, error = random.normal(3, 1, count), random.uniform(1, 2, count)
    columns = {"levels": {"z": number, "w": number}, "simulated": simulated}
    return world.observing(positions(random, count, rows), value, error, variable, true, **columns)


def with_parameter(world):
    values = world.values | {"drag": noise(np.random.default_rng(4), 1, 1)}
    return replace(world, values=values).described(parameters=layout(drag=None))


def winds(normal):
    """Each member's wind is the same everywhere. Returns the world, and those winds, (2, member)."""
    random = np.random.default_rng(5)
    east, north = wind = random.normal(5, 3, (2, MEMBERS))
    if normal:
        angle = random.uniform(0, 2 * np.pi, (400, 1, 1))
        sites = sites_of(Grid.points(*random.uniform(-1, 1, (2, 400))))
        sets = (SiteSet("edges", sites, layout(u=None), layout(angle=None, sea=None)),)
        values = {"u": east * np.cos(angle) + north * np.sin(angle), "angle": angle, "sea": 1 + 0 * angle}
        derived = {"east": "east_of_normal(u, angle)", "north": "north_of_normal(u, angle)"}
    else:
        cos, sin, sets, values = np.cos(0.6), np.sin(0.6), (), {}
        for name, along in (("u", east * cos + north * sin), ("v", north * cos - east * sin)):
            y, x = np.meshgrid((AXES[name][0] - 8) / 4, (AXES[name][1] - 2) / 2, indexing="ij")
            sites = sites_of(Grid.latlon(x * sin + y * cos, x * cos - y * sin))
            sets += (SiteSet(name, sites, layout(**{name: None})),)
            values[name] = np.tile(along, (sites.count, 1, 1))
        derived = {"east": "east(u, v)", "north": "north(u, v)"}
    world = World(Schema(sets), values).described(derived)
    coords = random.uniform(-0.6, 0.6, (12, 2))
    return world.observing(coords, random.normal(5, 1, 12), 2.0, ["east", "north"] * 6), wind


def shuffled_lattice():
    """A lattice, its sites as shuffled points with and without cells, the shuffle, a forecast and rows."""
    random, (lat, lon) = np.random.default_rng(6), (40 + np.arange(9.0), np.arange(11.0))
    order, ids = random.permutation(99), np.arange(99).reshape(9, 11)
    sites = np.stack(np.meshgrid(lat, lon, indexing="ij"), -1).reshape(-1, 2)
    cells = np.stack([ids[:-1, :-1], ids[:-1, 1:], ids[1:, 1:], ids[1:, :-1]], -1).reshape(-1, 4)
    grids = Grid.points(*sites[order].T), Grid.points(*sites[order].T, np.argsort(order)[cells])
    levels = random.uniform(0, 2, 30)
    obs = Observations(sites[random.integers(99, size=30)], random.normal(0, 3, 30), 1.0, levels=levels)
    return Grid.latlon(lat, lon), grids, order, random.normal(size=(MEMBERS, 3, 9, 11)), obs


def every_case():
    """Worlds and settings that go along every path."""
    local = [{"method": method, "radius": 2.5} for method in ("block-lenkpf", "naive-lenkpf", "letkf")]
    whole = [{"method": "enkpf"}, {"method": "enkpf", "taper": 4}]
    mixed = {"speed": "hypot(u, t) * drag", "column": "sum(t, z)", "flux": "t * t"}
    rich = with_parameter(hilly()).described(mixed, {"t": "wet", "ps": "sea", "p": "wet"})
    names, single = ("t", "u", "w", "ps", "drag", *mixed), replace(rich, dtype=np.float32)
    cases = [(staggered(), settings) for settings in local + whole]
    cases += [(sounded(rich, names), settings) for settings in whole]
    extras = {"thin": 2, "inflation": "adaptive", "rtpp": 0.3, "bounds": "t=2:4", "level_tolerance": "50m"}
    for settings in local:
        cases += [
            (sounded(single, names, 90), settings | extras | {"vertical_radius": "200hPa"}),
            (sounded(rich, names, 20, rows=3), settings | {"vertical_radius": 1.5, "variable_taper": 0.5}),
        ]
    cases += [(sounded(rich, names, 0), local[0] | {"vertical_radius": "2km"})]
    return cases + [(winds(normal)[0], {"radius": "60km"}) for normal in (False, True)]
