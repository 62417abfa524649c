"""Write filing.csv, the made-up SEC filing of docs/public-tapes.md.

Of its 200 loans, 30 are charged off, and half of those before they are 90 days late. Each recovers 45% two
months later. Another 100 are prepaid, with a few cents charged off.
"""

import pandas as pd

rows = []
for loan in range(200):
    is_lost, owed, late = loan < 30, 9_000.0 + 41 * loan, 0
    closes = 7 + loan % 9 if loan < 130 else 99
    for t, month in enumerate(pd.period_range("2023-01", periods=18, freq="M")):
        late += 30 * (is_lost and closes - (5 if loan % 2 else 2) < t <= closes)
        paid = 0 if late or t > closes else owed - 0.4 if t == closes else 250 + loan
        owed -= paid
        rows.append(
            {
                "assetNumber": loan,
                "reportingPeriodEndingDate": month.strftime("%m-%d-%Y"),
                "reportingPeriodActualEndBalanceAmount": owed if t < closes else 0 if t == closes else None,
                "totalActualAmountPaid": round(paid, 2),
                "currentDelinquencyStatus": late,
                "zeroBalanceCode": "" if t < closes else "4" if is_lost else "1",
                "chargedoffPrincipalAmount": round(owed, 2) * (t == closes),
                "recoveredAmount": round(0.45 * owed, 2) * (is_lost and t == closes + 2),
                "reportingPeriodInterestRatePercentage": 0.09,
                "obligorCreditScore": 560 + loan,
            }
        )
pd.DataFrame(rows).to_csv("filing.csv", index=False)
