"""The command line's grammar."""

import argparse
import re
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from dolfinx_fwi.case.file import SAMPLES
from dolfinx_fwi.case.table import canonical
from dolfinx_fwi.cli import commands, comparing, convert, inspecting, planning, reviewing
from dolfinx_fwi.inspection.result import CLASSES
from dolfinx_fwi.physics.scaling import SCALINGS
from dolfinx_fwi.records.revision import USUAL_FIELDS
from dolfinx_fwi.runtime.errors import InputError


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # No flag begins with a digit, so "-2us" and "-10,0,10" are values.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. Each subcommand's `run` takes the parsed arguments."""
    parser = _Parser(
        prog="dolfinx-fwi",
        description="Find and size flaws from ultrasonic array data by full waveform inversion.",
        epilog="Every command also runs under mpirun. "
        "Exit status: 0 done, 2 bad input, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=version("dolfinx-fwi"))
    subcommands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Callable[..., Any], output: str | None = None) -> argparse.ArgumentParser:
        # Abbreviated flags would stop working whenever a flag is added.
        sub = subcommands.add_parser(
            run.__name__, help=run.__doc__, description=run.__doc__, allow_abbrev=False
        )
        sub.set_defaults(run=run)
        if output:
            sub.add_argument(
                "-o", "--output", type=Path, required=True, metavar=output, help="where to write"
            )
            sub.add_argument("--overwrite", action="store_true", help="replace what is there")
        return sub

    _add_inspection_flags(command(inspecting.inspect, "DIR"))
    _add_rules_flag(_with_a_case(command(planning.plan, "DIR")))
    _add_review_flags(command(reviewing.review))
    _add_comparison_flags(command(comparing.compare, "DIR"))
    _add_conversion_flags(command(commands.convert, "FILE.mfmc"))
    _with_a_case(command(commands.simulate, "FILE.mfmc"))
    _add_inversion_flags(_with_a_case(command(commands.invert, "DIR")))
    _add_image_flags(_with_a_case(command(commands.image, "DIR")))
    _add_data_flag(_with_a_case(command(commands.check)), required=False)
    _add_info_flags(command(commands.info))
    _add_init_flags(command(commands.init, "CASE"))
    return parser


def _with_a_case(sub: argparse.ArgumentParser) -> argparse.ArgumentParser:
    sub.add_argument("case", type=Path, metavar="CASE", help="a case file (TOML)")
    return sub


def _add_data_flag(sub: argparse._ActionsContainer, required: bool) -> None:
    sub.add_argument(
        "--data",
        type=Path,
        required=required,
        metavar="FILE",
        help="a capture: MFMC, .mat, .nde, .lbv, .npz or .npy",
    )


def _add_rules_flag(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--accept",
        type=Path,
        metavar="RULES",
        help="your own limits (TOML), and the volume that must be inspected",
    )


def _add_inspection_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "files",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="a capture or a scan; several get a folder each",
    )
    _add_rules_flag(sub)
    sub.add_argument(
        "--one-part",
        action="store_true",
        help="the captures are of one part, so list each flaw once and add up their coverage",
    )
    sub.add_argument(
        "--positions",
        metavar="A,B,…",
        help="with --one-part, each capture's offset from the case's own array, as `plan` gives it",
    )
    sub.add_argument(
        "--sequence", type=int, metavar="N", help="counted from 1; default: each in turn"
    )
    sub.add_argument(
        "--thickness", metavar="LENGTH", help='of the plate, as in "40 mm"; default: from the data'
    )
    sub.add_argument(
        "--case", type=Path, metavar="CASE", help="overrides choices, or describes another part"
    )
    sub.add_argument(
        "--resume",
        action="store_true",
        help="go on from the checkpoint in DIR, or issue its report under other rules or fields",
    )
    sub.add_argument(
        "--frame", type=int, metavar="N", help="counted from 1; default: all, as a scan"
    )
    _add_record_flags(sub)


def _add_conversion_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "file", type=Path, metavar="FILE", help=".mat, HDF5, .npy, .npz, text or raw binary"
    )
    convert.add_flags(sub)


def _add_inversion_flags(sub: argparse.ArgumentParser) -> None:
    _add_data_flag(sub, required=True)
    sub.add_argument("--iterations", type=int, metavar="N", help="in place of inversion.iterations")
    sub.add_argument(
        "--scaling", type=canonical, choices=SCALINGS, help="in place of inversion.scaling"
    )
    sub.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")
    _add_record_flags(sub)


def _add_image_flags(sub: argparse.ArgumentParser) -> None:
    _add_data_flag(sub, required=True)
    sub.add_argument(
        "--method", type=canonical, choices=("tfm", "rtm"), default="tfm", help="default: tfm"
    )
    sub.add_argument("--view", metavar="VIEW", help="of a plate, in dB: L-L, T-T, TT-T … or all")


def _add_info_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("file", type=Path, metavar="FILE", help="a capture")
    sub.add_argument("--json", action="store_true", help="print JSON")
    sub.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the raw B-scan")
    sub.add_argument("--overwrite", action="store_true", help="replace that picture")
    sub.add_argument("--frame", type=int, default=1, metavar="N", help="counted from 1")
    sub.add_argument("--sequence", type=int, metavar="N", help="counted from 1")


def _add_init_flags(sub: argparse.ArgumentParser) -> None:
    source = sub.add_mutually_exclusive_group()
    samples = sorted(path.stem for path in SAMPLES.glob("*.toml"))
    source.add_argument(
        "--sample", choices=samples, help="a case that ships with the package; default: circle"
    )
    _add_data_flag(source, required=False)
    sub.add_argument(
        "--thickness", metavar="LENGTH", help='of the part, as in "40 mm"; with --data'
    )


def _add_record_flags(sub: argparse.ArgumentParser) -> None:
    for name in USUAL_FIELDS:
        sub.add_argument(f"--{name}", metavar="TEXT", help="to be put on record in the report")
    sub.add_argument(
        "--field",
        action="append",
        default=[],
        metavar="NAME=TEXT",
        help='a further line for the record, as in "Serial number=A17"; may be repeated',
    )


def _add_review_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("folder", type=Path, metavar="DIR", help="a folder of `inspect`")
    sub.add_argument("--by", required=True, metavar="NAME", help="the reviewer")
    sub.add_argument("--why", required=True, metavar="TEXT", help="their reason or their note")
    sub.add_argument("--flaw", type=int, metavar="N", help="a flaw's or an indication's number")
    sub.add_argument(
        "--as", dest="classed_as", type=canonical, choices=CLASSES, help="their call on it"
    )


def _add_comparison_flags(sub: argparse.ArgumentParser) -> None:
    for name in ("earlier", "later"):
        sub.add_argument(name, type=Path, metavar=name.upper(), help="a folder of `inspect`")
    sub.add_argument(
        "--shift",
        metavar="LENGTH",
        help="how far the probe has moved towards its last element; default: from the part",
    )
    sub.add_argument(
        "--shift-across",
        metavar="LENGTH",
        help="of scans, how much more the later encoder reads at one place; default: 0",
    )
    _add_record_flags(sub)
