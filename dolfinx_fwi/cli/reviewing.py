"""The command `review`."""

from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from dolfinx_fwi.cli.folders import WORLD
from dolfinx_fwi.cli.printing import say_report
from dolfinx_fwi.records.folder import SUMMARY, is_an_earlier_revision, newest, read_summary
from dolfinx_fwi.records.index import Index, is_an_index
from dolfinx_fwi.records.report import Report
from dolfinx_fwi.records.revision import Review, now
from dolfinx_fwi.report.index import issue_index
from dolfinx_fwi.report.issuing import reissue
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import hold_folder
from dolfinx_fwi.runtime.log import counted, printable
from dolfinx_fwi.runtime.parallel import on_root

_ALONE = MPI.COMM_SELF


def review(arguments: Namespace) -> None:
    """Put a named person's note or call on record, as a new revision of a report."""
    by, why = (printable(text).strip() for text in (arguments.by, arguments.why))
    if not (by and why):
        raise InputError("--by needs the reviewer's name and --why their reason. Give both.")
    if (arguments.flaw is None) != (arguments.classed_as is None):
        raise InputError("--flaw names a flaw and --as gives the call on it. Give both or neither.")
    given = Review(by, why, now(), arguments.flaw, arguments.classed_as)
    on_root(WORLD, lambda: _review(arguments.folder, given))


def _review(folder: Path, given: Review) -> None:
    if is_an_earlier_revision(folder):
        newest_one = folder.resolve().parent.parent
        raise InputError(f"{folder} is an earlier revision, and stays. Review {newest_one}.")
    is_of_several = is_an_index(folder)
    parent = _index_that_lists(folder)
    with ExitStack() as held:
        for each in filter(None, (parent, folder)):
            held.enter_context(hold_folder(each, _ALONE))
        if is_of_several:
            _review_an_index(folder, given)
        else:
            _review_an_inspection(folder, given)
        say_report(folder)
        if parent:
            index = Index.read(parent)
            change = f"{given.by} has reviewed {folder.resolve().name}."
            issue_index(replace(index, revision=index.revision.followed_by(change)), parent)
            say_report(parent)


def _index_that_lists(folder: Path) -> Path | None:
    """Return the folder of any index whose decision rests on this one."""
    parent = folder.resolve().parent
    name = folder.resolve().name
    if not (newest(parent, "index.html").exists() and newest(parent, SUMMARY).exists()):
        return None
    listed = [each["folder"] for each in read_summary(parent).get("captures", ())]
    return parent if name in listed else None


def _review_an_inspection(folder: Path, given: Review) -> None:
    report = Report.read(folder)
    flaws = len(report.findings.flaws)
    spots = len(report.findings.indications)
    if given.flaw is not None and not 1 <= given.flaw <= flaws + spots:
        raise InputError(
            f"--flaw {given.flaw}: {folder} lists {counted(flaws, 'flaw')} and "
            f"{counted(spots, 'indication')}. Give a number from its report."
        )
    reissue(Report.of(report.dossier, report.revision.reviewed(given)), folder)


def _review_an_index(folder: Path, given: Review) -> None:
    """A call on a flaw goes to each capture that shows it."""
    index = Index.read(folder)
    if given.flaw is not None:
        if not 1 <= given.flaw <= len(index.flaws):
            raise InputError(
                f"--flaw {given.flaw}: {folder} lists {counted(len(index.flaws), 'flaw')}. An "
                "indication is reviewed in its capture's own folder."
            )
        folders = {entry.name: folder / entry.folder for entry in index.entries}
        for name, number in index.numbers_of(index.flaws[given.flaw - 1]).items():
            with hold_folder(folders[name], _ALONE):
                _review_an_inspection(folders[name], replace(given, flaw=number))
        index = Index.read(folder)
    issue_index(replace(index, revision=index.revision.reviewed(given)), folder)
