#!/bin/sh
# Simulate a portfolio and clean it, on the cluster. Usage: demo.sh SHARED_DIR [ACCOUNTS]
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
"$root/cluster/submit.sh" "$root/jobs/simulate.py" \
    --accounts "${2:-10000}" --seed 1 --output "$1/panel" --overwrite
"$root/cluster/submit.sh" --files "$root/conf/example.toml" "$root/jobs/run.py" \
    "$1/panel" --config example.toml --output "$1/result" --overwrite
