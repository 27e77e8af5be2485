#!/bin/sh
# Build the wheel with the environment named by the argument, and install it in a new one outside
# the checkout. Run a demo of the toolbox, an inversion and an inspection there. Then install the
# last commit from its git URL in the wheel's place, and run the demo and the inspection again.
set -eu
checkout=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

install() {
    env/bin/pip install --quiet --disable-pip-version-check --no-compile "$@"
}

on_two_ranks() {
    env/bin/mpirun -n 2 "$@"
}

demo_and_inspection() {
    rm -rf out crack
    on_two_ranks env/bin/python immersed_poisson.py
    test -s out/immersed_poisson.png
    on_two_ranks env/bin/dolfinx-fwi inspect crack.mfmc --thickness "18 mm" -o crack
    grep -q '"kind": "crack"' crack/summary.json
    test -s crack/report.pdf
}

"$1/bin/pip" wheel --quiet --disable-pip-version-check --no-deps --wheel-dir "$work" .
"$1/bin/python" -m venv "$work/env"
cp demos/immersed_poisson.py "$work"
cd "$work"
install ./*.whl
env/bin/dolfinx-fwi init --sample crack -o crack.toml
on_two_ranks env/bin/dolfinx-fwi simulate crack.toml -o crack.mfmc
demo_and_inspection

env/bin/dolfinx-fwi init --sample circle -o case.toml
sed -i 's/^elements = .*/elements = 16/; s/^cell_size = .*/cell_size = "0.7 mm"/' case.toml
on_two_ranks env/bin/dolfinx-fwi simulate case.toml -o data.mfmc
on_two_ranks env/bin/dolfinx-fwi invert case.toml --data data.mfmc -o circle --iterations 8
grep -q "function drawSection" circle/report.html
grep -q '"centroid"' circle/summary.json

if [ -e "$checkout/.git" ]; then
    install --no-deps --force-reinstall "git+file://$checkout"
    demo_and_inspection
fi
