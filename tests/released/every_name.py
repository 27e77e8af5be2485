"""A program that uses every name that release 6e355d6 exports, as its manual shows them."""

from dataclasses import replace

import matplotlib.figure
import numpy as np

import dolfinx_fwi as fwi

# Shapes.
hole = fwi.Circle(center=["14 mm", "6 mm"], radius="0.8 mm")
flat = [
    hole,
    fwi.Ellipse(center=(0.014, 0.006), semi_axes=(0.002, 0.001)),
    fwi.Rectangle(center=(0.014, 0.006), size=(0.002, 0.001)),
    fwi.Polygon(points=[(0.013, 0.005), (0.016, 0.005), (0.014, 0.008)]),
    fwi.BelowSpline(points=[(0, 0.007), (0.012, 0.008), (0.024, 0.007)]),
    fwi.LevelSet(function=lambda p: p[:, 1] - 0.007, slope=1),
]
solid = [
    fwi.Sphere(center=(0, 0, 0), radius=0.001),
    fwi.Ellipsoid(center=(0, 0, 0), semi_axes=(0.001, 0.002, 0.001)),
    fwi.Cylinder(start=(0, 0, -0.001), end=(0, 0, 0.001), radius=0.001),
]
corners = np.array([[-1, -1, -1], [3, -1, -1], [-1, 3, -1], [-1, -1, 3]]) / 1000
with open("part.stl", "w") as file:
    print("solid part", file=file)
    for facet in ([0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]):
        vertices = "".join("vertex {} {} {}\n".format(*each) for each in corners[facet])
        print(f"facet normal 0 0 0\nouter loop\n{vertices}endloop\nendfacet", file=file)
    print("endsolid part", file=file)
solid.append(fwi.Stl(file="part.stl"))
crack = fwi.Crack(points=[(0.012, 0.004), (0.012, 0.006)])
inside = [bool(each.contains(np.array([[0.014, 0.006]]))[0]) for each in flat]
inside += [bool(each.contains(np.zeros((1, 3)))[0]) for each in solid]
are_shapes = all(isinstance(each, fwi.Shape) for each in (*flat, *solid, crack, hole | flat[1]))

# A capture, by way of a file.
case = fwi.Case(
    specimen={"size": ["26 mm", "14 mm"], "wave_speed": 3000, "absorbing": ["left", "right"]},
    array={"elements": 8, "pitch": "1.6 mm", "width": "1 mm", "polarisation": "horizontal"},
    pulse={"frequency": "1 MHz", "cycles": 3},
    time={"duration": "22 us"},
    mesh={"absorbing_layer": "10 mm"},
    reference={"cell_size": "1.6 mm", "noise": 0.004},
    truth=[hole],
)
fwi.write_mfmc(fwi.simulate(case), "scan.mfmc")
capture = fwi.read_capture("scan.mfmc")
stated = capture.wave_speed, capture.shear_speed, capture.warnings
laws = fwi.Laws(np.zeros((1, 8)), np.ones((1, 8)))
wedge = fwi.Coupling(material="rexolite", angle=36, height="7 mm")
fired = fwi.Capture(
    traces=capture.traces[:8],
    tx=np.full(8, 8),
    rx=np.arange(8),
    time_step=capture.time_step,
    positions=capture.positions,
    laws=laws,
    coupling=wedge,
)
set_up = fired.laws.delays, fired.laws.weights, fired.coupling.angle

# An inspection, whole and step by step.
inspection = fwi.inspect(capture, "14 mm", checkpoint="kept", resume=False, overwrite=False)
assert isinstance(inspection, fwi.Inspection) and isinstance(inspection.flaws[0], fwi.Flaw)
found = {
    name: getattr(inspection, name)
    for name in "verdict reasons inspected flaws indications thickness wave_speed shear_speed "
    "elements calibration case warnings".split()
}
flaw = {
    name: getattr(inspection.flaws[0], name)
    for name in "kind shape offset top height width across length outline uncertainty views "
    "decibels_over_noise explained misfit_by_height rival".split()
}
fwi.write_report(inspection, "out", record={"part": "A plate"})
inspector = fwi.Inspector(capture, "14 mm", case=fwi.Case(inversion={"iterations": 2}))
steps = inspector.calibration.wave_speed, inspector.case.specimen.wave_speed
spot = inspector.screen()[0]
peak = spot.offset, spot.depth, spot.across, spot.decibels_over_noise, spot.views
fitted = inspector.fit(spot.offset, spot.depth, across=0)
result = inspector.invert(spot.offset, spot.depth, across=0)
assert isinstance(result, fwi.Result) and isinstance(result.model, fwi.Field)
assert all(isinstance(each, fwi.Defect) for each in result.defects)
judged = result.verdict, result.reasons, result.inspected

# Images, an inversion, a gradient and a wavefield.
views = fwi.image(fwi.load_case("out/resolved.toml"), capture, view="all")
assert isinstance(views, fwi.Image) and "L-L" in views.views
fwi.draw(views, matplotlib.figure.Figure().subplots())
coarse = case.updated(mesh={"cell_size": "1 mm", "degree": 2}, inversion={"iterations": 1})
law = fwi.Scaling(mass=lambda gamma: gamma, stiffness=lambda gamma: gamma)
inverted = fwi.invert(coarse, capture, scaling=law)
problem = fwi.Problem(coarse, capture)
misfit, gradient = problem.evaluate(problem.model())
waves = fwi.propagate(coarse, np.array([2e-6, 4e-6]))
assert isinstance(waves, fwi.Wavefield)
fwi.write_wavefield(waves, "waves")
sample = fwi.sample_case("crack")
try:
    fwi.inspect(replace(capture), "14 kg")
except (fwi.InputError, fwi.BlowUpError) as error:
    refusal = error
