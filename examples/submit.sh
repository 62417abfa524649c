# Commands to copy from, for Delta, Iceberg, S3 and MySQL. The jars are for Spark 4.3, and Iceberg's for 4.1.
# A store other than AWS also needs spark.hadoop.fs.s3a.endpoint, and usually path.style.access.

spark-submit --packages io.delta:delta-spark_4.3_2.13:4.5.0 \
    --conf spark.sql.extensions=io.delta.sql.DeltaSparkSessionExtension \
    --conf spark.sql.catalog.spark_catalog=org.apache.spark.sql.delta.catalog.DeltaCatalog \
    jobs/clean.py /data/loans --config settings.toml --policy policy.json \
    --format delta --output /data/result --output-table /data/cleaned

spark-submit --packages org.apache.iceberg:iceberg-spark-runtime-4.1_2.13:1.12.0 \
    --conf spark.sql.catalog.lake=org.apache.iceberg.spark.SparkCatalog \
    --conf spark.sql.catalog.lake.type=hadoop --conf spark.sql.catalog.lake.warehouse=/data/lake \
    jobs/clean.py table:lake.risk.loans --config settings.toml --policy policy.json \
    --output /data/result --output-table lake.risk.cleaned

spark-submit --packages org.apache.hadoop:hadoop-aws:3.5.0 \
    jobs/clean.py s3a://risk/loans --config s3a://risk/settings.toml --policy s3a://risk/policy.json \
    --output s3a://risk/result

spark-submit --packages com.mysql:mysql-connector-j:26.10.0 \
    jobs/clean.py "jdbc:mysql://warehouse/risk?user=truend" --table loans --config settings.toml --policy policy.json \
    --output /data/result --table-url "jdbc:mysql://warehouse/risk?user=truend" --output-table cleaned
