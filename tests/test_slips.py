"""What users and instruments get wrong, on captures from another solver whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.calibration.run import calibrate
from dolfinx_fwi.data.quality import clipped_samples, deaf_elements
from dolfinx_fwi.fitting.wall import fit_wall
from dolfinx_fwi.inspection.sizing.refit import refitted
from dolfinx_fwi.planning.plate_case import plate_recording

from helpers import of_elements, public_capture

SPEEDS, THICKNESS = (5920, 3230), 0.025


def capture_of(name):
    return of_elements(fwi.read_capture(public_capture(f"elastic/{name}.mfmc")), range(6, 26))


def calibration_of(capture, thickness=THICKNESS):
    recording = plate_recording(fwi.Case(), capture, thickness, MPI.COMM_SELF)
    return recording.calibration(calibrate, MPI.COMM_SELF)


@pytest.mark.parametrize("start", [-2e-6, 2e-6, 3e-6])
def test_two_echoes_fix_the_speeds_whatever_the_instruments_delay(start):
    found = calibration_of(replace(capture_of("tilted_crack"), start_time=start))
    assert (found.wave_speed, found.shear_speed) == pytest.approx(SPEEDS, rel=3e-3)
    assert found.wavelet.delay == pytest.approx(1e-6 + start, abs=5e-8)


@pytest.mark.parametrize("stale", [2730, 4200, 8000])
def test_a_stale_speed_is_recovered_and_named(stale, caplog):
    found = calibration_of(replace(capture_of("flawless"), wave_speed=stale, shear_speed=None))
    assert (found.wave_speed, found.shear_speed) == pytest.approx(SPEEDS, rel=3e-3)
    assert found.doubt == ""
    assert f"but {stale} m/s is stated" in caplog.text


def test_without_a_thickness_the_echoes_curve_overrules_a_stale_speed():
    capture = replace(capture_of("flawless"), wave_speed=4700, shear_speed=None)
    found = calibration_of(capture, None)
    assert (found.wave_speed, found.thickness) == pytest.approx((5920, THICKNESS), rel=0.02)


@pytest.mark.parametrize("given", [0.0125, 0.017, 0.033, 0.05, 0.075])
def test_a_wrong_thickness_is_named_beside_the_one_that_fits(given, caplog):
    found = calibration_of(capture_of("hole"), given)
    assert found.thickness == pytest.approx(THICKNESS, rel=0.03)
    assert f"does not fit the thickness of {1e3 * given:g} mm" in found.doubt
    assert found.doubt in caplog.text


def test_no_wall_is_fitted_beyond_the_record():
    recording = plate_recording(fwi.Case(), capture_of("flawless"), 1.0, MPI.COMM_SELF)
    found = recording.calibration(calibrate, MPI.COMM_SELF)
    assert fit_wall(recording, found, MPI.COMM_SELF) is None


def test_a_wall_that_overruled_the_thickness_stays_when_the_calibration_is_fitted_again():
    section = fwi.Inspector(capture_of("hole"), 0.05)._section
    again = refitted(section, section.calibration, 0 * section.residual.signals)
    assert again.thickness == pytest.approx(THICKNESS, rel=0.03)


def test_a_thickness_that_is_a_little_off_is_warned_of(caplog):
    calibration_of(capture_of("hole"), 0.0275)
    assert "would fit a thickness of 25" in caplog.text or "at a depth of 25" in caplog.text


def test_a_wrong_sampling_rate_is_warned_of(caplog):
    calibration_of(replace(capture_of("flawless"), time_step=4e-8))
    assert "thickness" in caplog.text


def test_an_echo_that_the_data_lack_is_not_fitted():
    capture = capture_of("flawless")
    found = calibration_of(
        replace(
            capture, traces=capture.traces * np.interp(capture.times, [1.5e-5, 1.6e-5], [1, 1e-3])
        )
    )
    assert found.echoes == 1
    assert found.echo_loss == 1
    assert found.wave_speed == pytest.approx(5920, rel=0.012)


@pytest.mark.parametrize("recorded", [(0, 12e-6), (4e-6, 20e-6)])
def test_padding_is_no_data(recorded, caplog):
    capture = capture_of("flawless")
    inside = (capture.times >= recorded[0]) & (capture.times < recorded[1])
    result = fwi.inspect(replace(capture, traces=capture.traces * inside), THICKNESS)
    assert result.calibration.span == pytest.approx(recorded, abs=1e-7)
    assert result.verdict == "clear"
    assert "all zero outside" in caplog.text


def test_empty_a_scans_are_counted(caplog):
    capture = capture_of("flawless")
    calibration_of(replace(capture, traces=capture.traces * (capture.tx < 10)[:, None]))
    assert f"{np.sum(capture.tx >= 10)} of the 210 A-scans are empty" in caplog.text


@pytest.mark.parametrize("lifted", [range(10, 20), range(4), [3, 11]])
def test_elements_that_fire_but_hear_nothing_are_left_out(lifted, caplog):
    capture = capture_of("hole")
    ringing = capture.traces * (capture.tx == capture.rx)[:, None] * (capture.times < 2.5e-6)
    off = ringing + np.random.default_rng(1).normal(0, 60, ringing.shape)
    is_off = np.isin(capture.tx, lifted) | np.isin(capture.rx, lifted)
    found = calibration_of(replace(capture, traces=np.where(is_off[:, None], off, capture.traces)))
    assert f"left out: {', '.join(str(number + 1) for number in lifted)}" in caplog.text
    assert found.wave_speed == pytest.approx(5920, rel=3e-3)


@pytest.mark.parametrize("decibels", [16, 30])
def test_an_unstated_time_gain_is_named_and_allowed_for(decibels):
    capture = capture_of("flawless")
    gain = 10 ** (decibels / 20 * capture.times / 17e-6)
    result = fwi.inspect(replace(capture, traces=capture.traces * gain), THICKNESS)
    assert result.verdict == "clear"
    assert result.wave_speed == pytest.approx(5920, rel=3e-3)
    assert any("TCG" in each for each in result.warnings)


def test_clipping_shows_through_a_later_filter():
    phases = np.linspace(0, 8 * np.pi, 400)
    pulses = np.tile(np.sin(phases) * np.hanning(400), (5, 1))
    rippled = np.clip(30 * pulses, -1, 1) * (1 + 0.03 * np.sin(37 * phases))
    assert clipped_samples(rippled)[np.abs(30 * pulses) > 1].all()
    assert not clipped_samples(pulses).any()


def test_a_probe_in_a_flaws_shadow_is_not_taken_for_a_dead_one():
    """Of twenty places, four have a flaw's second echo in place of the wall's, and one has none."""
    traces = 0.002 * np.random.default_rng(0).standard_normal((20, 400))
    traces[:12, 350] = traces[17:, 350] = 1
    traces[12:16, 80], traces[12:16, 160] = 0.6, 0.15
    places = np.arange(20)
    capture = fwi.Capture(traces=traces, tx=places, rx=places, time_step=1e-7)
    assert deaf_elements(capture).tolist() == [16]
