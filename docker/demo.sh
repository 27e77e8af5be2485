#!/bin/sh
# Inspect a simulated scan along a weld, into the folder scanned_weld.
set -eu
mpirun -n "${RANKS:-2}" python /opt/source/demos/scanned_weld.py -o scanned_weld
