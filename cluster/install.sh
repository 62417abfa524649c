#!/bin/sh
# Install the project without pyspark, which a cluster brings itself. Usage: install.sh PYTHON PACKAGE
set -eu
"$1" -m pip install --quiet --no-deps "$2"
"$1" -I -c '
from importlib.metadata import requires
print(*(r for r in requires("truend-spark") if "extra ==" not in r and not r.startswith("pyspark")), sep="\n")
' | "$1" -m pip install --quiet --no-warn-conflicts --requirement /dev/stdin
