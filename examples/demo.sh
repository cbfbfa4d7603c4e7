#!/bin/sh
# What `make demo` runs, from the top of the source folder. Usage: demo.sh OUTPUT_FOLDER
set -eu
out=$1
mkdir -p "$out"
show() { printf '\n$ %s\n' "$*"; "$@"; }

echo "1. Stored states: a series of slow and fast waves whose right answer is known."
show dfitool weights -n testdata/fort.4
show dfitool filter -n testdata/fort.4 testdata/analysis_run.nc -O -o "$out/filtered.nc"
show dfitool idfi -n testdata/fort.4 --analysis-run testdata/analysis_run.nc \
    --guess-run testdata/guess_run.nc --guess testdata/guess.nc -O -o "$out/incremental.nc"
echo
python examples/wave_report.py "$out/filtered.nc" "$out/incremental.nc"
show dfitool filter -n testdata/fa/fort.4 testdata/fa -O -o "$out/ICMSHTESTINIT"

printf '\n2. A whole initialisation of a noisy analysis, with the built-in model.\n'
cd "$out"
show dfitool example increment . -O
show dfitool run -n fort.4 analysis.nc -O -o dfi.nc
show dfitool run -n fort.4 analysis.nc --guess guess.nc -O -o idfi.nc
for start in analysis dfi idfi guess; do
    show dfitool forecast -n fort.4 $start.nc --steps 36 -O -o from_$start.nc
done
show dfitool noise from_analysis.nc --label analysis --compare DFI=from_dfi.nc \
    --compare IDFI=from_idfi.nc --compare guess=from_guess.nc -v z -O --plot noise.png
printf '\nThe picture of the noise before and after is %s/noise.png.\n' "$out"
