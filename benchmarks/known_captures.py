"""The public captures that have a right result. Lengths are in mm."""

import json
import os
import shlex
from dataclasses import dataclass
from pathlib import Path

DATA = Path(os.environ.get("DOLFINX_FWI_DATA", Path(__file__).parents[2] / "shared" / "data"))


@dataclass(frozen=True)
class KnownFlaw:
    """What is documented of a flaw.

    Attributes:
        offset: Of its middle, or None if only its depth is known.
        depth: Of a point on it or in it.
        height: None if it is not documented.
    """

    offset: float | None
    depth: float
    height: float | None = None


@dataclass(frozen=True)
class KnownCapture:
    """A file, what its user would type, and what is in the part.

    Attributes:
        thickness: None if the user would not know it.
        conversion: The flags of `convert`, for a file that does not describe itself.
        reach: How far from its documented place a flaw may be reported.
        unlisted: How many further flaws there are whose places are not documented.
        has_wall_loss: Whether over a tenth of the wall is gone somewhere.
    """

    file: str
    thickness: float | None
    flaws: tuple[KnownFlaw, ...] = ()
    conversion: tuple[str, ...] = ()
    reach: float = 1.5
    unlisted: int = 0
    has_wall_loss: bool = False

    @property
    def name(self) -> str:
        """Its folder, and its file's name up to the first dot."""
        return self.file.partition(".")[0]


def _known(
    file: str, thickness: float | None, *flaws: tuple, flags: str = "", **others: float
) -> KnownCapture:
    listed = tuple(KnownFlaw(*each) for each in flaws)
    return KnownCapture(file, thickness, listed, tuple(shlex.split(flags)), **others)


_IN_WATER = '--variable ptx --axes time,position --step "1 mm" --frequency "2.25 MHz" '
_IN_WATER += "--coupling water"
_DOCUMENTED = (
    _known("measured/hole_a1.mat", 50, (0.2, 25)),
    _known("measured/hole_a2.mat", 50, (14.6, 25)),
    _known("measured/hole_b1.mat", 50, (-3.1, 25)),
    _known("measured/hole_b2.mat", 50, (-15.7, 25)),
    _known("measured/hole_15mhz.mat", 50, (5.0, 25)),
    _known("measured/sound_aluminium.mat", 53.3),
    _known("measured/sound_aluminium_15mhz.mat", 53.3),
    _known("measured/sound_copper.mat", None),
    _known("measured/three_holes.mat", 76, (10.4, 17.6), (1.1, 36.6), (-8.8, 55.4)),
    _known(
        "measured/acrylic_bscan.mat",
        31,
        *((None, depth, 1.6) for depth in (6, 12, 18, 24)),
        flags=f'{_IN_WATER} --sampling "12.5 MHz" --start "58 us" --width "6 mm" --wave-speed 2730',
    ),
    _known(
        "measured/tilted_copper_bscan.mat",
        None,
        flags=f'{_IN_WATER} --sampling "100 MHz" --start "55 us" --width "10 mm" --wave-speed 5010',
        unlisted=15,
    ),
    _known("civa/two_holes.mfmc", 100, (-8.7, 29, 2), (8.9, 69, 2)),
    _known("civa/four_holes.mfmc", 13, (-6.8, 3), (-1.4, 5.3), (2.6, 8.2), (9.3, 10.2)),
    _known("civa/sound.mfmc", 10),
    _known("arim/contact_notch_aluminium.mat", 40, (6.5, 18.5, 3)),
    _known("arim/exp_data.mat7.mat", 40, (-2.1, 20, 3)),
    _known("brain/1D_contact_16_elements.mat", None, (None, 20), reach=2),
    _known(
        "other/steel_bscan.mat",
        None,
        (None, 40, 1),
        flags='--axes time,position --sampling "50 MHz" --step "1 mm" --width "6.35 mm" '
        '--frequency "5 MHz" --wave-speed 5837',
    ),
    _known(
        "other/copper_immersion.mat",
        None,
        (-1.0, 9.8),
        (13.2, 13.8),
        flags='--variable data --axes firing,time,receiver --sampling "50 MHz" --start "28 us" '
        '--pitch "1 mm" --width "0.85 mm" --frequency "3.5 MHz" --wave-speed 4660 '
        "--coupling water",
    ),
    _known(
        "other/aluminium_plane_wave.mat",
        None,
        *[(None, 30)] * 7,
        flags='--variable RFdata --axes time,receiver --sampling "50 MHz" --pitch "0.75 mm" '
        '--width "0.75 mm" --frequency "2.25 MHz" --wave-speed 6396 --plane-waves 0',
        reach=3,
    ),
    _known("other/concrete.lbv", None, (50, 95), (-100, 90), reach=25),
    _known("elastic/hole.mfmc", 25, (3.2, 14.1, 2)),
    _known("elastic/tilted_crack.mfmc", 25, (-4.05, 13.55, 3.1)),
    _known("elastic/wall_crack.mfmc", 20, (6, 18.4, 3.2)),
    _known("elastic/flawless.mfmc", 25),
    _known("elastic/wedge_root_crack.mfmc", 16, (31, 14.6, 2.8)),
)


def known_captures() -> list[KnownCapture]:
    """Those above, and the simulated parts that have their truth in a file beside them."""
    captures = list(_DOCUMENTED)
    for path in sorted([*DATA.glob("field/*.json"), *DATA.glob("scan/*.json")]):
        truth = json.loads(path.read_text(encoding="utf-8"))
        flaws = [(e["offset"], e["top"] + e["height"] / 2, e["height"]) for e in truth["flaws"]]
        file, thickness = f"{path.parent.name}/{path.stem}.mfmc", truth["thickness"]
        is_worn = min(truth["faces"]["wall"]) < 0.9 * thickness
        captures.append(_known(file, thickness, *flaws, has_wall_loss=is_worn))
    return captures
