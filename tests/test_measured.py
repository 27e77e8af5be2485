"""What instruments do to a capture, and how it is undone."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from mpi4py import MPI
from scipy.signal import resample

import dolfinx_fwi as fwi
from dolfinx_fwi.data.processing import band_pass
from dolfinx_fwi.data.pulse_file import wavelet_text
from dolfinx_fwi.data.wavelet import burst
from dolfinx_fwi.planning.measurement import prepare_measurement

import closed_forms
from helpers import HOLE, public_capture, relative_error, tiny_capture, tiny_case

THICKNESS, TRUE_SPEED, LATENCY = 0.02, 6150.0, 3.1e-7
PLATE = fwi.Case(
    specimen={"size": (0.06, THICKNESS), "wave_speed": 6000}, data={"calibrate": "back_wall"}
)


@cache
def wall_echoes(duration, pitch=0.001, cycles=3):
    """An endless plate at 5 MHz, in volts, from the closed form, without the direct wave."""
    times, elements = np.arange(0, duration, 4e-8), 16

    def trace(offset):
        paths = np.hypot(offset, 2 * THICKNESS * np.array([1, 2]))

        def transfer(omega):
            echoes = closed_forms.green(omega[:, None] / TRUE_SPEED, paths, 2).sum(axis=1)
            return echoes * np.exp(-1j * omega * LATENCY)

        return closed_forms.response(transfer, times, 5e6, cycles)

    by_offset = np.array([trace(pitch * n) for n in range(elements)])
    matrix = by_offset[np.abs(np.subtract.outer(*[np.arange(elements)] * 2))]
    return replace(fwi.Capture.from_matrix(matrix / matrix.max(), 4e-8, pitch=pitch), frequency=5e6)


def calibration_of(capture, case=PLATE):
    return prepare_measurement(case, capture, MPI.COMM_SELF).calibration


@pytest.mark.parametrize(
    ("duration", "pitch", "cycles", "limit", "echoes"),
    [
        (1.7e-5, 0.001, 3, 1, 2),
        (1e-5, 0.001, 3, 1, 1),
        (1e-5, 0.001, 3, 0.5, 1),
        (1.7e-5, 0.001, 7, 1, 2),
        (1e-5, 0.002, 3, 1, 1),
    ],
    ids=["two echoes", "one echo", "clipped", "ringing", "coarse pitch"],
)
def test_calibration_finds_speed_delay_and_amplitude(duration, pitch, cycles, limit, echoes):
    capture = wall_echoes(duration, pitch, cycles)
    found = calibration_of(replace(capture, traces=np.clip(capture.traces, -limit, limit)))
    assert found.wave_speed == pytest.approx(TRUE_SPEED, rel=1e-3)
    assert found.wavelet.delay == pytest.approx(LATENCY + cycles / 1e7, abs=2e-8)
    assert found.explained > 0.97
    assert found.echoes == echoes
    unclipped = calibration_of(capture).wavelet.samples
    assert np.linalg.norm(found.wavelet.samples) == pytest.approx(
        np.linalg.norm(unclipped), rel=0.05
    )


def test_a_poor_calibration_is_a_warning(caplog):
    capture = wall_echoes(1e-5)
    noise = np.random.default_rng(0).normal(0, 0.7, capture.traces.shape)
    assert calibration_of(replace(capture, traces=capture.traces + noise)).explained < 0.7
    assert "calibration is poor" in caplog.text


def test_a_capture_with_no_wall_echo_is_refused():
    with pytest.raises(fwi.InputError, match="no back-wall echo"):
        calibration_of(wall_echoes(5e-6))


def test_a_measured_wavelet_is_scaled_and_shifted_onto_the_echo(tmp_path):
    (tmp_path / "pulse.csv").write_text(wavelet_text(burst(5e6, 3)))
    case = PLATE.updated(pulse={"file": tmp_path / "pulse.csv"}, data={"calibrate": "amplitude"})
    found = calibration_of(wall_echoes(1.7e-5), case)
    assert found.wavelet.start == pytest.approx(LATENCY, abs=1e-8)
    assert found.explained > 0.95


def gradient_of(capture, **changes):
    case = tiny_case(data={"window": (0, 9e-6)}).updated(**changes)
    problem = fwi.Problem(case, capture)
    gradient = problem.evaluate(problem.model())[1]
    return gradient / np.linalg.norm(gradient)


def test_sampling_rate_and_start_time_do_not_matter():
    capture = tiny_capture()
    mirrored = np.hstack([capture.traces, capture.traces[:, ::-1]])
    finer = resample(mirrored, 7 * len(capture.times), axis=1)[:, : 3 * len(capture.times) + 40]
    early = np.pad(finer, ((0, 0), (20, 0)))
    step = capture.time_step / 3.5
    other = replace(capture, traces=early, time_step=step, start_time=-20 * step)
    assert relative_error(gradient_of(other), gradient_of(capture)) < 0.01


def test_applied_gain_is_undone():
    capture, gain = tiny_capture(), np.linspace(1, 9, len(tiny_capture().times))
    amplified = replace(capture, traces=capture.traces * gain, gain=gain)
    assert relative_error(gradient_of(amplified), gradient_of(capture)) < 1e-4


def test_an_offset_is_removed(tmp_path):
    (tmp_path / "pulse.csv").write_text(wavelet_text(burst(5e5, 2)))
    capture, measured = (
        tiny_capture(),
        {"pulse": {"file": tmp_path / "pulse.csv"}, "data": {"mute": False}},
    )
    shifted = replace(capture, traces=capture.traces + 1e-12)
    assert relative_error(gradient_of(shifted, **measured), gradient_of(capture, **measured)) < 1e-3


def test_a_dead_element_is_found_and_left_out(caplog):
    capture = tiny_capture(21, 0.001)
    array, broken = (
        {"array": {"elements": 21, "pitch": 0.001}},
        (capture.tx == 4) | (capture.rx == 4),
    )
    silent = replace(capture, traces=capture.traces * np.where(broken, 1e-3, 1)[:, None])
    sparse = replace(
        capture, traces=capture.traces[~broken], tx=capture.tx[~broken], rx=capture.rx[~broken]
    )
    assert relative_error(gradient_of(silent, **array), gradient_of(sparse, **array)) < 1e-5
    assert "dead elements are left out: 5" in caplog.text


def test_clipped_samples_are_left_out_of_the_misfit(caplog):
    capture, case = (
        tiny_capture(21, 0.001),
        tiny_case(array={"elements": 21, "pitch": 0.001}, mesh={"degree": 2}),
    )
    limit = 0.3 * np.abs(capture.traces).max()
    problem = fwi.Problem(case, replace(capture, traces=np.clip(capture.traces, -limit, limit)))
    assert "clipped" in caplog.text
    assert (
        problem.evaluate(problem.model(HOLE, 0.01).clip(0.01))[0]
        < 0.3 * problem.evaluate(problem.model())[0]
    )


def test_the_band_pass_keeps_its_band_alone():
    times = np.arange(4000) * 2e-8
    tones = np.sin(2 * np.pi * np.outer([3e5, 1.5e6, 3e6, 5.5e6, 8e6], times))
    amplitudes = np.abs(band_pass(tones, 2e-8, (1.5e6, 5.5e6)))[:, 1000:3000].max(axis=1)
    assert amplitudes == pytest.approx([0, 0.5, 1, 0.5, 0], abs=0.005)


def test_the_public_notch_calibrates_to_its_known_speed():
    capture = fwi.read_capture(public_capture("arim/contact_notch_aluminium.mat"))
    found = calibration_of(capture, fwi.sample_case("notch"))
    assert found.wave_speed == pytest.approx(6410, abs=30)
    assert found.wavelet.delay == pytest.approx(4.6e-7, abs=5e-8)


@pytest.mark.parametrize(
    ("name", "calibrate", "offset", "depth"),
    [
        ("contact_notch_aluminium.mat", "back_wall", 6.5, 18.5),
        ("contact_notch_aluminium.mat", "none", 6.6, 19.6),
        ("exp_data.mat7.mat", "none", -2.1, 20.0),
    ],
)
def test_public_tfm_peaks(caplog, name, calibrate, offset, depth):
    case = fwi.sample_case("notch").updated(data={"calibrate": calibrate})
    x, y = fwi.image(case, fwi.read_capture(public_capture(f"arim/{name}"))).peak
    assert (1e3 * x - 22, 40 - 1e3 * y) == pytest.approx((offset, depth), abs=0.3)
    assert name.startswith("contact") or "clipped" in caplog.text
