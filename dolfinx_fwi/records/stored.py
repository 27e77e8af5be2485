"""Findings as JSON, with nothing lost. Infinite heights and NaN are written as Python does."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import shapely

from dolfinx_fwi.case.media import Weld
from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.result import Flaw, Spot

_AXES, _AREAS = ("offsets", "depths", "heights"), ("metal", "under_the_array")


def findings_as_json(findings: Findings) -> dict[str, Any]:
    """Return what `findings_from_json` reads."""
    plain = {each.name: getattr(findings, each.name) for each in fields(findings)}
    return plain | {
        "flaws": list(map(asdict, findings.flaws)),
        "indications": list(map(asdict, findings.indications)),
        "weld": findings.weld.model_dump(mode="json") if findings.weld else None,
        "cracks": _map_as_json(findings.cracks) if findings.cracks else None,
    }


def findings_from_json(stored: Mapping[str, Any]) -> Findings:
    """Return the findings as they were."""
    parsed = {
        "flaws": list(map(flaw_from_json, stored["flaws"])),
        "indications": list(map(spot_from_json, stored["indications"])),
        "weld": Weld(**stored["weld"]) if stored["weld"] else None,
        "cracks": _map_from_json(stored["cracks"]) if stored["cracks"] else None,
    }
    return Findings(**(_fields_of(Findings, stored) | parsed))


def flaw_from_json(stored: Mapping[str, Any]) -> Flaw:
    """Return a flaw from its attributes. Any other keys are passed over."""
    halves = {name: tuple(each) for name, each in stored.get("_halves", {}).items()}
    return Flaw(**(_fields_of(Flaw, stored) | {"_halves": halves}))


def spot_from_json(stored: Mapping[str, Any]) -> Spot:
    """Return an indication likewise."""
    return Spot(**_fields_of(Spot, stored))


def _fields_of(kind: Any, stored: Mapping[str, Any]) -> dict[str, Any]:
    names = (each.name for each in fields(kind))
    return {name: _as_tuples(stored[name]) for name in names if name in stored}


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _map_as_json(cracks: CrackMap) -> dict[str, Any]:
    axes = {name: getattr(cracks, name).tolist() for name in _AXES}
    return axes | {name: getattr(cracks, name).wkb_hex for name in _AREAS}


def _map_from_json(stored: Mapping[str, Any]) -> CrackMap:
    offsets, depths, heights = (np.array(stored[name]) for name in _AXES)
    metal, under_the_array = (shapely.from_wkb(stored[name]) for name in _AREAS)
    return CrackMap(offsets, depths, heights, metal, under_the_array)
