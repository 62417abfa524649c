"""Four loans for the review page, and what a person does on it."""

import io

import pandas as pd

FLAGS = ["--receipt", "paid", "--activity", "purchases_in_the_month", "--write-off", "lost", "--scope", "all"]
MONTHS = [str(month) for month in pd.period_range("2010-01", periods=90, freq="M")]
ACCOUNTS = ["card", "big", "gap", "long"]


def loan(account, balances, paid=(), bought=(), lost=(), absent=()):
    return [
        {
            "account": account,
            "month": MONTHS[at],
            "balance": balance,
            "paid": 1234.5 * (at in paid),
            "purchases_in_the_month": 1234.5 * (at in bought),
            "lost": int(at in lost),
        }
        for at, balance in enumerate(balances)
        if at not in absent
    ]


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def saved(page, path=None):
    """Save, and return the end of each loan that has one."""
    with page.expect_download() as download:
        page.click("#save")
    content = download.value.path().read_bytes()
    if path:
        path.write_bytes(content)
    lines = pd.read_csv(io.BytesIO(content), dtype=str).drop_duplicates("account").set_index("account")
    return dict(lines["true_end"].dropna().str.removeprefix("'"))


def load(page, *paths):
    with page.expect_file_chooser() as chooser:
        page.click("#load")
    chooser.value.set_files(paths)
    page.wait_for_selector(f"#said:has-text('{paths[-1].name}')")
    return page.inner_text("#said")


def green(page):
    return page.inner_text(".end td")
