"""`truend verify` for spark-submit."""

from truend_spark.cli.main import submit

if __name__ == "__main__":
    submit("verify")
