# The examples of README.md as released in version 0.1.0. Never edit this file.
import dolfinx_fwi as fwi

case = fwi.Case(
    specimen={"size": ["50 mm", "30 mm"], "wave_speed": 6000},
    array={"elements": 16, "pitch": "2.5 mm"},
    pulse={"frequency": "500 kHz"},
    inversion={"iterations": 15},
    truth=[fwi.Circle(center=["28 mm", "14 mm"], radius="2 mm")],
)
capture = fwi.simulate(case)  # or fwi.read_capture("scan.mfmc")
result = fwi.invert(case, capture)
fwi.write_report(result, "out/first", truth=case.truth, overwrite=True)
print(result.defects)
