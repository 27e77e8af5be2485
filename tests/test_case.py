"""Case files as people write and save them."""

import codecs

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dolfinx_fwi as fwi
from dolfinx_fwi.case.file import SAMPLES, case_text
from dolfinx_fwi.case.quantities import to_si
from dolfinx_fwi.data.pulse_file import read_wavelet

from helpers import SMALL_CASE_TEXT as TEXT

SAVED_AS = {
    "utf-8 with a mark": codecs.BOM_UTF8 + TEXT.encode(),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 big-endian, no mark": TEXT.encode("utf-16-be"),
    "code page": TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "no-break spaces": TEXT.replace(" ", "\N{NO-BREAK SPACE}").encode(),
    "us": TEXT.replace("µs", "us").encode(),
    "greek mu": TEXT.replace("µs", "\N{GREEK SMALL LETTER MU}s").encode(),
    "capitals": TEXT.replace("µs", "us").upper().encode(),
    "other units": TEXT.replace('"750 kHz"', '"0.75MHz"').replace("2700", '"2.7 g/cm3"').encode(),
    "bare numbers": TEXT.replace('"3 mm"', "3e-3").replace('"16 µs"', "16e-6").encode(),
}


def load(folder, content):
    (folder / "case.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return fwi.load_case(folder / "case.toml")


@pytest.mark.parametrize("name", SAVED_AS)
def test_a_case_reads_the_same_however_it_was_saved(tmp_path, name):
    case = load(tmp_path, SAVED_AS[name])
    assert case == load(tmp_path, TEXT)
    assert case.time.duration == 16e-6
    assert case.pulse.frequency == 7.5e5
    assert case.array.pitch == (0.003,)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_samples_survive_being_written_out(tmp_path, path):
    case = fwi.sample_case(path.stem)
    assert load(tmp_path, case_text(case)).model_dump() == case.model_dump()


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("density", "densty", "specimen.*'densty'.*'density'"),
        ("[pulse]", "[puls]", "'puls'.*'pulse'"),
        ('"circle"', '"cirle"', r"truth\[1\].*'circle'"),
        ("2700", "-2700", "specimen.density.*greater than 0"),
        ("2700", "nan", "specimen.density.*finite"),
        ("2700", "true", "specimen.density"),
        ('"750 kHz"', '"5 mm"', "pulse.frequency.*not a frequency"),
        ('"750 kHz"', "750 kHz", "in quotes"),
        ('"750 kHz"', '"9**9**9 Hz"', "pulse.frequency"),
        ('"0.5 mm"', '"0,5 mm"', "mesh.cell_size.*comma"),
        ('"0.5 mm"', "0,0005", "decimal comma"),
        ('"0.5 mm"', "0.5", "mesh.cell_size.*larger than the specimen"),
        ('"1.5 mm"', "2", r"truth\[1\] covers all"),
        ('"17 mm"', "17", r"truth\[1\] lies outside"),
        ("degree = 1", "degree = 7", "mesh.degree"),
        ("elements = 8", "elements = 8.5", "array.elements.*whole"),
        ("[specimen]", "format = 2\n[specimen]", "Upgrade"),
    ],
)
def test_a_fault_names_the_file_and_the_key(tmp_path, right, wrong, message):
    with pytest.raises(fwi.InputError, match=f"case.toml: .*{message}"):
        load(tmp_path, TEXT.replace(right, wrong))


def test_files_are_found_beside_the_case(tmp_path):
    assert load(tmp_path, '[pulse]\nfile = "pulse.csv"').pulse.file == tmp_path / "pulse.csv"


@pytest.mark.parametrize("separator", [",", ";", "\t", "  "])
def test_a_wavelet_file_with_a_heading(tmp_path, separator):
    rows = [f"time{separator}force", *(f"{1e-7 * n:.1e}{separator}{n % 3}" for n in range(1, 6))]
    (tmp_path / "pulse.csv").write_bytes("\r\n".join(rows).encode("utf-16"))
    wavelet = read_wavelet(tmp_path / "pulse.csv")
    assert wavelet.samples.tolist() == [1, 2, 0, 1, 2]
    assert (wavelet.start, wavelet.step) == pytest.approx((1e-7, 1e-7))


@given(
    st.floats(1e-6, 1e6), st.sampled_from([("m", 1), ("mm", 1e-3), ("µm", 1e-6), ("inch", 0.0254)])
)
def test_units_convert(number, unit):
    assert to_si(f"{number!r} {unit[0]}", "m", "a length") == pytest.approx(
        number * unit[1], rel=1e-12
    )


def assert_read_or_refused(folder, content):
    try:
        assert isinstance(load(folder, content), fwi.Case)
    except fwi.InputError as error:
        assert "case.toml" in str(error)


@given(st.binary(max_size=60), st.integers(0, len(TEXT)), st.integers(0, 9))
def test_any_damage_is_read_or_refused(tmp_path_factory, junk, place, lost):
    raw = TEXT.encode()
    assert_read_or_refused(tmp_path_factory.getbasetemp(), raw[:place] + junk + raw[place + lost :])


VALUES = st.recursive(
    st.one_of(st.floats(), st.integers(), st.booleans(), st.text(max_size=6), st.just("3 mm")),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=2)
    ),
    max_leaves=6,
)


@pytest.mark.parametrize("table", ["specimen", "array", "mesh", "data", "inversion", "solver"])
@given(st.data(), VALUES)
def test_any_value_for_any_key_is_read_or_refused(table, data, value):
    case = fwi.sample_case("circle")
    key = data.draw(st.sampled_from(sorted(type(getattr(case, table)).model_fields)))
    try:
        assert np.isfinite(case.updated(**{table: {key: value}}).specimen.box).all()
    except fwi.InputError as error:
        assert "circle.toml" in str(error)


@pytest.mark.parametrize(
    ("table", "key", "text", "meant"),
    [
        ("pulse", "cycles", "2 cycles", 2),
        ("pulse", "frequency", "10³ kHz", 1e6),
        ("pulse", "frequency", "2.5 × 10⁶ Hz", 2.5e6),
        ("pulse", "frequency", "5 Mcycles/s", 5e6),
        ("pulse", "frequency", "6283.185307179586 rad/s", 1000),
        ("time", "duration", "5·10⁻⁵ s", 5e-5),
        ("reference", "noise", "5 %", 0.05),
        ("mesh", "cell_size", "20 mil", 0.000508),
        ("specimen", "density", "2.7 g/cm³", 2700),
        ("solver", "memory", "2 GiB", 2**31),
    ],
)
def test_a_unit_gives_what_an_engineer_means(table, key, text, meant):
    assert getattr(getattr(fwi.Case(**{table: {key: text}}), table), key) == pytest.approx(meant)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("-40 dB", ""),
        ("2 rad", ""),
        ("1 byte", ""),
        ("5 %", "degree"),
        ("20 mil", "degree"),
        ("3 turn", "byte"),
        ("2 mm/rad", "m"),
        ("2³ mm", "m"),
    ],
)
def test_a_unit_of_another_kind_is_refused(text, unit):
    with pytest.raises(ValueError, match="is not right"):
        to_si(text, unit, "right")


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("time,force", lambda t, f: f"{t:.2E},{f:.6f}"),
        ("Zeit;Kraft", lambda t, f: f"{t:.9f};{f:.6f}".replace(".", ",")),
        ("t,f", lambda t, f: f'"{t:.9f}","{f:.6f}"'.replace(".", ",")),
        ("5 MHz probe pulse,\ntime,force", lambda t, f: f"{t:.9f},{f:.6f},"),
        ("2026\ntime (us),force (N)", lambda t, f: f"{1e6 * t:.3f},{f:.6f}"),
        ("# Time [ns]\tForce", lambda t, f: f"{1e9 * t:.0f}\t{f:.6f}"),
    ],
)
def test_a_pulse_as_spreadsheets_save_it(tmp_path, heading, row):
    forces = np.sin(np.arange(161) / 7)
    lines = [heading, *(row(2.5e-8 * n, force) for n, force in enumerate(forces))]
    (tmp_path / "pulse.csv").write_text("\r\n".join(lines))
    pulse = read_wavelet(tmp_path / "pulse.csv")
    assert pulse.times == pytest.approx(2.5e-8 * np.arange(161), abs=1e-9)
    assert pulse.samples == pytest.approx(forces, abs=1e-6)


def test_a_pulse_with_a_gap_or_in_an_unnamed_unit_is_refused(tmp_path):
    path = tmp_path / "pulse.csv"
    path.write_text("0,0\n1,1\n3,-1\n4,0")
    with pytest.raises(fwi.InputError, match=r"pulse\.csv: .*evenly"):
        read_wavelet(path)
    path.write_text("0,0\n1,1\n2,-1\n3,0")
    with pytest.raises(fwi.InputError, match=r"pulse\.file"):
        fwi.simulate(fwi.sample_case("circle").updated(pulse={"frequency": None, "file": path}))
