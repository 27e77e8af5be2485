"""The text of a first case for a capture."""

import numpy as np

_TEMPLATE = """\
# A first case for a measured capture. Lengths are in case coordinates: y is up, the origin is
# the lower left corner, and the array sits in the middle of the top face.
format = 1

[specimen]
size = [{size}]  # {thickness_note}
density = 2700  # any value will do once the pulse is calibrated
{speed}
# shear_speed = 3200  # makes the waves elastic, as they are in metal; calibration refines it
absorbing = [{faces}]  # the part goes on beyond these faces
{array}
[data]
calibrate = "back_wall"  # wave speed and pulse come from the wall echo
# band = ["1.5 MHz", "5.5 MHz"]  # by default 0.3 to 1.1 times the probe's frequency
# window = ["5 us", "9 us"]  # by default from the ring-down to the wall echo

[inversion]
# iterations = 20  # by default up to 25, and fewer if the misfit stalls
# region = [[...], [...]]  # two corners; a box around the TFM peak saves time and memory
"""


def starter_text(
    positions: np.ndarray | None, speed: float | None, thickness: float, guessed: bool
) -> str:
    """Return a commented case whose specimen is a little wider than the array.

    Args:
        positions: The capture's element centres, (elements, 3), if it has them.
        speed: Its nominal wave speed, if it has one.
        thickness: Of the part.
        guessed: Whether the thickness was read off the traces.
    """
    along, across = (thickness, 0.0) if positions is None else np.ptp(positions, axis=0)[:2]
    sides = [along + thickness / 4, thickness]
    if across > 1e-3 * along:
        sides.append(across + thickness / 4)
    faces = ["left", "right", "back", "front"][: 2 * len(sides) - 2]
    note = "the second is the thickness"
    return _TEMPLATE.format(
        size=", ".join(f'"{1e3 * side:.4g} mm"' for side in sides),
        thickness_note=f"CHECK: {note}, guessed from the strongest echo" if guessed else note,
        speed=f"wave_speed = {speed:g}  # nominal"
        if speed
        else "wave_speed = 6000  # CHECK: the capture gives none",
        faces=", ".join(f'"{face}"' for face in faces),
        array=""
        if positions is not None
        else '\n[array]  # CHECK: the capture gives none\nelements = 64\npitch = "0.6 mm"\n',
    )
