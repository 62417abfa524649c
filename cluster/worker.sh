#!/bin/sh
# A standalone worker with one core, in the foreground. Usage: worker.sh WORK_DIR
. "$(dirname "$0")/environment.sh"
exec "$SPARK_HOME/bin/spark-class" org.apache.spark.deploy.worker.Worker \
    --host "$TRUEND_HOST" --webui-port 0 --cores 1 --memory 2g --work-dir "$1" "$TRUEND_MASTER"
