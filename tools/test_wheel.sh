#!/bin/sh
# Build the wheel with the environment named by the argument, install it in a new one outside
# the checkout, and run the main job there.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$1/bin/pip" wheel --quiet --disable-pip-version-check --no-deps --wheel-dir "$work" .
"$1/bin/python" -m venv "$work/env"
cd "$work"
env/bin/pip install --quiet --disable-pip-version-check --no-compile ./*.whl
env/bin/dolfinx-fwi init --sample circle -o case.toml
sed -i 's/^elements = .*/elements = 16/; s/^cell_size = .*/cell_size = "0.7 mm"/' case.toml
env/bin/mpirun -n 2 env/bin/dolfinx-fwi simulate case.toml -o data.mfmc
env/bin/mpirun -n 2 env/bin/dolfinx-fwi invert case.toml --data data.mfmc -o out --iterations 8
grep -q "function drawSection" out/report.html
grep -q '"centroid"' out/summary.json
