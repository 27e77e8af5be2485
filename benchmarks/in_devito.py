"""Devito's side of the benchmarks, run by Devito's own Python: in_devito.py JOB.npz RESULT.npz.

Sources and receivers are plain grid indices, which is faster than Devito's sparse functions.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import devito as dv
import numpy as np

dv.configuration["log-level"] = "ERROR"


def compiled(equations: list[dv.Eq], steps: int) -> Callable[[bool], object]:
    """Runs the operator, either bare or through `apply`, which checks its arguments."""
    operator, span = dv.Operator(equations), {"time_m": 0, "time_M": steps - 1}
    values, function = operator.arguments(**span), operator.cfunction
    arguments = [parameter.name for parameter in operator.parameters]
    return lambda bare: function(*map(values.get, arguments)) if bare else operator.apply(**span)


def shifted(expression: Any, axis: Any, nodes: int) -> Any:
    return expression.subs(axis, axis + nodes * axis.spacing)


def plain(function: dv.Function) -> np.ndarray:
    return function.data.view(np.ndarray)


class Model:
    """m ü = div(b grad u) on a staggered grid, y first so that the long side is contiguous.

    The job holds m / (c Δt / h)² at the nodes, b on the edges after them, and the difference taps.
    """

    def __init__(self, job: Any) -> None:
        self.source, self.taps = job["source"], list(enumerate(job["taps"].tolist()))
        self.top, self.first, self.stride, self.ports = job["ports"].tolist()
        self.y, self.x = axes = dv.SpaceDimension("y"), dv.SpaceDimension("x")
        self.grid = dv.Grid(job["mass"].shape, dimensions=axes, dtype=np.float32)
        self.port = dv.Dimension("port")
        self.inverse_mass, self.b_x, self.b_y = map(self.plane, ("im", "bx", "by"))
        plain(self.inverse_mass)[:] = 1 / job["mass"]
        plain(self.b_x)[:], plain(self.b_y)[:] = job["along_x"], job["along_y"]
        self.force, self.traces = (
            dv.Function(
                name=name,
                dimensions=(self.grid.time_dim, self.port),
                shape=(len(self.source), self.ports),
                dtype=np.float32,
            )
            for name in ("force", "traces")
        )

    def plane(self, name: str) -> dv.Function:
        return dv.Function(name=name, grid=self.grid, space_order=len(self.taps))

    def field(self, name: str, **options: Any) -> dv.TimeFunction:
        return dv.TimeFunction(name=name, grid=self.grid, space_order=len(self.taps), **options)

    def at_ports(self, function: Any) -> Any:
        return function.indexify().subs(
            {self.y: self.top, self.x: self.first + self.stride * self.port}
        )

    def march(self, u: dv.TimeFunction, new: Any, old: Any) -> list[dv.Eq]:
        """One step from `old` and `u` to `new`."""
        equations, divergence = [], 0
        for axis, b in ((self.x, self.b_x), (self.y, self.b_y)):
            flux = b * sum(
                w * (shifted(u, axis, k + 1) - shifted(u, axis, -k)) for k, w in self.taps
            )
            if len(self.taps) > 1:  # then storing the flux is cheaper than working it out again
                equations.append(dv.Eq(self.plane(f"flux_{axis}"), flux))
                flux = equations[-1].lhs
            divergence += sum(
                w * (shifted(flux, axis, k) - shifted(flux, axis, -k - 1)) for k, w in self.taps
            )
        pushed = self.at_ports(new) + self.force * self.at_ports(self.inverse_mass)
        return [
            *equations,
            dv.Eq(new, 2 * u - old + self.inverse_mass * divergence),
            dv.Eq(self.at_ports(new), pushed),
        ]

    def fire(self, shot: int, *fields: dv.TimeFunction) -> None:
        for function in (self.force, *fields):
            plain(function)[:] = 0
        plain(self.force)[:, shot] = self.source


def gradient(job: Any) -> dict[str, Any]:
    """Every shot forward and back; the sums of ü† u, and of the differences along x and y."""
    model, interval, steps = Model(job), int(job["interval"]), len(job["source"])
    kept = dv.ConditionalDimension("kept", parent=model.grid.time_dim, factor=interval)
    u, v = model.field("u", time_order=2), model.field("v", time_order=2)
    saved = model.field("saved", time_order=0, save=steps // interval + 1, time_dim=kept)
    products = [saved * (v.forward - 2 * v + v.backward)]
    products += [
        (shifted(saved, axis, 1) - saved) * (shifted(v, axis, 1) - v) for axis in (model.x, model.y)
    ]
    sums = [dv.Inc(model.plane(f"sum{n}"), product) for n, product in enumerate(products)]
    keeping = [dv.Eq(model.traces, model.at_ports(u)), dv.Eq(saved, u)]
    forward = compiled(model.march(u, u.forward, u.backward) + keeping, steps)
    backward = compiled(model.march(v, v.backward, v.forward) + sums, steps)

    rounds = []
    for bare in (False, True, True):
        started = time.perf_counter()
        for shot, observed in enumerate(job["observed"]):
            model.fire(shot, u, v)
            forward(bare)
            weights = job["weights"][(np.arange(model.ports) == shot).astype(int)].T
            plain(model.force)[:] = weights * (plain(model.traces) - observed)
            backward(bare)
        rounds.append(time.perf_counter() - started)
    return {"seconds": [min(rounds[1:]), rounds[0]], "sums": [plain(each.lhs) for each in sums]}


def traces(job: Any) -> dict[str, Any]:
    """Some shots forward, with the left, right and top faces as mirrors inside a margin."""
    model = Model(job)
    u, (rows, columns) = model.field("u", time_order=2), model.grid.shape
    margin, new = rows - 1 - model.top, u.forward.indexify()
    faces = [(model.x, margin, -1), (model.x, columns - 1 - margin, 1), (model.y, model.top, 1)]
    mirrors = [
        dv.Eq(new.subs(axis, face + way * k), new.subs(axis, face - way * k))
        for axis, face, way in faces
        for k in range(1, margin + 1)
    ]
    reading = dv.Eq(model.traces, model.at_ports(u))
    forward = compiled(
        [*model.march(u, u.forward, u.backward), *mirrors, reading], len(model.source)
    )
    rounds, recorded = [], []
    for shot in job["shots"]:
        model.fire(shot, u)
        started = time.perf_counter()
        forward(True)
        rounds.append(time.perf_counter() - started)
        recorded.append(plain(model.traces).copy())
    return {"seconds": min(rounds), "traces": recorded}


def elastic(job: Any) -> dict[str, Any]:
    """Seconds a step of the staggered fourth-order scheme, forward and then with a correlation.

    The backward march is the forward one again, and sums the products that a density and a
    stiffness kernel need with snapshots that the forward one has kept.
    """
    grid, steps = dv.Grid(tuple(job["points"].tolist()), dtype=np.float32), int(job["steps"])
    velocity = dv.VectorTimeFunction(name="v", grid=grid, space_order=4, time_order=1)
    stress = dv.TensorTimeFunction(name="t", grid=grid, space_order=4, time_order=1)
    lame, mu, buoyancy = (dv.Function(name=n, grid=grid, space_order=4) for n in ("l", "m", "b"))
    for function in (lame, mu, buoyancy):
        function.data[:] = 0.2 / max(grid.shape)
    # A field that fills the grid has no denormals to slow it.
    for component in velocity:
        component.data[:] = np.random.default_rng(0).normal(size=component.data.shape)
    rates = dv.grad(velocity.forward)
    change = lame * dv.diag(dv.div(velocity.forward)) + mu * (rates + rates.transpose(inner=False))
    march = [
        dv.Eq(velocity.forward, velocity + buoyancy * dv.div(stress)),
        dv.Eq(stress.forward, stress + change),
    ]
    kept = dv.ConditionalDimension("kept", parent=grid.time_dim, factor=int(job["interval"]))
    fields = [*velocity, stress[0, 0], stress[0, 1], stress[1, 1]]
    saved = [
        dv.TimeFunction(
            name=f"s{n}",
            grid=grid,
            time_order=0,
            save=steps // int(job["interval"]) + 1,
            time_dim=kept,
        )
        for n in range(len(fields))
    ]
    pairs, kernel = list(zip(saved, fields, strict=True)), dv.Function(name="k", grid=grid)
    pairs = [(then, now.indexify()) for then, now in pairs]
    operators = [
        compiled(march + extra, steps)
        for extra in (
            [],
            [dv.Eq(*pair) for pair in pairs],
            [dv.Inc(kernel, sum(a * b for a, b in pairs))],
        )
    ]
    rounds = np.zeros((3, len(operators)))
    for turn, number in np.ndindex(rounds.shape):
        started = time.perf_counter()
        operators[number](True)
        rounds[turn, number] = time.perf_counter() - started
    return {"seconds": rounds.min(axis=0) / steps}


def lamb(job: Any) -> dict[str, Any]:
    """The staggered fourth-order scheme under a loaded free face, with cells and steps of 1.

    The normal stresses lie on the face. Stresses are mirrored in it, and velocities extrapolated.
    """
    points, load, (modulus, mu) = tuple(job["points"].tolist()), job["load"], job["moduli"].tolist()
    grid, top = dv.Grid(points, extent=tuple(n - 1.0 for n in points), dtype=np.float32), 2
    (x, z), lame = grid.dimensions, modulus - 2 * mu
    u, w, xx, xz, zz = (dv.TimeFunction(name=n, grid=grid, space_order=2) for n in "uwabc")
    force, surface = (
        dv.Function(name=n, dimensions=(grid.time_dim, x), shape=load.shape, dtype=np.float32)
        for n in ("force", "surface")
    )
    plain(force)[:] = np.roll(load, -1, axis=0)

    def slope(field: Any, axis: Any, ahead: int) -> Any:
        """Half a cell ahead of the field's own place, or behind it."""
        pairs = ((9 / 8, ahead, ahead - 1), (-1 / 24, ahead + 1, ahead - 2))
        return sum(c * (shifted(field, axis, a) - shifted(field, axis, b)) for c, a, b in pairs)

    def row(field: Any, depth: int) -> Any:
        return field.indexify().subs(z, top + depth)

    def beyond(field: Any, weights: tuple[float, ...]) -> Any:
        return sum(weight * row(field.forward, n) for n, weight in enumerate(weights))

    along, down = slope(u.forward, x, 0), slope(w.forward, z, 0)
    # u lies half a cell along from the normal stresses, w half a cell below, and xz both.
    equations = [
        dv.Eq(u.forward, u + slope(xx, x, 1) + slope(xz, z, 0)),
        dv.Eq(w.forward, w + slope(xz, x, 0) + slope(zz, z, 1)),
        *(dv.Eq(row(each.forward, -1), beyond(each, (3, -3, 1))) for each in (u, w)),
        dv.Eq(surface, beyond(w, (15 / 8, -10 / 8, 3 / 8))),
        dv.Eq(xx.forward, xx + modulus * along + lame * down),
        dv.Eq(zz.forward, zz + lame * along + modulus * down),
        dv.Eq(xz.forward, xz + mu * (slope(u.forward, z, 1) + slope(w.forward, x, 1))),
    ]
    stretch = sum(
        c * (row(shifted(u.forward, x, a), 0) - row(shifted(u.forward, x, b), 0))
        for c, a, b in ((9 / 8, 0, -1), (-1 / 24, 1, -2))
    )
    pressed = row(zz, 0) + force
    equations += [
        dv.Eq(
            row(xx.forward, 0),
            row(xx, 0) + (modulus - lame**2 / modulus) * stretch - lame / modulus * pressed,
        ),
        dv.Eq(row(zz.forward, 0), -force),
        dv.Eq(row(zz.forward, -1), -2 * force - row(zz.forward, 1)),
        dv.Eq(row(xz.forward, -1), -row(xz.forward, 0)),
        dv.Eq(row(xz.forward, -2), -row(xz.forward, 1)),
    ]
    forward, started = compiled(equations, len(load)), time.perf_counter()
    forward(True)
    return {"seconds": time.perf_counter() - started, "surface": plain(surface)}


if __name__ == "__main__":
    job = dict(np.load(sys.argv[1]))
    by_key = {"observed": gradient, "load": lamb, "points": elastic, "shots": traces}
    work = next(each for key, each in by_key.items() if key in job)
    np.savez(sys.argv[2], **work(job))
