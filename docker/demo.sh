#!/bin/sh
# The circle case, into the working folder. Earlier results there are kept: the run then stops.
set -eu
case=/opt/source/dolfinx_fwi/case/samples/circle.toml
mpirun -n "${RANKS:-2}" dolfinx-fwi simulate "$case" -o circle.mfmc
mpirun -n "${RANKS:-2}" dolfinx-fwi invert "$case" --data circle.mfmc -o circle
