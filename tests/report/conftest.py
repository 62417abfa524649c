import pandas as pd
import pytest

from tests.browser import opened
from tests.report.review_page import ACCOUNTS, FLAGS, loan


@pytest.fixture(scope="module")
def folder(truend, tmp_path_factory):
    """Two results of one panel, with one run id, which are reviewed with one list."""
    folder = tmp_path_factory.mktemp("page")
    rows = [
        *loan("card", [900, 0, 0, 0, 0, 0, 0, 0], paid=[1, 4], bought=[4]),
        *loan("big", [25e9, 12e9, -3e8, 7, 7, 7], lost=[5]),
        *loan("gap", [900, 800, 0, 0, 0, None, 0, 0, 0], absent=[2, 3]),
        *loan("long", [9000] * 20 + [0] * 70, paid=[80], bought=[80]),
    ]
    pd.DataFrame(rows).to_csv(folder / "in.csv", index=False)
    (folder / "list.csv").write_text("\n".join(["account", *ACCOUNTS]))
    (folder / "ov.csv").write_text("account,true_end,note\nbig,2010-06,<b>asked the branch\n")
    overridden = ["--threshold", 10, "--overrides", folder / "ov.csv"]
    for name, how in (("march", ["--rule", "dormancy"]), ("april", overridden)):
        truend("clean", folder / "in.csv", *FLAGS, *how, "--run-id", "monthly", "--output", folder / name)
        truend(
            "review", folder / name, "--accounts", folder / "list.csv", "--output", folder / f"{name}-check"
        )
    return folder


@pytest.fixture
def page(folder):
    with opened(folder / "march-check" / "review.html", has_touch=True) as page:
        yield page
