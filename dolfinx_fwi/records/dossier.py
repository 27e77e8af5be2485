"""All that an inspection has found and drawn, from which any revision of its report is issued.

It is kept in evidence.zip, so a review, other rules or a comparison need no capture and no new fit.
"""

import json
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.file import case_text, parsed_table
from dolfinx_fwi.data.formats import read_capture
from dolfinx_fwi.data.formats.mfmc_writer import as_mfmc
from dolfinx_fwi.inspection.checkpoint import Restart
from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.verdict.conclusion import Conclusion, conclusion_of
from dolfinx_fwi.records.folder import EVIDENCE, SUMMARY, newest, read_summary, reported_as_damaged
from dolfinx_fwi.records.revision import Revision
from dolfinx_fwi.records.stored import findings_as_json, findings_from_json
from dolfinx_fwi.records.summaries import conclusion_from_summary, findings_from_summary
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import atomic

FORMAT = 1
_PLAIN = ("facts", "record", "case", "elements", "plots", "checkpoint", "is_from_a_summary")


@dataclass(frozen=True)
class Dossier:
    """No rule and no review changes any of it.

    Attributes:
        facts: The entries of summary.json, as the inspection gave them.
        record: What is put on record of the capture and the set-up, by its titles.
        case: The text of the resolved case.
        elements: Each one's offset and depth.
        plots: What the page's scripts draw, if it has any.
        stills: As PNG, the "overview" and a picture of each flaw, such as "flaw-1".
        checkpoint: The digest of the run's finished checkpoint, if it had one.
        is_from_a_summary: Whether nothing but a summary.json was kept of the inspection.
    """

    findings: Findings
    facts: dict[str, Any]
    record: dict[str, str] = field(default_factory=dict)
    case: str = ""
    elements: list[list[float]] = field(default_factory=list)
    plots: dict[str, Any] | None = None
    stills: dict[str, bytes] = field(default_factory=dict)
    checkpoint: str | None = None
    is_from_a_summary: bool = False

    def conclusion(self, revision: Revision) -> Conclusion:
        """Return what follows under a revision's rules and reviews."""
        findings = self.findings.classed(revision.calls)
        calls = [
            f"{review.by} has classed No. {number} as {review.classed_as}."
            for number, review in sorted(revision.counting.items())
        ]
        findings = replace(findings, reasons=(*findings.reasons, *calls))
        if self.is_from_a_summary:
            return conclusion_from_summary(self.facts, findings)
        return conclusion_of(findings, revision.rules)


def write_dossier(dossier: Dossier, restart: Restart | None, folder: Path) -> None:
    """Write evidence.zip. With a `restart`, it holds the capture if MFMC can."""
    stored = {"format": FORMAT, "findings": findings_as_json(dossier.findings)}
    stored |= {name: getattr(dossier, name) for name in _PLAIN}
    with atomic(folder / EVIDENCE) as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr("dossier.json", json.dumps(stored, default=np.generic.item))
        for name, picture in dossier.stills.items():
            archive.writestr(f"{name}.png", picture)
        if restart:
            with suppress(InputError):
                archive.writestr("capture.mfmc", as_mfmc(restart.capture))
                archive.writestr("case.toml", case_text(restart.case))
                archive.writestr("state.json", json.dumps(restart.state))


def read_dossier(folder: Path) -> Dossier:
    """Return the dossier of any release's folder, or of one of its earlier revisions."""
    summary = read_summary(folder)
    if not ("revision" in summary and newest(folder, EVIDENCE).exists()):
        return _from_the_summary(summary, folder)
    with _opened(folder) as archive:
        stored = json.loads(archive.read("dossier.json"))
        if stored["format"] > FORMAT:
            raise InputError(f"{folder / EVIDENCE} is from a later release. Upgrade dolfinx_fwi.")
        pictures = (name for name in archive.namelist() if name.endswith(".png"))
        return Dossier(
            findings_from_json(stored["findings"]),
            stills={name.removesuffix(".png"): archive.read(name) for name in pictures},
            **{name: stored[name] for name in _PLAIN},
        )


def read_restart(folder: Path) -> Restart | None:
    """Return what brings a folder's section back, if it has been kept."""
    if not newest(folder, EVIDENCE).exists():
        return None
    with _opened(folder) as archive, tempfile.TemporaryDirectory() as scratch:
        if "state.json" not in archive.namelist():
            return None
        capture = read_capture(archive.extract("capture.mfmc", scratch), frame="all")
        case = parsed_table(Case, archive.read("case.toml").decode(), folder / EVIDENCE)
        return Restart(capture, case, json.loads(archive.read("state.json")))


@contextmanager
def _opened(folder: Path) -> Iterator[zipfile.ZipFile]:
    path = newest(folder, EVIDENCE)
    with reported_as_damaged(path):
        try:
            with zipfile.ZipFile(path) as archive:
                yield archive
        except zipfile.BadZipFile as error:
            raise ValueError(str(error)) from None


def _from_the_summary(summary: dict[str, Any], folder: Path) -> Dossier:
    with reported_as_damaged(folder / SUMMARY):
        findings = findings_from_summary(summary, folder)
    pictures = (folder / name for name in ("scan.png", "section.png", "gamma.png"))
    overview = next(filter(Path.exists, pictures), None)
    return Dossier(
        findings,
        summary,
        record=summary.get("record", {}),
        stills={"overview": overview.read_bytes()} if overview else {},
        is_from_a_summary=True,
    )
