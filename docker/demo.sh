#!/bin/sh
# Run a demo of the toolbox, and inspect a simulated scan along a weld.
set -eu
mpirun -n "${RANKS:-2}" python /opt/source/demos/immersed_poisson.py
mpirun -n "${RANKS:-2}" python /opt/source/demos/scanned_weld.py -o scanned_weld
