import pytest

from tests.portfolios import small_panel
from truend_spark import Config, SettingsError
from truend_spark.config import overlay_settings, settings_to_store
from truend_spark.errors import number
from truend_spark.secrets import hide_secrets, with_secrets


def test_all_faults_are_reported_together_with_the_nearest_key():
    with pytest.raises(SettingsError) as failure:
        Config(method={"min_lenght": 2, "tau": 0, "scope": "all"}, colums={})
    assert sorted(str(failure.value).splitlines()) == [
        'Setting "method.tau": it should be greater than or equal to 1.',
        'Unknown setting "colums". Did you mean "columns"?',
        'Unknown setting "method.min_lenght". Did you mean "method.min_length"?',
        'Unknown setting "method.scope". Did you mean "cleaning.scope"?',
    ]


def test_flags_override_the_file_and_tables_of_options_merge():
    sections = {"method": {"tau": 3, "min_length": 2}, "spark": {"conf": {"a": 1}}}
    config = overlay_settings(
        sections, {"method.tau": "9", "method.thresholds": "25, 0,25", "spark.conf": {"b": "2"}}
    )
    assert (config.method.tau, config.method.min_length, config.method.thresholds) == (9, 2, (0, 25))
    assert config.spark.conf == {"a": "1", "b": "2"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_as_notepad_saves_it(tmp_path, encoding):
    (tmp_path / "a.toml").write_text('[columns]\r\nbalance = "Soldé"\r\n', encoding)
    assert Config.load(tmp_path / "a.toml").columns.balance == "Soldé"


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"format_version": 2}, "Upgrade"),
        ({"method": {"thresholds": [-1]}}, "method.thresholds"),
        ({"method": {"thresholds": "0,nan"}}, "method.thresholds"),
        ({"columns": {"status": "s"}}, "--status and --closed go together"),
        ({"input": {"encoding": "klingon"}}, "not an encoding"),
    ],
)
def test_a_wrong_setting_is_refused(sections, message):
    with pytest.raises(SettingsError, match=message):
        Config(**sections)


@pytest.mark.parametrize(
    "sections",
    [
        {"input": {"options": {"password": "hunter2"}}},
        {"spark": {"conf": {"spark.hadoop.fs.s3a.secret.key": "hunter2"}}},
        {"spark": {"remote": "sc://localhost:1/;token=hunter2"}},
        {"output": {"table": "t", "table_url": "jdbc:postgresql://localhost/db?user=a&password=hunter2"}},
        {"output": {"table": "t", "table_url": "jdbc:mysql://a:hunter2@localhost/db"}},
        {"output": {"table": "t", "table_url": "jdbc:oracle:thin:a/hunter2@localhost"}},
    ],
)
def test_a_password_in_the_settings_is_refused_without_being_shown(sections):
    with pytest.raises(SettingsError, match="environment") as failure:
        Config(**sections)
    assert "hunter2" not in str(failure.value)


def test_a_secret_from_the_environment_is_struck_from_messages(monkeypatch):
    with pytest.raises(SettingsError, match="BANK_KEY is not set"):
        with_secrets({"password": "env:BANK_KEY"})
    monkeypatch.setenv("BANK_KEY", "correct horse")
    assert with_secrets({"password": "env:BANK_KEY"}) == {"password": "correct horse"}
    assert hide_secrets("refused correct horse") == "refused ***"


def test_only_values_that_are_known_to_be_harmless_are_stored(truend, tmp_path):
    conf = {
        "fs.azure.account.key.my-bank.dfs.core.windows.net": "hunter2",
        "fs.azure.sas.box.bank": "hunter2",
    }
    output = {
        "table": "t",
        "table_url": "jdbc:teradata://host/PASSWORD=hun,ter2,USER=me,LOGDATA={a;b=hunter2}",
    }
    config = Config(
        spark={"conf": conf | {"spark.driver.memory": "2g"}}, output=output, input={"options": {"x": "env:X"}}
    )
    stored = settings_to_store(config)
    assert stored["spark"]["conf"] == dict.fromkeys(conf, "***") | {"spark.driver.memory": "2g"}
    assert stored["output"]["table_url"] == "jdbc:teradata://host/PASSWORD=***,USER=me,LOGDATA=***"
    assert Config(**stored).input.options == {"x": "env:X"}
    small_panel().to_parquet(tmp_path / "in.parquet")
    flags = [f"--conf={key}={value}" for key, value in conf.items()]
    assert (
        "hunter2"
        not in truend("optimise", tmp_path / "in.parquet", *flags, "--output", tmp_path / "out", "--json").out
    )


def test_a_number_is_written_without_the_dust_of_floating_point():
    assert [number(value) for value in (79327.4, 1e7, 0.000025, 300.0, 0)] == [
        "79,327.4",
        "10,000,000",
        "0.000025",
        "300",
        "0",
    ]
