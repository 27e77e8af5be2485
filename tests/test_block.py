"""Flaws in a block, under a matrix array."""

import csv

import numpy as np
import pytest
from scipy.signal import hilbert

import dolfinx_fwi as fwi
from dolfinx_fwi.background.traces import plate_traces, pulse_synthesis
from dolfinx_fwi.imaging.reference_hole import REFERENCE_DIAMETER, hole_amplitude
from dolfinx_fwi.inspection.sizing import solids
from dolfinx_fwi.inspection.sizing.intervals import ACROSS, MEASURES
from dolfinx_fwi.inspection.sizing.solids import Solid
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.scattering.far_field import FarField

from helpers import closed_form_capture, relative_error

WAVELENGTH, THICKNESS = 0.003, 0.03
BLOCK = fwi.Case(
    specimen={
        "size": (0.1, THICKNESS, 0.1),
        "origin": (-0.05, -THICKNESS, -0.05),
        "wave_speed": 6000,
        "shear_speed": 3200,
    },
    array={"elements": (6, 5), "pitch": 0.003, "width": 0.0015},
    pulse={"frequency": 2e6, "cycles": 3},
)
TIMES = np.arange(0, 1.25e-5, 5e-8)


def far_field(pairs):
    experiment, pulse = stated_experiment(BLOCK)
    omega, synthesis = pulse_synthesis(experiment.layout, pulse, TIMES, 4e6, pairs)
    return FarField(experiment.plate, experiment.layout, pairs, omega), synthesis


def test_a_wide_level_face_echoes_as_the_back_wall_does():
    pairs = np.array([0, 0, 14]), np.array([0, 3, 15])
    (field, synthesis), (experiment, pulse) = far_field(pairs), stated_experiment(BLOCK)
    x, z = np.reshape(np.meshgrid(*[np.arange(-0.045, 0.045, 0.0009)] * 2), (2, -1))
    # The face fades out, so that its edge gives no echo.
    areas = np.outer(np.exp(-((np.hypot(x + 0.004, z + 0.003) / 0.033) ** 8)), [0, -(0.0009**2), 0])
    traces = field.of_a_face(np.column_stack([x, 0 * x + THICKNESS, z]), areas) @ synthesis
    wall = plate_traces(experiment.plate, experiment.layout, pulse, TIMES, 4e6, pairs)[1]
    ratios = (traces.conj() * hilbert(wall)).sum(axis=1) / (np.abs(traces) ** 2).sum(axis=1)
    assert np.abs(ratios) == pytest.approx(1, abs=0.02)
    # Rays lack the terms in 1/kR, which here are worth a hundredth of a wavelength in depth.
    assert np.abs(np.angle(ratios)).max() < 4 * np.pi / 100


def test_a_large_sphere_echoes_as_its_lit_face_does():
    field, synthesis = far_field((np.array([14, 8]), np.array([14, 21])))
    centre, radius = np.array([0, 0.025, 0]), 3 * WAVELENGTH
    polar, around = np.reshape(
        np.meshgrid(np.arange(0.005, 1.6, 0.01), np.arange(40) * np.pi / 20), (2, -1)
    )
    normals = np.column_stack(
        [np.sin(polar) * np.cos(around), -np.cos(polar), np.sin(polar) * np.sin(around)]
    )
    areas = normals * (radius**2 * np.sin(polar) * 0.01 * np.pi / 20)[:, None]
    series, face = (
        (each @ synthesis).real[:, TIMES < 7.5e-6]
        for each in (
            field.of_a_sphere(centre, radius),
            field.of_a_face(centre + radius * normals, areas),
        )
    )
    assert relative_error(series, face) < 0.1


def test_an_ellipses_measures_and_area_are_exact():
    crack = Solid(solids.ELLIPSE, np.array([1, 9, 2, 3, 4, 0, 0, 0, 2.0]), 20)
    assert crack.measures[0] == pytest.approx([1, 5, 8, 6, 2, 4])
    assert np.linalg.norm(crack.face(crack, 1.0)[1].sum(axis=0)) == pytest.approx(10 * np.pi)


def test_a_tilted_crack_is_found_and_reported_with_its_place_across(tmp_path):
    numbers = WAVELENGTH * np.array([0.7, 6, -0.8, 1.0, 0.15, 0, 0, 0, 0.5])
    crack = Solid(solids.ELLIPSE, numbers, THICKNESS)

    def echoes(pairs):
        field, synthesis = far_field(pairs)
        return (field.of_a_face(*crack.face(crack, 2 * field.wavenumber)) @ synthesis).real

    capture = closed_form_capture(BLOCK, TIMES, echoes)
    result = fwi.inspect(capture, THICKNESS, case=fwi.Case(inversion={"iterations": 0}))
    (flaw,) = result.flaws
    assert flaw.kind == "crack"
    assert set(result.inspected) == {"offset", "depth", "across"}
    for name, value in zip(MEASURES + ACROSS, crack.measures[0], strict=True):
        assert abs(getattr(flaw, name) - value) < min(flaw.uncertainty[name], WAVELENGTH / 10)
    fwi.write_report(result, tmp_path)
    (row,) = csv.DictReader((tmp_path / "flaws.csv").read_text().splitlines())
    assert float(row["across_mm"]) == pytest.approx(-2.4, abs=0.1)


def test_a_spheres_peak_is_as_strong_as_its_diameter_says():
    def echoes(pairs):
        field, synthesis = far_field(pairs)
        return (field.of_a_sphere(np.array([0, 0.018, 0]), 0.4 * WAVELENGTH) @ synthesis).real

    section = fwi.Inspector(closed_form_capture(BLOCK, TIMES, echoes), THICKNESS)._section
    diameters = np.array([0.8 * WAVELENGTH, REFERENCE_DIAMETER * section.residual.wavelength])
    expected = np.divide(*hole_amplitude(section.residual, "L-L", diameters))
    # The law is good to 3 dB, and a voxel may miss the peak by as much.
    assert 0.5 < section.screening.peaks[0].strength / expected < 1.5


def test_a_sound_block_is_clear():
    assert fwi.inspect(closed_form_capture(BLOCK, TIMES), THICKNESS).verdict == "clear"
