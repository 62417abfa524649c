# Sourced by the scripts beside it. TRUEND_HOST is the address of this machine or container.
set -eu
TRUEND_ROOT=$(cd "$(dirname "$0")/.." && pwd)
TRUEND_HOST=${TRUEND_HOST:-127.0.0.1}
TRUEND_MASTER=${TRUEND_MASTER:-spark://127.0.0.1:7077}
export PYSPARK_DRIVER_PYTHON="${PYSPARK_DRIVER_PYTHON:-$TRUEND_ROOT/.venv/bin/python}"
export PYSPARK_PYTHON="${PYSPARK_PYTHON:-$TRUEND_ROOT/.venv-worker/bin/python}"
export SPARK_HOME="${SPARK_HOME:-$("$PYSPARK_DRIVER_PYTHON" -c 'import pyspark; print(pyspark.__path__[0])')}"
export SPARK_LOCAL_IP="$TRUEND_HOST"
