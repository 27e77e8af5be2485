#!/bin/sh
# Inspect a simulated cracked plate, in the working folder. An earlier result there stops the run.
set -eu
dolfinx-fwi init --sample crack -o crack.toml
mpirun -n "${RANKS:-2}" dolfinx-fwi simulate crack.toml -o crack.mfmc
mpirun -n "${RANKS:-2}" dolfinx-fwi inspect crack.mfmc --thickness "18 mm" -o crack
