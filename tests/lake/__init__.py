"""Apache Spark with the jars of Delta, Iceberg, S3 and MySQL, and on Hadoop. Most cases share a session."""
