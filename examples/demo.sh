#!/bin/sh
# What `make demo` runs, from the top of the source folder. Usage: demo.sh OUTPUT_FOLDER
set -eu
out=$1
mkdir -p "$out"
show() { echo "\$ $*"; "$@" -q -O; }

echo "1. Stored states: a series of slow and fast waves whose right answer is known."
show dfitool weights -n testdata/fort.4 | sed -n '1p; /filter:/,/^Ripple/p'
show dfitool filter -n testdata/fort.4 testdata/analysis_run.nc -o "$out/filtered.nc"
show dfitool idfi -n testdata/fort.4 --analysis-run testdata/analysis_run.nc \
    --guess-run testdata/guess_run.nc --guess testdata/guess.nc -o "$out/incremental.nc"
python examples/wave_report.py "$out/filtered.nc" "$out/incremental.nc"
show dfitool filter -n testdata/fa/fort.4 testdata/fa -o "$out/ICMSHTESTINIT"

printf '\n2. A whole initialisation of a noisy analysis, with the built-in model.\n'
cd "$out"
show dfitool example increment .
show dfitool run -n fort.4 analysis.nc -o dfi.nc
show dfitool run -n fort.4 analysis.nc --guess guess.nc -o idfi.nc
for start in analysis dfi idfi guess; do
    show dfitool forecast -n fort.4 $start.nc --steps 36 -o from_$start.nc
done
show dfitool noise from_analysis.nc --label analysis --compare DFI=from_dfi.nc \
    --compare IDFI=from_idfi.nc --compare guess=from_guess.nc -v z --plot noise.png >noise.txt
sed '/^$/q' noise.txt
echo "The picture of the noise before and after is $out/noise.png."
