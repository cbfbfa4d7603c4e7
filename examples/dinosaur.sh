#!/bin/sh
# Initialise a global state with the dinosaur model, and compare the noise before and after.
# Usage: dinosaur.sh PYTHON_WITH_DINOSAUR ANALYSIS.nc OUTPUT_FOLDER
set -eu
python=$1 analysis=$2 out=$3
adapter=$(dirname "$0")/dinosaur_model.py
mkdir -p "$out"

dfitool run "$analysis" -O -o "$out/initialised.nc" \
    --set NEDFI=7 --set NSTDFI=9 --set TSTEP=600 --set TAUS=10800 \
    --model "'$python' '$adapter' {input} {output} {dt} {steps} {every}"

"$python" "$adapter" "$analysis" "$out/uninitialised.nc" 600 18
"$python" "$adapter" "$out/initialised.nc" "$out/forecast.nc" 600 18
dfitool noise "$out/uninitialised.nc" --compare DFI="$out/forecast.nc" -v z -O --plot "$out/noise.png"
