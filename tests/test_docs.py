import json
import re
import shlex
import shutil
import subprocess

import pandas as pd
import pytest

from scripts import findings_page, settings_page
from tests.conftest import ROOT
from tests.literal_dormancy import tail_length
from tests.rules.test_dormancy import marked_loan
from tests.walkthrough import decide, write_export
from truend_spark import Config, example_panel
from truend_spark.cli.main import truend as command_line

PAGES = {page: page.read_text() for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


@pytest.mark.parametrize(("name", "script"), [("settings.md", settings_page), ("findings.md", findings_page)])
def test_a_generated_page_is_what_make_docs_writes(name, script):
    assert PAGES[ROOT / "docs" / name] == "\n".join([*script.lines(), ""])


@pytest.mark.embedded
def test_the_notebook_runs(tmp_path):
    notebook = pytest.importorskip("nbformat").read(ROOT / "docs" / "first-try.ipynb", 4)
    pytest.importorskip("nbclient").execute(notebook, cwd=str(tmp_path))
    _, profile, summary, chart, _, score = (
        cell.outputs[-1].data for cell in notebook.cells if cell.cell_type == "code"
    )
    assert ("image/svg" in summary["text/html"], "image/svg+xml" in chart) == (True, True)
    assert "Write-off accounts" in profile["text/html"]
    assert float(re.search(r"Ends exact +([0-9.]+)%", score["text/plain"])[1]) > 98


def test_the_examples_of_the_dormancy_rule_end_where_the_page_says():
    limits = {"immaterial": 0.05, "fee": 10, "accrual": 0.02, "residue": 150, "patience": 3, "comebacks": 2}
    text = PAGES[ROOT / "docs" / "dormancy.md"] + (ROOT / "tests" / "literal_dormancy.md").read_text()
    examples = re.findall(r"`([0-9][^`]* [^`]*\][^`]*|[0-9]+\] [^`]*)`", text)
    assert len(examples) >= 40
    for example in examples:
        rows, length = marked_loan(example)
        habits = {"receipt": {}} | ({"drawings": {}} if "d" in example else {})
        assert tail_length(rows, limits | {"charges": [450]}, habits) == length, example


def test_every_flag_that_the_docs_quote_exists():
    flags = [flag for command in command_line.commands.values() for flag in command.params]
    known = {name for flag in flags for name in (*flag.opts, *flag.secondary_opts)}
    quoted = {name for text in PAGES.values() for name in re.findall(r"`(--[a-z-]+)", text)}
    assert quoted - known <= {"--files", "--no-deps", "--help", "--packages", "--jars"}


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), (page.name, path)
            headings = re.findall(r"(?m)^#+ (.*)", re.sub(r"[.,()'`\[\]]", "", PAGES.get(target, "").lower()))
            assert not anchor or anchor in [each.replace(" ", "-") for each in headings], anchor


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)\)", PAGES[ROOT / "README.md"]))
    assert listed == {page.name for page in PAGES} - {"README.md"}


@pytest.mark.embedded
@pytest.mark.parametrize("rule", ["threshold", "dormancy"])
def test_the_readmes_commands_clean_its_loan_as_it_shows(truend, tmp_path, monkeypatch, rule):
    monkeypatch.chdir(tmp_path)
    readme = PAGES[ROOT / "README.md"]
    lines = [line.split() for line in re.findall(r"(?m)^2019-.*", readme)]
    loan = pd.DataFrame([line[:3] for line in lines], columns=["period", "balance", "write_off"])
    book = example_panel()[["account_id", "period", "balance", "write_off", "receipt"]]
    book["period"] = book["period"].astype(str).str[:7]
    pd.concat([book, loan.assign(account_id=0, receipt=0)]).to_csv("loans.csv", index=False)
    for command in re.findall(r"(?m)^truend (.*)", readme):
        truend(*shlex.split(command), "--rule", rule)
    cleaned = pd.read_parquet("result/cleaned").query("account_id == '0'").sort_values("period")
    shown = [[line[0], *line[3:5]] for line in lines if line[3] != "removed"]
    assert cleaned[list(loan)].values.tolist() == shown


def test_the_example_settings_load_with_every_option_turned_on(tmp_path):
    text = (ROOT / "conf" / "example.toml").read_text()
    (tmp_path / "all.toml").write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", text))
    assert Config.load(tmp_path / "all.toml").method.thresholds == "auto"


@pytest.mark.embedded
@pytest.mark.once
def test_the_demo_and_the_examples_that_read_its_panel(spark, truend, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "conf", tmp_path / "conf")
    monkeypatch.chdir(tmp_path)
    demo = subprocess.run(["make", "-n", "demo"], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    smaller = demo.replace(".venv/bin/", "").replace("10000", "600").replace("2000", "300")
    text = "\n".join([smaller, *PAGES.values()]).replace("\\\n", "")
    commands = re.findall(r"(?m)^truend (.* out/demo.*)", text)
    assert len(commands) >= 8
    for command in commands:
        truend(*shlex.split(command))
    assert {"stability", "impact"} <= json.loads((tmp_path / "out/demo/manifest.json").read_text()).keys()

    past = json.loads((tmp_path / "out/came-back/manifest.json").read_text())
    assert past["old"]["input"]["last_period"] < past["new"]["input"]["last_period"]
    assert (past["old"]["counts"]["treated_accounts"] > 0, past["policies_differ_in"]) == (True, [])

    names = {}
    exec("".join(re.findall(r"(?s)```python\n(.*?)```", PAGES[ROOT / "docs" / "modelling.md"])), names)
    manifest = json.loads((tmp_path / "out/demo/manifest.json").read_text())
    assert names["model"].event_observed.sum() == pd.read_parquet("out/demo/cleaned")["write_off"].sum()
    assert names["lost"]["loss_rate"].mean() == pytest.approx(manifest["impact"]["loss_rate_mean"]["after"])
    assert names["by_hand"] == pytest.approx(names["spell"]["loss_rate"])

    (example,) = re.findall(r"(?s)```python\n(.*?)```", PAGES[ROOT / "docs" / "python.md"])
    names = {"spark": spark}
    exec(example.replace('parquet("out', f'parquet("{tmp_path}/out'), names)
    assert spark.read.parquet(f"{tmp_path}/out/cleaned").count() < names["panel"].count()


@pytest.mark.embedded
def test_the_first_job_prints_what_its_page_shows(spark, truend, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_export(spark, "loans.csv")
    blocks = re.findall(r"(?s)```(\w+)\n(.*?)```", PAGES[ROOT / "docs" / "first-job.md"])
    assert (tmp_path / "loans.csv").read_text().startswith(blocks[0][1])
    assert len(blocks) == 8
    for kind, block in blocks[1:]:
        if kind == "toml":
            draft = (tmp_path / "settings.toml").read_text()
            assert block in draft
            (tmp_path / "settings.toml").write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", draft))
        for command, *shown in (each.splitlines() for each in block.split("$ truend ")[1:]):
            if command.startswith("score"):
                decide(spark, "check/ends.csv", "ends-first.csv")
            outcome = truend(*shlex.split(command), status=2 * shown[0].startswith("Error"))
            assert set(shown) <= set((outcome.out + outcome.err).splitlines()), outcome.out


@pytest.mark.embedded
def test_the_page_on_public_tapes_prints_what_it_shows(truend, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"(?s)```(\w+)\n(.*?)```", PAGES[ROOT / "docs" / "public-tapes.md"]), {}
    exec((ROOT / "examples" / "filing.py").read_text(), names)
    for kind, block in blocks:
        if kind == "python":
            exec(block, names)
        elif kind == "text":
            assert capsys.readouterr().out == block
        else:
            command, *shown = block.removeprefix("$ truend ").splitlines()
            outcome = truend(*shlex.split(command))
            assert set(shown) <= set(outcome.out.splitlines()), outcome.out
            assert "Warning" not in outcome.err
    assert f"or {blocks[2][1].split()[-1]} by exposure, over 30 spells" in blocks[0][1]

    # The ten loans of its last paragraph.
    outcomes = {"outcome": [*["closed"] * 8, "written_off", "open"], "months": [*[3] * 8, 6, 9]}
    pd.DataFrame(outcomes).assign(entry_age=1, event=[*[3] * 8, 6, None], ending=None).to_parquet("ten")
    exec(blocks[3][1].replace("filing/loans", "ten"), names)
    assert names["lost"] == pytest.approx(0.1)
