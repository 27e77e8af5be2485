"""Finds the tiles of a patch that fit one stencil, and the place of each of their weights."""

from dataclasses import dataclass
from statistics import mode

import numpy as np

from dolfinx_fwi.solver.patch import Patch
from dolfinx_fwi.solver.stencil import Product, Stencil

# A loop of their own is compiled if the tiles hold this share of the couplings.
_WORTH_COMPILING = 0.5
# A tile that needs under this share of the stencil, as in a void, is quicker as plain rows.
_SPARSEST = 0.2
# The code of a larger stencil outgrows the CPU's caches, and is slower than plain rows.
_MOST_PRODUCTS = 6000
_POLLED = 30


@dataclass(frozen=True)
class Tiles:
    """Those that the stencil's loop steps. What a tile lacks of the stencil has a weight of nil.

    Attributes:
        neighbours: (tiles, neighbours), the first row of each. A tile stands in for missing ones.
        coupling_slot: For each coupling of their rows, its place among all blocks of weights.
    """

    stencil: Stencil
    neighbours: np.ndarray
    coupling_slot: np.ndarray

    @classmethod
    def of(cls, patch: Patch) -> "Tiles | None":
        """Return the tiles with the stencil that most couplings follow, if most do."""
        size, starts, numbers = patch.tile_size, patch.tile_start, patch.tile_numbers
        rows, columns = patch.coupling_row, patch.couplings.indices
        tile_of = np.repeat(np.arange(len(numbers), dtype=np.int32), np.diff(starts))
        # Rows beyond a tile's size share one further slot, which no stencil has.
        slot = np.minimum(np.arange(starts[-1]) - starts[tile_of], size).astype(np.int32)
        first, last = patch.couplings.indptr[[starts[:-1], starts[:-1] + size]]
        if size == 1 or not len(columns):
            return None
        counts = last - first

        def couplings_of(tile: int) -> tuple[tuple[int, ...], ...]:
            own = slice(first[tile], last[tile])
            apart = numbers[tile_of[columns[own]]] - numbers[tile]
            return tuple(tuple(e.tolist()) for e in (apart, slot[columns[own]], slot[rows[own]]))

        # A tile beside a void can have the usual number of couplings, and yet other ones.
        usual = np.flatnonzero(counts == np.argmax(np.bincount(counts, counts)))
        model = mode(map(couplings_of, usual[:: len(usual) // _POLLED + 1]))
        offsets, neighbour = np.unique([*model[0], *[0] * size], return_inverse=True)
        ends = ([*each, *range(size)] for each in model[1:])
        products = np.unique([neighbour, *ends], axis=1)
        if products.shape[1] > _MOST_PRODUCTS or products[1].max() == size:
            return None
        stencil = _stencil_of(size, offsets, products)

        lookup = np.full((len(offsets) + 1, size + 1, size + 1), -1, np.int32)
        lookup[*products] = np.arange(products.shape[1])
        neighbour_at = np.full(np.ptp(offsets) + 3, len(offsets), np.int8)
        neighbour_at[offsets - offsets[0] + 1] = np.arange(len(offsets))
        number_of = numbers[tile_of].astype(np.int32)
        apart = number_of[columns] - number_of[rows] + np.int32(1 - offsets[0])
        product = lookup[neighbour_at.take(apart, mode="clip"), slot[columns], slot[rows]]
        fits = counts > _SPARSEST * len(stencil.products)
        fits[tile_of[rows[(product < 0) & (slot[rows] < size)]]] = False
        if counts[fits].sum() < _WORTH_COMPILING * len(columns):
            return None

        wanted = numbers[fits, None] + offsets
        found = np.searchsorted(numbers, wanted).clip(max=len(numbers) - 1)
        neighbours = np.where(numbers[found] == wanted, starts[found], starts[:-1][fits, None])
        block = np.repeat(np.arange(len(neighbours)) * stencil.weights, counts[fits])
        block += product[(fits[tile_of] & (slot < size))[rows]]
        return cls(stencil, neighbours, block)

    @property
    def rows(self) -> np.ndarray:
        """(tiles, a tile's rows)."""
        return self.neighbours[:, self.stencil.own, None] + np.arange(self.stencil.rows)

    def blocks(
        self, couplings: np.ndarray, diagonal: np.ndarray, previous: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct blocks of weights, and the number of each tile's.

        Args:
            couplings: The weights of these tiles' couplings.
            diagonal: For every row of the patch, the weight of its own present step.
            previous: And that of its previous one.
        """
        stencil, rows = self.stencil, self.rows
        blocks = np.zeros((len(rows), stencil.weights), np.float32)
        blocks.ravel()[self.coupling_slot] = couplings
        own = [
            n
            for n, each in enumerate(stencil.products)
            if each.neighbour == stencil.own and each.column == each.row
        ]
        blocks[:, own], blocks[:, -stencil.rows :] = diagonal[rows], previous[rows]
        # Most tiles are like the one before, which spares sorting them.
        differs = np.append(True, (blocks[1:] != blocks[:-1]).any(axis=1))
        blocks = blocks[differs]
        as_bytes = blocks.view(f"V{blocks.strides[0]}").ravel()
        _, first, kind = np.unique(as_bytes, return_index=True, return_inverse=True)
        # Blocks stay in the order of their first use, in which they are read fastest.
        kept = np.sort(first)
        return blocks[kept], np.searchsorted(kept, first)[kind][np.cumsum(differs) - 1]


def _stencil_of(size: int, offsets: np.ndarray, products: np.ndarray) -> Stencil:
    """Return the stencil of tiles with neighbours at some offsets. Each column is a product."""
    return Stencil(
        size,
        len(offsets),
        int(np.searchsorted(offsets, 0)),
        tuple(Product(*each) for each in products.T.tolist()),
        tuple((np.diff(offsets, append=0) == 1).tolist()),
    )
