"""A made-up filing in the SEC's layout for auto loans, with the habits of real ones."""

import random

import pandas as pd


def loan_facts(draw, loan):
    return {
        "assetTypeNumber": "TRUST2023A",
        "assetNumber": 21_000_000 + 17 * loan,
        "originationDate": f"{draw.randint(1, 12):02}/2022",
        "originalLoanAmount": round(draw.uniform(15_000, 40_000), 2),
        "originalLoanTerm": 72,
        "underwritingIndicator": "true",
        "gracePeriodNumber": draw.randint(0, 4),
        "vehicleModelYear": draw.randint(2015, 2022),
        "obligorCreditScore": draw.randint(500, 800),
        "coObligorIndicator": draw.choice(["true", "false"]),
        "obligorGeographicLocation": draw.choice(["CO", "FL", "LA", "NC"]),
        "servicingFeePercentage": 0.03,
    }


def history(draw, loan, months, is_blank_after):
    """A closed loan stays in the filing. Its days past due go on, and its recoveries come late."""
    facts, code = loan_facts(draw, loan), draw.choice(["", "", "", "1", "1", "1", "3", "4", "4"])
    closes = draw.randint(3, len(months) - 2) if code else len(months)
    missed_from = closes - draw.choice([0, 1, 2, 4, 5]) if code == "4" else draw.choice([4, *[99] * 20])
    owed, rate = facts["originalLoanAmount"] * 0.8, round(draw.uniform(0.05, 0.25), 4)
    instalment, charged_off, recovers = round(owed / 40, 2), 0, closes + draw.randint(1, 3)
    for t, month in enumerate(months):
        is_late, is_over, opening = (
            t >= missed_from and (code == "4" or t < min(9, closes)),
            t >= closes,
            owed,
        )
        interest = 0 if is_late or t > closes else round(owed * rate / 12, 2)
        principal = 0 if is_late or is_over else instalment - interest
        principal = owed - draw.choice([0, 0.4]) if t == closes and code == "1" else principal
        charged_off = owed - principal if t == closes and code != "3" else charged_off
        owed = 0 if is_over else round(owed - principal, 2)
        recovered = round(0.4 * charged_off, 2) if code == "4" and t == recovers else None
        yield facts | {
            "reportingPeriodBeginningDate": month.strftime("%m-01-%Y"),
            "reportingPeriodEndingDate": month.strftime("%m-%d-%Y"),
            "remainingTermToMaturityNumber": 0 if is_over else 60 - t,
            "reportingPeriodBeginningLoanBalanceAmount": opening,
            "nextReportingPeriodPaymentAmountDue": round(instalment * (1 + is_late * (t - missed_from)), 2),
            "reportingPeriodInterestRatePercentage": 0 if t > closes else rate,
            "otherAssessedUncollectedServicerFeeAmount": 15 * is_late * (t - missed_from),
            "reportingPeriodActualEndBalanceAmount": None if t > closes and is_blank_after else owed,
            "totalActualAmountPaid": None if t > closes else round(principal + interest, 2),
            "actualInterestCollectedAmount": interest,
            "actualPrincipalCollectedAmount": round(principal, 2),
            "actualOtherCollectedAmount": 25 * (t == closes + 1 and loan % 4 == 0),
            "zeroBalanceEffectiveDate": months[closes].strftime("%m/%Y") if is_over else None,
            "zeroBalanceCode": code if is_over else None,
            "currentDelinquencyStatus": is_late * (30 * (t - missed_from) + 10 + loan % 9),
            "repurchaseAmount": opening if t == closes and code == "3" else None,
            "chargedoffPrincipalAmount": round(charged_off, 2),
            "recoveredAmount": recovered,
            "repossessedIndicator": str(code == "4" and t >= closes - 1 + loan % 3).lower(),
            "repossessedProceedsAmount": recovered and round(recovered - 350, 2),
        }


def full_filing(seed=0, loans=300, is_blank_after=True):
    draw, months = random.Random(seed), pd.period_range("2023-01", periods=16, freq="M")
    return pd.DataFrame(row for loan in range(loans) for row in history(draw, loan, months, is_blank_after))
