"""The `settings.toml` of a result, with which `truend clean --policy` repeats its run."""

from truend_spark.cleaning.run import Run
from truend_spark.config import ITS_FOLDER, Config, settings_by_key, settings_to_store
from truend_spark.panel.draft import settled_guesses, toml_section
from truend_spark.rules.amounts.readings import GUESS
from truend_spark.secrets import without_hidden

OVERRIDES = "overrides.csv"
_LEFT_OUT = ("output.table", "output.table_url", "output.table_options", "output.overwrite")
"""A repeat must replace nothing."""


def settings_file(run: Run) -> bytes:
    config, guesses = run.job.config, run.guesses
    settings = settings_by_key(Config(**settings_to_store(config))) | settled_guesses(guesses)
    settings[GUESS] = config.columns.amount | guesses.get(GUESS, {})
    settings["cleaning.overrides"] = f"{ITS_FOLDER}/{OVERRIDES}" if run.ends_file else None
    if not run.job.policy:  # A new policy has the price index. An approved one may lack its latest months.
        settings |= {"method.price_index": None, "method.base_month": None}
    # These do not change a row. A hidden option of the reader may, so it stays, and must be given again.
    settings |= {key: without_hidden(settings[key]) for key in ("spark.conf", "output.options")}
    settings |= dict.fromkeys(_LEFT_OUT)
    lines = [
        "# To repeat this run: truend clean INPUT --config settings.toml --policy policy.json --output NEW"
    ]
    lines.append(f"format_version = {config.format_version}")
    for section in dict.fromkeys(key.partition(".")[0] for key in settings):
        lines += toml_section(section, settings)
    return "\n".join([*lines, ""]).encode()
