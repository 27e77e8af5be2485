"""`compare`: from the folders of two inspections to what has changed."""

from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from dolfinx_fwi.growth import changes
from dolfinx_fwi.growth.changes import Change
from dolfinx_fwi.growth.difference import FlawInItsModel, growth_of
from dolfinx_fwi.growth.placing import Placing, matches, placing_of
from dolfinx_fwi.growth.walls import WallChange, wall_changes
from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.run import restarted
from dolfinx_fwi.records.dossier import read_restart
from dolfinx_fwi.records.index import is_an_index
from dolfinx_fwi.records.report import Report
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log, quiet
from dolfinx_fwi.runtime.parallel import on_root

# Thicknesses that differ by more than this share are hardly of one part.
_OTHER_PART = 0.2


@dataclass(frozen=True)
class Comparison:
    """Two reports, and what has changed from the first to the second."""

    folders: tuple[Path, Path]
    reports: tuple[Report, Report]
    placing: Placing
    changes: list[Change]
    walls: list[WallChange]
    warnings: list[str]


def compare(
    folders: tuple[Path, Path], shift: float | None, across: float, comm: MPI.Intracomm
) -> Comparison:
    """Return the changes. Collective.

    Args:
        folders: The earlier one and the later.
        shift: How far the probe has moved along its own offsets, if that is stated.
        across: How much more a later scan's encoder reads at the same place.
        comm: The ranks that share the fits.
    """
    reports = on_root(comm, lambda: (_report_in(folders[0]), _report_in(folders[1])))
    earlier, later = (each.findings for each in reports)
    stated = (
        _by_the_drawing(reports, across)
        if shift is None
        else Placing(-shift, 1, across, "as stated")
    )
    placing = placing_of(earlier, later, stated, across)
    found = changes_between(earlier, later, placing)
    if placing.way > 0 and any(each.method for each in found):
        found = _with_the_differences(found, folders, (earlier, later), comm)
    walls = wall_changes(earlier, later, placing)
    return Comparison(folders, reports, placing, found, walls, _warnings(reports))


def _report_in(folder: Path) -> Report:
    if is_an_index(folder):
        raise InputError(f"{folder} holds several captures. Name the folder of one, inside it.")
    return Report.read(folder)


def _by_the_drawing(reports: tuple[Report, Report], across: float) -> Placing | None:
    """Return the placing of two inspections of a drawn part, from their arrays' places on it."""
    if not all(each.dossier.facts.get("outline") for each in reports):
        return None
    old, new = (each.dossier.facts["array_center"][0] for each in reports)
    return Placing(old - new, 1, across, "from the drawing")


def changes_between(earlier: Findings, later: Findings, placing: Placing) -> list[Change]:
    """Return one for each later flaw, and then one for each that only the earlier report has."""
    partners = {new: old for old, new in matches(earlier.flaws, later.flaws, placing)}
    found = []
    for new, flaw in enumerate(later.flaws):
        if (old := partners.get(new)) is None:
            found.append(changes.only_later(new + 1, flaw, earlier, placing))
        else:
            before = placing.moved(earlier.flaws[old])
            found.append(changes.seen_twice((old + 1, new + 1), before, flaw))
    for old, flaw in enumerate(earlier.flaws):
        if old not in partners.values():
            found.append(changes.only_earlier(old + 1, flaw, later, placing))
    return found


def _with_the_differences(
    found: list[Change],
    folders: tuple[Path, Path],
    findings: tuple[Findings, Findings],
    comm: MPI.Intracomm,
) -> list[Change]:
    """Return the changes, with each height's from the captures' difference where that can be."""
    restarts = on_root(comm, lambda: [read_restart(folder) for folder in folders])
    if not all(each and each.capture.laws is None for each in restarts):
        return found
    log.info("Fitting the difference of the two captures")
    with quiet():
        models = [restarted(each, comm) for each in restarts if each]

    def refined(change: Change) -> Change:
        old, new = [
            FlawInItsModel.of(model, own.flaws[number - 1]) if number else None
            for model, own, number in zip(models, findings, change.numbers, strict=True)
        ]
        if not (old and new and (growth := growth_of(old, new))):
            return change
        separate = change.growth["height"]
        # A shape that has changed its form is no longer the one that was fitted.
        agrees = separate.low <= growth.value <= separate.high
        is_surer = growth.high - growth.low < separate.high - separate.low
        return change.with_the_difference(growth) if agrees and is_surer else change

    return list(map(refined, found))


def _warnings(reports: tuple[Report, Report]) -> list[str]:
    warnings = []
    parts = {name: None for each in reports if (name := each.revision.fields.get("part"))}
    if len(parts) > 1:
        warnings.append(f"the reports name different parts, {' and '.join(parts)}.")
    first, second = (each.dossier.record.get("SHA-256", "none") for each in reports)
    if first == second and not first.startswith("none"):
        warnings.append("both reports are of one and the same file.")
    old, new = (1e3 * each.dossier.findings.thickness for each in reports)
    if abs(new - old) > _OTHER_PART * old:
        warnings.append(f"the thicknesses are {old:.3g} and {new:.3g} mm. Is it the same part?")
    for name, report in zip(("earlier", "later"), reports, strict=True):
        if not report.findings.is_sure:
            warnings.append(f"the {name} inspection left places in doubt. See its own report.")
    return warnings
