"""Print docs/settings.md from the settings' own descriptions. `make docs` runs this."""

from collections.abc import Iterator

from truend_spark.cli.main import truend
from truend_spark.cli.options import Flag, meaning_of
from truend_spark.config import Config

_START = """# Settings

<!-- Made by `make docs` from truend_spark/settings.py. Edit that file. -->

Put settings in a TOML file and give it with `--config`; [`conf/example.toml`](../conf/example.toml) is a
start. Flags override the file. An unknown key is an error. Relative paths start from the working folder.
`truend COMMAND --help` lists a command's flags, among them those that are no setting: `--output`, `--policy`,
`--threshold`, `--date`, `--run-id`, `--json` and `--verbose`."""


def lines() -> Iterator[str]:
    flags = {
        flag.key: flag
        for command in truend.commands.values()
        for flag in command.params
        if isinstance(flag, Flag)
    }
    yield _START
    for name, section in list(Config())[1:]:
        yield f"\n## `[{name}]`\n\n{section.__doc__}\n\n| Key | Flag | Meaning |\n| --- | --- | --- |"
        for key in type(section).model_fields:
            flag = flags.get(f"{name}.{key}")
            shown = ", ".join(f"`{each}`" for each in (*flag.opts, *flag.secondary_opts)) if flag else ""
            if flag and "|" in (flag.metavar or ""):
                shown += " " + str(flag.metavar).replace("|", " or ")
            meaning = meaning_of(f"{name}.{key}").replace("\\", "\\\\")
            yield f"| `{key}` | {shown} | {meaning} |"


if __name__ == "__main__":
    print(*lines(), sep="\n")
