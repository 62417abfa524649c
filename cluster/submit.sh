#!/bin/sh
# spark-submit to the cluster that master.sh runs. Usage: submit.sh [OPTION...] jobs/NAME.py [FLAG...]
. "$(dirname "$0")/environment.sh"
exec "$SPARK_HOME/bin/spark-submit" --master "$TRUEND_MASTER" \
    --properties-file "$TRUEND_ROOT/conf/spark-defaults.conf" \
    --driver-java-options "-Dlog4j2.configurationFile=$TRUEND_ROOT/conf/log4j2.properties" \
    --conf spark.driver.host="$TRUEND_HOST" --conf spark.sql.shuffle.partitions=4 "$@"
