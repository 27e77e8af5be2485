"""Uneven faces: their echoes, the derivatives by them, and their fit to a corroded wall."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from test_inspection import SHEAR, THICKNESS, WAVELENGTH, plate, recorded

import dolfinx_fwi as fwi
from dolfinx_fwi.background.faces import Face, Faces
from dolfinx_fwi.background.traces import KnownWaves
from dolfinx_fwi.imaging.residual import damped_frequencies
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.scattering.faces import FaceEchoes
from dolfinx_fwi.scattering.sides import Side

from helpers import relative_error, run_cli

COUPLINGS = {
    "contact": {},
    "water": {"material": "water", "height": 0.008},
    "wedge": {"material": "rexolite", "height": 0.004, "angle": 30},
}
DEPTH, EXTENT = 0.012, (-0.024, 0.028)
X = np.linspace(*EXTENT, 200)


class SetUp:
    """Six elements of 1.5 MHz on 12 mm of steel, up to the wall's second echo."""

    def __init__(self, coupling="contact", elastic=True):
        material = {"material": "steel"} if elastic else {"wave_speed": 5920}
        case = fwi.Case(
            specimen={"size": (0.2, DEPTH), "origin": (-0.1, -DEPTH), **material},
            array={"elements": 6, "pitch": 0.002, "width": 0.0015},
            coupling=COUPLINGS[coupling],
            pulse={"frequency": 1.5e6, "cycles": 4},
        )
        self.experiment, pulse = stated_experiment(case)
        self.pairs, start = np.triu_indices(6), self.experiment.first_wall_time
        # Under a couplant the top face is not free, so the first echo alone is compared there.
        self.times = start + np.arange(0, 7.5e-6 if coupling == "contact" else 4e-6, 1e-7)
        self.omega, _ = damped_frequencies(start, self.times[-1] + 4e-6, (1.1e6, 2e6))
        frequencies = self.omega / (2 * np.pi)
        edges = np.exp(-(((frequencies - 1.5e6) / 0.45e6) ** 2))
        self.synthesis = (pulse.spectrum(frequencies) * edges)[:, None] * np.exp(
            1j * np.outer(self.omega, self.times)
        )

    def echoes(self, faces, highest=np.inf):
        asked = self.omega, self.pairs, self.times[-1] + 4e-6, 0.004, highest
        return FaceEchoes(self.experiment.background, faces, *asked)

    def error(self, spectra, truth):
        return relative_error(spectra @ self.synthesis, truth @ self.synthesis)


def bump(height, top=False):
    rise = height * np.exp(-((X / 0.005) ** 2))
    cap = Face.through([0.012, 0.02], [4], X, -np.maximum(0.001 - 62.5 * (X - 0.016) ** 2, 0))
    return Faces(EXTENT, Face.through(EXTENT, [24], X, DEPTH - rise), cap if top else None)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_a_flat_wall_echoes_as_the_closed_form_does(coupling):
    set_up, faces = SetUp(coupling), bump(0.0)
    experiment = set_up.experiment
    assert faces.lie_under(experiment.layout.centers[:, 0])
    known = KnownWaves(experiment.layout, set_up.omega, set_up.pairs, set_up.times[-1] + 4e-6)
    assert (
        set_up.error(set_up.echoes(faces).spectra(faces), known.spectra(experiment.plate)[1]) < 0.01
    )


@pytest.mark.parametrize(("elastic", "face"), [(False, "wall"), (True, "wall"), (True, "top")])
def test_the_derivative_by_a_face_passes_a_taylor_test(elastic, face):
    set_up, faces = SetUp("contact", elastic), bump(0.0015, top=face == "top")
    echoes, direction = set_up.echoes(faces), np.zeros(len(faces.numbers))
    moved = slice(8, 19) if face == "wall" else slice(len(faces.wall.numbers) + 1, -3)
    direction[moved] = np.random.default_rng(0).normal(size=len(direction[moved]))
    spectra, derivatives = echoes.linearised(faces)
    rate, steps = np.tensordot(direction, derivatives, 1), 1.2e-4 / 2 ** np.arange(2)
    remainders = [
        np.linalg.norm(
            (echoes.spectra(faces.moved(h * direction)) - spectra - h * rate) @ set_up.synthesis
        )
        for h in steps
    ]
    assert remainders[1] < 0.2 * steps[1] * np.linalg.norm(rate @ set_up.synthesis)
    assert np.log2(remainders[0] / remainders[1]) > 1.7


def test_a_small_flaw_that_the_faces_light_echoes_as_when_all_are_solved_together():
    set_up, faces = SetUp(), bump(0.0015, top=True)
    hole, echoes = [Side(0.004 + 0.005j, 0.004 + 0.005j, (1e-4,))], set_up.echoes(faces, 0.004)
    assert (
        set_up.error(echoes.of_flaws().response(hole, multiples=False), echoes.change_by(hole))
        < 0.05
    )


def test_a_face_keeps_its_corners_and_survives_json():
    x, depths = np.array([-4.0, 0.5, 3.0]), np.array([9.0, 7.0, 8.0])
    faces = Faces((-5.0, 5.0), Face.through(x, [3, 2], x, depths), deviations=((0.1, 0.2),))
    fine = np.linspace(-5, 5, 41)
    assert faces.wall.depth(fine) == pytest.approx(np.interp(fine, x, depths), abs=1e-6)
    assert Faces.from_json(json.loads(json.dumps(asdict(faces)))) == faces


# In the case's coordinates: the wall has lost up to a sixth of the thickness.
LOSS = fwi.BelowSpline(
    points=[
        (0, 2e-5),
        (0.004, 2e-4),
        (0.009, 0.0014),
        (0.014, 0.003),
        (0.019, 0.0012),
        (0.023, 2e-4),
        (0.026, 2e-5),
    ]
)


@pytest.fixture(scope="module")
def corroded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corroded")
    array = {"elements": 16, "pitch": 0.0012, "width": 0.001}
    fwi.write_mfmc(recorded(plate(array=array, truth=[LOSS])), folder / "wall.mfmc")
    (folder / "case.toml").write_text('array.polarisation = "horizontal"')
    (folder / "rules.toml").write_text('least_wall = "16 mm"')
    files = folder / "wall.mfmc", "--case", folder / "case.toml", "--accept", folder / "rules.toml"
    run_cli("inspect", *files, "--thickness", "18 mm", "-o", folder / "out", ranks=2)
    return folder, json.loads((folder / "out" / "summary.json").read_text())


def test_a_corroded_wall_is_measured_to_three_hundredths_of_a_wavelength(corroded):
    _, summary = corroded
    offsets, depths = (np.array(summary["wall"][name]) for name in ("offset", "depth"))
    errors = (depths - THICKNESS + LOSS.spline()(offsets + 0.013))[np.abs(offsets) < 0.009]
    assert np.sqrt(np.mean(errors**2)) < 0.03 * WAVELENGTH
    (flaw,), least = summary["flaws"], summary["thinnest"]
    assert flaw["kind"] == "wall loss"
    assert flaw["breaks"] == "wall"
    assert not flaw["acceptable"]
    assert abs(least["thickness"] - 0.015) < min(least["uncertainty"], 0.03 * WAVELENGTH)
    assert summary["decision"] == "reject"
    assert summary["indications"] == []


def test_an_element_that_hears_only_its_firing_pulse_stays_out_of_a_walls_fit(corroded):
    capture = fwi.read_capture(corroded[0] / "wall.mfmc")
    own, traces = (capture.tx == 3) | (capture.rx == 3), capture.traces.copy()
    firing = traces[0] * (capture.times < 3e-6)
    traces[own] = firing + 0.01 * traces[own]
    result = fwi.inspect(replace(capture, traces=traces), THICKNESS, case=SHEAR)
    assert any("left out: 4." in each for each in result.warnings)
    assert result.thinnest["thickness"] == pytest.approx(0.015, abs=0.03 * WAVELENGTH)


def test_a_stored_wall_is_not_fitted_again_and_one_rank_agrees_with_two(corroded, monkeypatch):
    folder, summary = corroded
    capture = fwi.read_capture(folder / "wall.mfmc")
    alone = fwi.inspect(capture, THICKNESS, case=SHEAR)
    assert alone.thinnest["thickness"] == pytest.approx(summary["thinnest"]["thickness"], abs=1e-5)
    monkeypatch.setattr("dolfinx_fwi.inspection.sizing.shaping.fit_wall", None)
    stored = folder / "out" / "checkpoint"
    assert (
        fwi.inspect(capture, "18 mm", case=SHEAR, checkpoint=stored, resume=True).wall
        == summary["wall"]
    )
