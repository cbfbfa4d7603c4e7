#!/bin/sh
# Draw the pictures in the docs. Usage: pictures.sh OUTPUT_FOLDER
set -eu
mkdir -p "$1"
out=$(cd "$1" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

sh "$(dirname "$0")/demo.sh" "$scratch/demo" >/dev/null 2>&1
cp "$scratch/demo/noise.png" "$out/noise.png"

python "$(dirname "$0")/cycling.py" "$out/cycling.png" >/dev/null

cd "$scratch"
dfitool example increment case -q
dfitool forecast -n case/fort.4 case/analysis.nc --steps 72 -o raw.nc -q
dfitool tune -n case/fort.4 raw.nc -v z -O --plot "$out/tune.png" >/dev/null
dfitool example storm . -q
dfitool weights -n fort.4 -O --plot "$out/weights.png" >/dev/null
dfitool forecast -n fort.4 analysis.nc --steps 288 -o storm.nc -q
dfitool spectrum -n fort.4 storm.nc -v z -O --plot "$out/spectrum.png"
