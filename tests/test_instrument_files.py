"""Nothing in a file is ignored, averaged or overwritten in silence."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.spatial.transform import Rotation
from test_formats import CAPTURE, write_brain, write_nde
from test_scan import write_scan

import dolfinx_fwi as fwi
from dolfinx_fwi.case.quantities import to_si
from dolfinx_fwi.cli.main import main
from dolfinx_fwi.data.formats import places_of, text
from dolfinx_fwi.data.formats.variables import read_variables
from dolfinx_fwi.inversion.checkpoint import fingerprint
from dolfinx_fwi.planning.material import with_speeds
from dolfinx_fwi.report.summary import as_json

WEDGE = fwi.Coupling(material="rexolite", angle=36, height=0.007)
MATRIX = np.random.default_rng(0).integers(-999, 999, (3, 3, 20))
FLAGS = ["--axes", "firing,receiver,time", "--sampling", "25 MS/s", "--pitch", "0.6 mm"]


def convert(folder, name, *flags):
    status = main(
        ["convert", str(folder / name), "-o", str(folder / "out.mfmc"), "--overwrite", *flags]
    )
    return status or fwi.read_capture(folder / "out.mfmc")


@pytest.mark.parametrize("echo", [0, 20])
def test_frames_at_one_place_are_averaged_only_if_they_agree(tmp_path, echo):
    frames = np.random.default_rng(0).normal(size=(4, 9, 400)) + 9 * np.sin(np.arange(400))
    frames[3, :, 200:210] += echo
    write_scan(tmp_path / "a.mfmc", replace(CAPTURE, traces=frames[0]), frames, 0)
    capture = fwi.read_capture(tmp_path / "a.mfmc", frame="all")
    assert capture.notes["Averaged"][0] == "4"
    assert bool(capture.unsupported) == bool(echo)
    if echo:
        with pytest.raises(fwi.InputError, match=r"differ.*--frame"):
            fwi.inspect(capture, 0.02)


@pytest.mark.parametrize("coupling", [fwi.Coupling(), WEDGE], ids=["contact", "wedge"])
def test_an_encoders_jitter_leaves_a_scan_in_line(tmp_path, coupling):
    capture = replace(CAPTURE, coupling=coupling)
    write_scan(tmp_path / "a.mfmc", capture, [CAPTURE.traces] * 2, [[0, 0, 0], [5e-3, 5e-5, 2e-5]])
    positions = fwi.read_capture(tmp_path / "a.mfmc", frame="all").positions
    assert np.ptp(positions, axis=0) == pytest.approx([0.0062, 0, 0], abs=1e-9)


def edited_wedge(path, edit):
    write_scan(
        path, replace(CAPTURE, coupling=WEDGE), [CAPTURE.traces] * 2, [[0, 0, 0], [0.01, 0, 0]]
    )
    with h5py.File(path, "r+") as file:
        del file["SEQUENCE<1>"].attrs["DOLFINX_FWI_COUPLING"]
        edit(file["SEQUENCE<1>"], file["PROBE<1>"].attrs)
    return fwi.read_capture(path, frame="all")


def test_a_wedge_with_no_shear_speed_is_a_solid(tmp_path):
    capture = edited_wedge(
        tmp_path / "a.mfmc", lambda s, _: s.attrs.update(WEDGE_VELOCITY=[np.nan, 2330])
    )
    assert capture.coupling.shear_speed == 1165
    assert len(capture.warnings) == 1


def test_a_roof_angle_and_a_skew_are_named(tmp_path):
    def roof(_, probe):
        probe["WEDGE_SURFACE_NORMAL"] = Rotation.from_euler("x", 10, True).apply(
            probe["WEDGE_SURFACE_NORMAL"]
        )

    def skew(sequence, _):
        for name in ("PROBE_X_DIRECTION", "PROBE_Y_DIRECTION"):
            sequence[name][1] = Rotation.from_euler("z", 30, True).apply(sequence[name][0])

    assert "roof" in edited_wedge(tmp_path / "a.mfmc", roof).unsupported[0]
    assert "turned" in edited_wedge(tmp_path / "b.mfmc", skew).unsupported[0]


def test_a_tilted_probe_that_is_moved_through_a_tank_gives_a_level_scan(tmp_path):
    def tank(sequence, probe):
        del probe["WEDGE_SURFACE_NORMAL"], probe["WEDGE_SURFACE_POINT"]
        sequence.attrs["WEDGE_VELOCITY"] = [np.nan, 1480]

    assert np.ptp(edited_wedge(tmp_path / "a.mfmc", tank).positions, axis=0) == pytest.approx(
        [0.0112, 0, 0], abs=1e-8
    )


def test_time_counts_from_a_laws_first_firing(tmp_path):
    laws = fwi.Laws([[-2e-7, 0, 2e-7]], [[1, 1, 1]])
    fwi.write_mfmc(
        replace(CAPTURE, traces=CAPTURE.traces[:3], tx=[3] * 3, rx=[0, 1, 2], laws=laws),
        tmp_path / "a",
    )
    capture = fwi.read_capture(tmp_path / "a")
    assert capture.laws.delays[0] == pytest.approx([0, 2e-7, 4e-7])
    assert capture.start_time == pytest.approx(CAPTURE.start_time + 2e-7)


def test_speeds_are_written_as_mfmc_asks(tmp_path):
    fwi.write_mfmc(replace(CAPTURE, coupling=WEDGE, polarisation="horizontal"), tmp_path / "a")
    with h5py.File(tmp_path / "a") as file:
        stored = file["SEQUENCE<1>"].attrs
        assert stored["WEDGE_VELOCITY"].dtype == float
        assert stored["SPECIMEN_VELOCITY"] == pytest.approx([6300, np.nan], nan_ok=True)
    assert fwi.read_capture(tmp_path / "a").wave_speed == 6300
    horizontal = fwi.Case(array={"polarisation": "horizontal"})
    assert with_speeds(horizontal, replace(CAPTURE, shear_speed=3100)).specimen.wave_speed == 3100


def edited_nde(path, edit):
    write_nde(path, wedge_angle=36)
    with h5py.File(path, "r+") as file:
        edit(setup := json.loads(file.pop("Public/Setup")[()]))
        file["Public/Setup"] = json.dumps(setup)
    return path


@pytest.mark.parametrize("skew", [0, 90])
def test_an_ndes_frames_lie_where_its_encoder_and_its_skew_put_them(tmp_path, skew):
    def edit(setup):
        setup["groups"][1]["datasets"][0]["dimensions"][0] |= {"resolution": 0.002, "offset": 0.1}
        setup["wedges"][0]["positioning"] = {"skewAngle": skew}

    path = edited_nde(tmp_path / "a.nde", edit)
    assert places_of(path, None)[:, skew // 90] == pytest.approx([0.1, 0.102])
    assert convert(tmp_path, "a.nde", "--frame", "2").traces == pytest.approx(
        -CAPTURE.traces, abs=0.01
    )
    if not skew:
        assert fwi.read_capture(path, frame="all").positions[3:, 0] == pytest.approx(
            [0.002, 0.0026, 0.0032]
        )


def test_an_ndes_part_is_that_under_its_wedge(tmp_path):
    def edit(setup):
        plate = setup["specimens"][0]["plateGeometry"] | {"thickness": 0.025}
        other = {"material": {"longitudinalWave": {"nominalVelocity": 5000}}}
        setup["specimens"] = [
            {"id": 1, "plateGeometry": other},
            {"id": 0, "weldGeometry": other, "pipeGeometry": plate | {"outerRadius": 0.03}},
        ]
        setup["wedges"][0] |= {"positioning": {"specimenId": 0}}
        setup["wedges"][0]["angleBeamWedge"] |= {"longitudinalVelocity": 1480}
        setup["wedges"][0]["angleBeamWedge"]["mountingLocations"][0]["squintAngle"] = 15
        setup["probes"][0]["phasedArrayLinear"]["elements"].reverse()

    capture = fwi.read_capture(edited_nde(tmp_path / "a.nde", edit))
    assert capture.wave_speed == 6300
    assert capture.thickness == 0.025
    assert capture.coupling.stated.shear_speed is None
    assert capture.rx.tolist() == CAPTURE.rx.tolist()
    assert [
        "pipe" in capture.warnings[0],
        "weld" in capture.warnings[1],
        "squint" in capture.unsupported[0],
    ] == [True] * 3
    assert capture.specimen == {}


@pytest.mark.parametrize(("skew", "front"), [(90, -0.008), (270, 0.008)])
@pytest.mark.parametrize(("u_axis", "radius"), [("Along", 0.084), ("Around", None)])
def test_an_ndes_pipe_and_weld_are_read_and_converted(tmp_path, skew, front, u_axis, radius):
    def edit(setup):
        pipe = setup["specimens"][0]["plateGeometry"] | {"thickness": 0.011, "outerRadius": 0.084}
        weld = {"offset": 0.001, "fills": [{"angle": 35.0, "height": 0.01}]}
        setup["specimens"] = [{"id": 0, "weldGeometry": weld, "pipeGeometry": pipe}]
        setup["dataMappings"] = [{"discreteGrid": {"uCoordinateOrientation": u_axis}}]
        setup["wedges"][0]["positioning"] = {"skewAngle": skew, "vCoordinateOffset": front}
        mount = {"wedgeAngle": 36.0, "primaryOffset": -0.025, "tertiaryOffset": 0.01}
        setup["wedges"][0]["angleBeamWedge"]["mountingLocations"][0] |= mount

    capture = fwi.read_capture(edited_nde(tmp_path / "a.nde", edit))
    fwi.write_mfmc(capture, tmp_path / "a.mfmc")
    centre = 0.033 - np.ptp(capture.positions[:, 0]) / 2 * np.cos(np.radians(36))
    for stated in (capture.specimen, fwi.read_capture(tmp_path / "a.mfmc").specimen):
        assert stated.get("radius") == radius
        assert stated["weld"] == pytest.approx({"center": centre, "bevel": 35, "root_gap": 0.002})


def test_brains_own_speed_of_the_part_goes_first(tmp_path):
    write_brain(tmp_path / "a.mat", material_L_velocity=5900)
    assert fwi.read_capture(tmp_path / "a.mat").wave_speed == 5900


@pytest.mark.parametrize(("stated", "used"), [(2720, 2720), (1000, 2500)])
def test_an_lbv_with_no_cfg_has_its_headers_speed_or_concretes(tmp_path, stated, used):
    header = np.zeros(32, "<i4")
    header[[0, 1, 2, 3, 6, 10, 11]] = 3, 30, 1000, 50, stated, 3, 20
    (tmp_path / "a.lbv").write_bytes(header.tobytes() + MATRIX[0].astype(">i2").tobytes())
    assert fwi.read_capture(tmp_path / "a.lbv").wave_speed == used


def test_a_corrected_speed_or_pitch_is_another_capture():
    captures = (
        CAPTURE,
        replace(CAPTURE, wave_speed=5920),
        replace(CAPTURE, positions=2 * CAPTURE.positions),
    )
    assert len({str(fingerprint(fwi.Case(), each)) for each in captures}) == 3


def test_raw_binary_and_version_4_convert(tmp_path):
    (tmp_path / "a.bin").write_bytes(b"header" + MATRIX.astype(">i2").tobytes())
    raw = convert(
        tmp_path,
        "a.bin",
        "--dtype",
        ">i2",
        "--skip",
        "6",
        "--shape",
        "3,3,-1",
        "--start",
        "-2us",
        *FLAGS,
    )
    assert raw.traces.tolist() == MATRIX.reshape(9, 20).tolist()
    assert raw.start_time == -2e-6
    assert convert(tmp_path, "a.bin", "--dtype", ">i2", "--shape", "3,3,-1", *FLAGS) == 2
    savemat(tmp_path / "a.mat", {"rf": MATRIX.reshape(9, 20).astype(float)}, format="4")
    assert (
        convert(tmp_path, "a.mat", *FLAGS, "--axes", "pair,time").traces.tolist()
        == raw.traces.tolist()
    )


def test_a_refracted_plane_wave_is_steered_by_snells_law(tmp_path):
    """Evident's example has 9.06 ns from element to element."""
    np.save(tmp_path / "a.npy", MATRIX[0])
    wedge = ["--coupling", "rexolite", "--coupling-angle", "36.1", "--coupling-height", "11 mm"]
    flags = [
        "--axes",
        "receiver,time",
        "--sampling",
        "80 MHz",
        "--pitch",
        "0.5 mm",
        "--shear-speed",
        "3240",
    ]
    capture = convert(
        tmp_path, "a.npy", *flags, *wedge, "--plane-waves", "60", "--refracted", "shear"
    )
    assert capture.laws.delays[0, 1] == pytest.approx(9.06e-9, abs=2e-11)


def test_convert_loses_nothing_and_takes_no_mm_for_metres(tmp_path, capsys):
    np.save(tmp_path / "a.npy", MATRIX)
    assert (
        main(
            ["convert", str(tmp_path / "a.npy"), "-o", f"{tmp_path}/./a.npy", "--overwrite", *FLAGS]
        )
        == 2
    )
    assert np.load(tmp_path / "a.npy").shape == MATRIX.shape
    assert convert(tmp_path, "a.npy", *FLAGS, "--pitch", "0.25") == 2
    assert "wavelengths" in capsys.readouterr().err


def test_only_the_named_variable_is_read_and_a_missing_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["rf"] = MATRIX
        file.create_dataset("huge", (2000, 1000, 1000), "i2", chunks=(1, 100, 100))
        file.create_dataset(
            "packed", (4,), "f4", chunks=(4,), compression=32015, allow_unknown_filter=True
        )
    assert list(read_variables(tmp_path / "a.h5", "rf")) == ["rf"]
    with pytest.raises(fwi.InputError, match="filter 32015"):
        read_variables(tmp_path / "a.h5", "packed")


def test_an_element_that_is_stored_as_nan_is_empty():
    traces = CAPTURE.traces.copy()
    traces[CAPTURE.tx == 1] = np.nan
    assert (
        np.ptp(replace(CAPTURE, traces=traces).traces, axis=1).astype(bool).tolist()
        == (CAPTURE.tx != 1).tolist()
    )


@pytest.mark.parametrize(
    ("written", "inches"),
    [('1"', 1), ("1/2 in", 0.5), ("1 1/4″", 1.25), ("1½ in", 1.5), ('3/8"', 0.375)],
)
def test_inch_marks_and_fractions(written, inches):
    assert to_si(written, "m", "a length") == pytest.approx(0.0254 * inches)


def test_an_infinite_spread_is_valid_json():
    assert json.loads(as_json({"spread": [np.inf, 1.0]}), parse_constant=pytest.fail) == {
        "spread": [None, 1.0]
    }


@settings(max_examples=40)
@given(
    st.sampled_from(
        [
            (",", "."),
            (";", ","),
            (";", "."),
            ("\t", ","),
            ("\t", "."),
            (" ", "."),
            (", ", "."),
            (" ", ","),
        ]
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
    st.booleans(),
)
def test_a_table_reads_alike_as_any_spreadsheet_saves_it(
    tmp_path_factory, marks, encoding, end, heading, times
):
    (separator, point), table = marks, MATRIX.reshape(9, 20).T / 8
    rows = np.column_stack([0.04 * np.arange(20), table]) if times else table
    lines = [separator.join(f"{cell:.3f}".replace(".", point) for cell in row) for row in rows]
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_bytes(end.join(["t (µs)"] * heading + lines + [""]).encode(encoding))
    assert text.read(path)["table"].tolist() == table.tolist()


def test_a_bad_cell_in_the_first_samples_is_not_taken_for_a_heading(tmp_path):
    path, samples = tmp_path / "a.csv", "0.5,-0.25,2,1\n" * 9
    path.write_text("time,1,2,3\n" + samples)
    assert text.read(path)["table"].shape == (9, 4)
    path.write_text("time,1,2,3\n0.5,n/a,2,1\n" + samples)
    with pytest.raises(fwi.InputError, match="line 2: 'n/a' is not a number"):
        text.read(path)


@given(st.text(alphabet='0123456789,;.\t \n"-+ex\0', max_size=60))
def test_any_text_gives_numbers_or_a_clear_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(content)
    try:
        assert text.read(path)["table"].dtype == float
    except fwi.InputError as error:
        assert str(error).endswith(".")


def test_brains_harmonics_give_the_speed_along_the_normal(tmp_path):
    """Those of 3000 + 1500 sin²θ, whose mean over all directions is 4000."""
    write_brain(
        tmp_path / "a.mat", material={"vel_spherical_harmonic_coeffs": [4000, 0, -1000 / 5**0.5]}
    )
    assert fwi.read_capture(tmp_path / "a.mat").wave_speed == pytest.approx(3000)
