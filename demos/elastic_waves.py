"""L, T and Rayleigh waves from one element meet a hole in steel."""

import numpy as np

import dolfinx_fwi as fwi

from common import Demo, panels, print_table

demo = Demo(__file__, __doc__)
hole = fwi.Circle(center=("27 mm", "16 mm"), radius="2.5 mm")
case = fwi.Case(
    specimen={"size": ("50 mm", "25 mm"), "material": "steel"},
    array={"elements": 1, "center": "15 mm", "width": "0.5 mm"},
    pulse={"frequency": "1 MHz" if demo.quick else "2 MHz"},
    mesh={"cell_size": "1.25 mm" if demo.quick else "0.625 mm", "degree": 4},
    truth=[hole],
)
waves = fwi.propagate(case, np.linspace(1.5e-6, 7.5e-6, 3 if demo.quick else 25))
fwi.write_wavefield(waves, demo.folder, overwrite=True)

# L waves alone change the volume, and T waves alone turn the material. Rayleigh waves do both.
x, y = np.linspace(0, 0.05, 501), np.linspace(0, 0.025, 251)
points = np.stack(np.meshgrid(x, y), axis=-1)
shown = np.linspace(0, len(waves.times) - 1, 3).astype(int)
u = waves.sample(points)[shown].reshape(3, *points.shape)
by_y, by_x = np.gradient(u, y, x, axis=(1, 2))
parts = {"L: div u": by_x[..., 0] + by_y[..., 1], "T: curl u": by_x[..., 1] - by_y[..., 0]}
metal = hole.distance(points.reshape(-1, 2)).reshape(points.shape[:2]) > 2e-4
figure, axes = panels(2, 3, (4.6, 2.7))
for row, (name, frames) in zip(axes, parts.items(), strict=True):
    peak = np.nanquantile(np.abs(frames[:, metal]), 0.995)
    for panel, frame, time in zip(row, frames, waves.times[shown], strict=True):
        look = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak, "extent": (0, 50, 0, 25)}
        panel.imshow(np.where(metal, frame, np.nan), origin="lower", **look)
        panel.set(title=f"{name} at {1e6 * time:.1f} µs", facecolor="grey", xlabel="x (mm)")
demo.save(figure, "elastic_waves.png")

# The largest motion of the top face, to the right of the element, is the Rayleigh wave's.
crests = [x[150:][np.linalg.norm(frame[-1, 150:], axis=1).argmax()] for frame in u[1:]]
speed = np.diff(crests)[0] / np.diff(waves.times[shown[1:]])[0]
print_table(["Rayleigh speed (m/s)", "in theory"], [[f"{speed:.0f}", 2997]])
