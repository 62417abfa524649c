"""The export that docs/first-job.md starts from: a simulated book under a bank's own names."""

import pandas as pd

from truend_spark.simulate import simulate, true_ends


def write_export(spark, path):
    names = {
        "account_id": "Contract No",
        "period": "Stmt Date",
        "balance": "Ledger Bal",
        "receipt": "Amount Paid",
    }
    book = simulate(spark, 1500, 1)
    status = "CASE WHEN write_off = 1 THEN 'W/O' WHEN settlement = 1 THEN 'PAID' ELSE 'OPEN' END AS Status"
    rows = book.selectExpr(*names, status).orderBy("account_id", "period").toPandas()
    rows["period"] = rows["period"].map("{:%d/%m/%Y}".format)
    rows.rename(columns=names).to_csv(path, index=False, sep=";", decimal=",")


def decide(spark, blank, path):
    """Fill in an ends file as a person who knows the truth would."""
    truth = dict(true_ends(simulate(spark, 1500, 1)).collect())
    ends = pd.read_csv(blank)
    ends.assign(true_end=ends["account"].map(truth)).to_csv(path, index=False)
