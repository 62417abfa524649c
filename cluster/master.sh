#!/bin/sh
# A standalone master, in the foreground.
. "$(dirname "$0")/environment.sh"
export SPARK_MASTER_OPTS="-Dspark.master.rest.enabled=false"
exec "$SPARK_HOME/bin/spark-class" org.apache.spark.deploy.master.Master \
    --host "$TRUEND_HOST" --port "${TRUEND_MASTER##*:}" --webui-port "${TRUEND_UI_PORT:-8080}"
