"""Writes the C loop for tiles of one stencil, with every product spelled out.

The loop over plain rows loads a vector for each product. Here a few rows keep their sums in
registers, and share each vector that they load.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

_CACHE_LINE = 64
# A tile of so many products reads from more places than the CPU's own prefetching follows.
_PREFETCHED = 500
_LOOP = """
#pragma GCC optimize("O1", "expensive-optimizations") /* the second fuses multiply and add */
typedef float vec __attribute__((vector_size(4 * {lanes})));
typedef vec shots[{vectors}];
/* GCC would rather load a vector again for each product. */
#if defined(__AVX512F__) || defined(__AVX__) && {lanes} < 16
#define IN_REGISTER(x) __asm__("" : "+v"(x));
#else
#define IN_REGISTER(x)
#endif
/* Working its parts into each address takes the compiler ten times as long, for slower code. */
#define BASE(type, name, address) type *name = address; __asm__("" : "+r"(name));

void step_tiles(const shots *now, shots *next, const int *rows, const int *blocks,
                const float *weights, int count) {{
  for (; count--; rows += {neighbours}, blocks++) for (long v = 0; v < {vectors}; v += {wide}) {{
    BASE(const float, w, weights + (long)*blocks * {weights})
    BASE(vec, own, next[rows[{own}]] + v)
    {body}
  }}
}}
"""


# A neighbour, and one of its rows.
type Column = tuple[int, int]


class Product(NamedTuple):
    """A row of a tile takes a row of one of its neighbours, which may be the tile itself."""

    neighbour: int
    column: int
    row: int


@dataclass(frozen=True)
class Stencil:
    """What each of a tile's `rows` takes from its `neighbours`, of which it is number `own`.

    A tile's block of weights has one for each of the sorted `products`, and then one for each
    row's previous step. A neighbour is `followed` if the next one lies right behind it in memory.
    """

    rows: int
    neighbours: int
    own: int
    products: tuple[Product, ...]
    followed: tuple[bool, ...]

    @property
    def weights(self) -> int:
        """In a block."""
        return len(self.products) + self.rows

    def source(self, lanes: int, vectors: int) -> str:
        """Return the source of kernel.h's `step_tiles`, for `vectors` vectors of `lanes` shots."""
        wide = 2 if vectors % 2 == 0 else 3 if vectors % 3 == 0 else 1
        lines = [f"BASE(const vec, near{n}, now[rows[{n}]] + v)" for n in range(self.neighbours)]
        fresh = self._new_to_the_next_tile() if len(self.products) > _PREFETCHED else set()
        # One register holds a weight, and `wide` hold a column.
        for rows in self._groups(((32 if lanes == 16 else 16) - 1) // wide - 1):
            lines += ["{", *self._lines(rows, lanes, vectors, wide, fresh), "}"]
        sizes = {"neighbours": self.neighbours, "own": self.own, "weights": self.weights}
        return _LOOP.format(lanes=lanes, vectors=vectors, wide=wide, body="\n".join(lines), **sizes)

    def _new_to_the_next_tile(self) -> set[Column]:
        """Return the columns that it needs, and this tile has not loaded."""
        columns = {(each.neighbour, each.column) for each in self.products}
        return {(n, c) for n, c in columns if not (self.followed[n] and (n + 1, c) in columns)}

    def _groups(self, most: int) -> list[list[int]]:
        """Return the rows in equal groups, each of which shares as many columns as it can."""
        columns = {row: set[Column]() for row in range(self.rows)}
        for neighbour, column, row in self.products:
            columns[row].add((neighbour, column))
        groups = []
        for left in range(-(-self.rows // most), 0, -1):
            group, loaded = list[int](), set[Column]()
            for _ in range(-(-len(columns) // left)):
                group.append(max(columns, key=lambda row: len(columns[row] & loaded)))
                loaded |= columns.pop(group[-1])
            groups.append(group)
        return groups

    def _lines(
        self, rows: list[int], lanes: int, vectors: int, wide: int, fresh: set[Column]
    ) -> Iterator[str]:
        """Return the C lines of one group.

        The `fresh` columns that it prefetches are taken out of that set.
        """

        def each(statement: str) -> str:
            return " ".join(statement.replace("#", str(v)) for v in range(wide))

        def prefetch(base: str, row: int) -> Iterator[str]:
            first, in_a_line = (row + self.rows) * vectors, _CACHE_LINE // (4 * lanes)
            for place in range(first + -first % in_a_line, first + wide, in_a_line):
                yield f"__builtin_prefetch({base} + {place});"

        users = defaultdict(list)
        for number, (neighbour, column, row) in enumerate(self.products):
            if row in rows:
                users[neighbour, column].append((row, number))
        for row in rows:
            yield each(
                f"vec sum{row}_# = w[{len(self.products) + row}] * own[{row * vectors} + #];"
            )
            if len(self.products) > _PREFETCHED:
                yield from prefetch("own", row)
        for (neighbour, column), pairs in users.items():
            load = f"vec x# = near{neighbour}[{column * vectors} + #];"
            load += "IN_REGISTER(x#)" * (len(pairs) > 1)
            adds = (each(f"sum{row}_# += w[{number}] * x#;") for row, number in pairs)
            yield "{" + each(load) + " ".join(adds) + "}"
            if (neighbour, column) in fresh:
                fresh.remove((neighbour, column))
                yield from prefetch(f"near{neighbour}", column)
        for row in rows:
            yield each(f"own[{row * vectors} + #] = sum{row}_#;")
