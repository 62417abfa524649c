#!/bin/sh
# A master and two workers, until this script is stopped. Usage: up.sh WORK_DIR
set -eu
here=$(dirname "$0")
"$here/master.sh" &
started=$!
for worker in 1 2; do
    "$here/worker.sh" "$1/worker-$worker" &
    started="$started $!"
done
trap 'kill $started; wait' INT TERM
wait
