"""Brings a variable from the ranks' slabs, a tile at a time, to those who write its files."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mpienkpf.io.forecast.ensemble import Ensemble, Part
from mpienkpf.io.forecast.extents import Extent, Slab, index, overlap, shape_of, tiles
from mpienkpf.parallel.halo import swap
from mpienkpf.parallel.ranks import Ranks

# A box of one part, and its values. Members come first.
Block = tuple[Part, Extent, np.ndarray]


def as_held(ranks: Ranks, ensemble: Ensemble, name: str, slabs: list[Slab]) -> Iterator[Block]:
    """Where each rank writes its own sites. They start at different files, as each takes one at a time."""
    for parts, whole in _groups(ensemble, name, ensemble.parts_at_once):
        first = ranks.rank * len(parts) // ranks.size
        for slab in slabs:
            for tile in tiles(overlap(whole, slab.box), ensemble.dtype.itemsize, last=ensemble.member_dim):
                taken = slab if slab.view(tile).flags.c_contiguous else Slab(tile, slab.take(tile))
                for part in (*parts[first:], *parts[:first]):
                    for box in _within(tile, [{ensemble.member_dim: part.members}]):
                        yield part, box, taken.view(box)


def to_owners(ranks: Ranks, ensemble: Ensemble, name: str, slabs: list[Slab]) -> Iterator[Block]:
    """Collective. Where rank r writes all of the parts r, r + size, and so on, as in ``parts_of``."""
    boxes = ranks.allgather([slab.box for slab in slabs])
    chunks = ensemble.chunks(name)
    for parts, whole in _groups(ensemble, name, ensemble.parts_at_once * ranks.size):
        for tile in _tiles(ensemble, name, whole, boxes):
            for blocks in _exchanged(ranks, ensemble, tile, parts, slabs, boxes):
                yield from _joined(blocks) if chunks or blocks[4:] else blocks


def _groups(ensemble: Ensemble, name: str, size: int) -> Iterator[tuple[Sequence[Part], Extent]]:
    """With the members first."""
    for parts, whole in ensemble.groups(name, size):
        yield parts, {ensemble.member_dim: whole[ensemble.member_dim], **whole}


def _tiles(ensemble: Ensemble, name: str, whole: Extent, boxes: list[list[Extent]]) -> list[Extent]:
    """Of whole chunks, and so large that each rank sends and gets about one usual tile of them."""
    held = [sum(math.prod(shape_of(overlap(whole, box))) for box in own) for own in boxes]
    volume = math.prod(shape_of(whole))
    share = max(*held, sum(held) / min(len(boxes), len(ensemble.parts)), 1) / max(volume, 1)
    every = tiles(whole, ensemble.dtype.itemsize * share, ensemble.chunks(name), ensemble.member_dim)
    return [tile for tile in every if any(_within(tile, own) for own in boxes)]


def _exchanged(
    ranks: Ranks,
    ensemble: Ensemble,
    tile: Extent,
    parts: Sequence[Part],
    slabs: list[Slab],
    boxes: list[list[Extent]],
) -> list[list[Block]]:
    """All ranks' blocks of a tile, for each of the parts that this rank writes."""
    mine = [Slab(box, slab.take(box)) for slab in slabs for box in _within(tile, [slab.box])]
    sent, expected = list[tuple[int, np.ndarray]](), list[tuple[int, np.ndarray]]()
    arrived = []
    for number, part in enumerate(parts):
        writer, wanted = number % ranks.size, overlap(tile, {ensemble.member_dim: part.members})
        own = [(part, box, slab.view(box)) for slab in mine for box in _within(wanted, [slab.box])]
        if writer != ranks.rank:
            sent += [(writer, values) for *_, values in own]
            continue
        arrived.append(own)
        for peer, theirs in enumerate(boxes):
            for box in _within(wanted, theirs) if peer != ranks.rank else ():
                own.append((part, box, np.empty(shape_of(box), ensemble.dtype)))
                expected.append((peer, own[-1][2]))
    swap(ranks, sent, expected)
    return arrived


def _within(tile: Extent, boxes: list[Extent]) -> list[Extent]:
    return [common for box in boxes if 0 not in shape_of(common := overlap(tile, box))]


def _joined(blocks: list[Block]) -> list[Block]:
    """As one block, if together they fill a box. A chunk is then compressed once, and runs are longer."""
    if len(blocks) < 2:
        return blocks
    part, boxes = blocks[0][0], [box for _, box, _ in blocks]
    hull = {dim: range(min(b[dim].start for b in boxes), max(b[dim].stop for b in boxes)) for dim in boxes[0]}
    if math.prod(shape_of(hull)) != sum(values.size for *_, values in blocks):
        return blocks
    whole = np.empty(shape_of(hull), blocks[0][2].dtype)
    for _, box, values in blocks:
        whole[index(box, [*box], hull)] = values
    return [(part, hull, whole)]
