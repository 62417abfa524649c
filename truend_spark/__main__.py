from truend_spark.cli.main import main

main()
