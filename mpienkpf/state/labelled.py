"""Evaluates expressions on arrays with named dimensions. A value's bits do not depend on its company."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.kernels import functions
from mpienkpf.options import suggestion
from mpienkpf.state.expressions import VECTORS, Expression

# No dimension of a file starts with a space.
SITE, MEMBER = " site", " member"

_ELEMENTWISE: dict[str, Callable[..., np.ndarray]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": functions.power},
    **{"negative": np.negative, "abs": np.abs, "sqrt": np.sqrt, "min": np.minimum, "max": np.maximum},
    **{"degrees": np.degrees, "radians": np.radians, "mod": np.mod},
    "fill": lambda values, others: np.select([np.isnan(values)], [others], values),
    "where": lambda test, yes, no: np.select([np.isnan(test), test != 0], [np.nan, yes], no),
}
_COMPARISONS = {
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal},
}


@dataclass(frozen=True, eq=False)
class Labelled:
    """``wet`` is false where a mask rules a value out, and broadcasts to the values. None: nowhere."""

    values: np.ndarray
    dims: tuple[str, ...]
    wet: np.ndarray | None = None

    def arranged(self, wanted: Sequence[str]) -> "Labelled":
        """With these dimensions, which include its own. One that it lacks gets the length 1."""
        wet = None if self.wet is None else arranged(self.wet, self.dims, wanted)
        return Labelled(arranged(self.values, self.dims, wanted), tuple(wanted), wet)


def arranged(values: np.ndarray, dims: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """A view with its axes in the wanted order. A dimension that it lacks gets the length 1."""
    have = [*dims, *(dim for dim in wanted if dim not in dims)]
    return values[(..., *[None] * (len(have) - len(dims)))].transpose([have.index(dim) for dim in wanted])


def total(values: np.ndarray, axis: int) -> np.ndarray:
    """Summed in the order of the index, whatever the array's shape and strides."""
    result = np.zeros(values.shape[:axis] + values.shape[axis:][1:])
    for part in np.moveaxis(values, axis, 0):
        result += part
    return result


def evaluate(
    expression: Expression, look_up: Callable[[str], Labelled], sizes: Mapping[str, int]
) -> Labelled:
    """In double precision. Operands are matched by the names of their dimensions."""
    head, given = expression.head, expression.given
    if head == "name":
        found = look_up(given[0])
        return Labelled(np.asarray(found.values, np.float64), found.dims, found.wet)
    if head == "number":
        return Labelled(np.array(given[0]), ())
    if head == "index":
        if given[0] not in sizes:
            raise InputError(
                f"index() names {given[0]}, which is no dimension. {suggestion(given[0], sizes)}"
            )
        return Labelled(np.arange(float(sizes[given[0]])), given)
    if head in VECTORS:
        raise InputError(f"{head}() gives an observed quantity, and cannot stand here. Drop it.")
    operands = [evaluate(operand, look_up, sizes) for operand in expression.operands]
    with np.errstate(all="ignore"):
        if head == "slice":
            return _sliced(operands[0], given, expression.names[0])
        return _along(head, operands[0], *given) if given else _elementwise(head, operands)


def _elementwise(head: str, operands: list[Labelled]) -> Labelled:
    dims = list(
        dict.fromkeys(dim for part in sorted(operands, key=lambda p: -len(p.dims)) for dim in part.dims)
    )
    operands = [operand.arranged(dims) for operand in operands]
    arrays, masks = (
        [part.values for part in operands],
        [part.wet for part in operands if part.wet is not None],
    )
    for dim, *lengths in zip(dims, *(array.shape for array in arrays), strict=True):
        if len(set(lengths) - {1}) > 1:
            raise InputError(f"The operands of {head} have different lengths along {dim}. Slice them alike.")
    if head in _COMPARISONS:
        values = np.where(np.isnan(arrays[0]) | np.isnan(arrays[1]), np.nan, _COMPARISONS[head](*arrays))
    else:
        values = (_ELEMENTWISE.get(head) or getattr(functions, head))(*arrays)
    return Labelled(
        np.asarray(values), tuple(dims), functools.reduce(np.logical_and, masks) if masks else None
    )


def _along(head: str, operand: Labelled, dim: str, index: int = 0) -> Labelled:
    """Masked values take no part in sums and means."""
    if dim not in operand.dims:
        own = [name for name in operand.dims if name not in (SITE, MEMBER)]
        raise InputError(
            f"{head}() names {dim}, but its operand has, beside the grid's and the members', the dimensions: "
            f"{', '.join(own) or 'none'}. Name one of those."
        )
    axis, values = operand.dims.index(dim), operand.values
    rest, size = operand.dims[:axis] + operand.dims[axis + 1 :], values.shape[axis]
    wet = operand.wet
    if wet is not None:
        wet = np.broadcast_to(wet, (*wet.shape[:axis], size, *wet.shape[axis + 1 :]))
    if head == "at":
        if not -size <= index < size:
            raise InputError(f"at() asks for index {index} of {dim}. Give one from 0 to {size - 1}.")
        return Labelled(values.take(index, axis), rest, None if wet is None else wet.take(index, axis))
    values = values if wet is None else np.where(wet, values, 0.0)
    if head == "cumsum":
        return Labelled(np.cumsum(values, axis), operand.dims, wet)
    count = 1 if head == "sum" else size if wet is None else wet.sum(axis)
    return Labelled(total(values, axis) / count, rest, None if wet is None else np.asarray(wet.any(axis)))


def _sliced(operand: Labelled, given: tuple, name: str) -> Labelled:
    """The indices count from the last dimension backwards."""
    dims = [dim for dim in operand.dims if dim != MEMBER]
    if SITE in dims:
        raise InputError(
            f"{name} lies on the grid, and cannot be sliced here. Use at({name}, DIMENSION, INDEX)."
        )
    chosen = dict(zip(dims[::-1], given[::-1], strict=False))
    index = [chosen.get(dim, (None,)) for dim in operand.dims]
    try:
        if len(given) > len(dims):
            raise IndexError
        values = operand.values[tuple(at if isinstance(at, int) else slice(*at) for at in index)]
    except (IndexError, ValueError):
        raise InputError(
            f"The indices of {name} do not fit its dimensions, {', '.join(dims)}. Mend them."
        ) from None
    kept = tuple(dim for dim, at in zip(operand.dims, index, strict=True) if not isinstance(at, int))
    return Labelled(np.asarray(values), kept)
