"""Shapes a view as a description says: names its axes, hides ghosts and other indices, adds constants."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.descriptions.description import Description, matching, nearest
from mpienkpf.io.forecast.view import Opener, Stored, View, seen
from mpienkpf.io.reading.items import Item, listed, sizes_of
from mpienkpf.state.expressions import Expression
from mpienkpf.state.labelled import Labelled, evaluate


def with_axes(view: View, description: Description) -> View:
    """Its variables' last axes get the names that the first fitting line of [axes] gives."""
    items, lines = dict(view.items), {}
    for name, item in view.items.items():
        for names, patterns in description.axes.items():
            if name not in lines and matching(patterns, [name]):
                lines[name] = description.line(f'axes."{" ".join(names)}"')
                dims = (*item.dims[: -len(names)], *names)
                if len(set(dims)) != len(dims) or len(dims) != len(item.dims):
                    raise InputError(
                        f"{lines[name]} does not fit {name}, which has {listed(item.sizes)}. Give it a line "
                        "with one name for each of its axes."
                    )
                items[name] = dataclasses.replace(item, dims=dims)
    for name, line in lines.items():
        for other, item in items.items():
            for dim, size in items[name].sizes.items():
                if item.sizes.get(dim, size) != size:
                    raise InputError(
                        f"{line} makes {dim} {size} long in {name}, but it is {item.sizes[dim]} long in "
                        f"{other}. Check the order, or give the two axes different names."
                    )
    return dataclasses.replace(view, items=items)


def check_names(description: Description, own: Sequence[View], grids: Sequence[View]) -> None:
    """A line of a user's description that applies to nothing is a slip. The views have their axes' names."""
    variables = [name for view in (*own, *grids) for name in view.items]
    for names, patterns in description.axes.items():
        for pattern in patterns:
            if set(pattern).isdisjoint("*?") and not matching([pattern], variables):
                line = description.line(f'axes."{" ".join(names)}"')
                raise InputError(
                    f"{line} names {pattern}, which is in none of the files. {nearest(pattern, variables)}"
                )
    dims = {dim: size for view in own for dim, size in sizes_of(view.items).items()}
    keys = {"select": description.select, "ghosts": description.ghosts, "periodic": description.periodic}
    for key, given in keys.items():
        for dim in given:
            if dim not in dims:
                raise InputError(
                    f"{description.line(key)} names {dim}, which is no dimension of {own[0].path}. Name an "
                    f"axis so under [axes], or choose from: {listed(dims)}."
                )


def selection(description: Description, own: Sequence[View], opener: Opener) -> dict[str, int]:
    """The index that [select] picks along each dimension, for this member."""

    def look_up(name: str) -> Labelled:
        values = []
        for view in own:
            if name in view.items and view.items[name].dtype.kind in "fiu":
                with view.opened(opener) as source:
                    values.append(source.read(name).ravel())
            elif name in view.attrs and np.ravel(view.attrs[name]).dtype.kind in "fiu":
                values.append(np.ravel(view.attrs[name]))
        if not values:
            variables = [other for view in own for other in view.items]
            raise InputError(f"{own[0].path} has no number called {name}. {nearest(name, variables)}")
        distinct = np.unique(np.concatenate(values))
        if len(distinct) != 1:
            raise InputError(
                f"{name} has {len(distinct)} different values in {own[0].path}. Name a variable that has "
                "one, and give each member a file of its own if they differ in it."
            )
        return Labelled(np.array(distinct[0]), ())

    picked = {}
    for dim, given in description.select.items():
        if isinstance(given, int):
            picked[dim] = given
            continue
        try:
            index = float(evaluate(given, look_up, {}).values)
            if not (index.is_integer() and index >= 0):
                raise InputError(f"it gives {index:g} in {own[0].path}. Make it an index, counted from 0.")
        except InputError as problem:
            raise InputError(f"{description.line(f'select.{dim}')}: {problem}") from None
        picked[dim] = int(index)
    return picked


def windowed(
    view: View, description: Description, ghosts: Mapping[str, int], picked: Mapping[str, int]
) -> View:
    """Without these ghosts and the indices that are not picked, and with a first dimension for its tiles."""
    shaped = dataclasses.replace(view, items={}, stored={})
    for name, item in view.items.items():
        stored = view.stored[name]
        assert isinstance(stored, Stored)
        window: list[range | int] = []
        for dim, size in zip(item.dims, item.shape, strict=True):
            width, has = ghosts.get(dim, 0), f"{name} in {view.path} has {size} values along {dim}"
            if dim in picked and not -size <= picked[dim] < size:
                raise InputError(
                    f"{description.line(f'select.{dim}')} gives the index {picked[dim]}, but {has}. Count "
                    'from 0; for a variable n that counts from 1, write "n - 1".'
                )
            if width and size - 2 * width < (width if dim in description.periodic else 1):
                raise InputError(
                    f"{description.line(f'ghosts.{dim}')} is {width}, but {has}, which leaves too few. Give "
                    "the number of ghost cells at one end."
                )
            window.append(picked[dim] % size if dim in picked else range(width, size - width))
        wrapped = [
            axis for axis, dim in enumerate(item.dims) if dim in ghosts and dim in description.periodic
        ]
        if wrapped and stored.paths[1:]:
            raise InputError(
                f"{description.line('periodic')} would renew the ghost cells of {view.path} from that tile's "
                "other side, and not from its neighbour. Drop it, and let the model renew them."
            )
        shaped.stored[name] = dataclasses.replace(stored, window=tuple(window), wrapped=tuple(wrapped))
        shaped.items[name] = seen(item, window, len(stored.paths))
    return shaped


def add_constants(whole: View, description: Description, strict: bool) -> None:
    """Adds [constants] and [coordinates]. Unless ``strict``, a line that does not apply is passed over."""
    for name, constant in _constants(description, tuple(sizes_of(whole.items).items()), strict).items():
        if name not in whole.items:
            values = constant.values
            whole.items[name], whole.stored[name] = (
                Item(constant.dims, values.shape, values.dtype, {}),
                values,
            )
            whole.borrowed.add(name)
        elif strict:
            raise InputError(
                f"{description.line(f'constants.{name}')} has the name of a variable in the files. Rename "
                "or drop it."
            )
    for dim, name in description.coordinates.items():
        if name not in whole.items:
            fault = f"which is in none of the files. {nearest(name, whole.items)}"
        elif whole.items[name].dims != (dim,):
            fault = f"which has {listed(whole.items[name].sizes)}. Name a variable along {dim} alone."
        elif dim in whole.items and dim != name:
            fault = f"but the files have a variable {dim} already. Drop that line."
        else:
            fault = ""
            whole.items[dim], whole.stored[dim] = whole.items[name], whole.stored[name]
            whole.borrowed |= {dim} - {name}
        if fault and strict:
            raise InputError(f"{description.line(f'coordinates.{dim}')} is {name}, {fault}")


@functools.lru_cache(maxsize=1)  # The members share the arrays.
def _constants(
    description: Description, lengths: tuple[tuple[str, int], ...], strict: bool
) -> dict[str, Labelled]:
    sizes, found = dict(lengths), dict[str, Labelled]()
    for name, given in description.constants.items():
        line = description.line(f"constants.{name}")
        if isinstance(given, Expression):
            try:
                found[name] = evaluate(given, found.__getitem__, sizes)
            except InputError as problem:
                raise InputError(f"{line}: {problem}") from None
        elif strict and given.dims[0] not in sizes:
            raise InputError(
                f"{line} lies along {given.dims[0]}, which is no dimension. Name an axis so under [axes], "
                f"or choose from: {listed(sizes)}."
            )
        else:
            found[name] = given
        for dim, length in zip(found[name].dims, found[name].values.shape, strict=True):
            if sizes.get(dim, length) != length:
                less = ", without its ghost cells" if dim in description.ghosts else ""
                raise InputError(
                    f"{line} has {length} values, but {dim} has the length {sizes[dim]}{less}. Give one for "
                    "each."
                )
    return found
