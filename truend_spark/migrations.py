"""Turning what an earlier release stored into today's form. No other module knows of older formats."""

from typing import Any

from truend_spark.errors import SettingsError

Stored = dict[str, Any]

POLICY_FORMAT, OTHER_FORMATS = 6, 1
_RETIRED_CODES = {
    "list-replaced",
    "reversed-write-offs",
    "scored-overrides",
    "tiny-write-offs",
    "unapproved-settings",
}
"""What these findings warned of is now done right, or refused."""
_NAME_NO_ACCOUNT = {"blank-column", "missing-month", "zeroed-balances"}
"""The breaks whose messages have never had an id in them."""


def require_readable(version: object, newest: int, what: str) -> None:
    """Refuse what a later release stored. `what` starts the sentence, as in "The policy has"."""
    if isinstance(version, int) and version > newest:
        raise SettingsError(
            f"{what} format version {version}, and this release reads up to {newest}. Upgrade truend-spark."
        )


def is_retired(code: str) -> bool:
    """Whether stored settings may name this code in `fail_on`, though no finding has it now."""
    return code in _RETIRED_CODES


def upgrade_policy(policy: Stored) -> Stored:
    """Later formats only added fields. Before format 4, the format's number told the rule's revision."""
    if isinstance(limits := policy.get("dormancy"), dict):
        policy = policy | {"dormancy": {"charges": ()} | limits}
    if (version := policy.get("format_version")) in range(1, POLICY_FORMAT):
        return {"revision": 0 if version == 2 else 1} | policy | {"format_version": POLICY_FORMAT}
    return policy


def release_of(revision: int) -> str:
    """Return the last release that applies an earlier revision of the dormancy rule."""
    return "0.8.0" if revision else "0.1.0"


def upgrade_manifest(manifest: Stored) -> Stored:
    """Add the keys that came with later features. Before version 0.4.0, findings had no codes."""
    findings = [{"code": "warning", "count": 1, "message": each} for each in manifest.get("warnings", ())]
    manifest = {"findings": findings, "accepted": [], "sha256": {}, "fingerprints": {}} | manifest
    if "input" in manifest:
        checksum = manifest.get("patch", {}).pop("checksum", None)
        fingerprint = None if checksum is None else {"sum": checksum, "method": 1}
        manifest["input"] = {"fingerprint": fingerprint, "breaks": []} | manifest["input"]
    if "policy" in manifest:
        later: Stored = {"rule": "threshold", "dormancy": None, "amounts": {}}
        manifest["policy"] = later | upgrade_policy(manifest["policy"])
    if "settings" in manifest:
        settings = manifest["settings"]
        settings["columns"] = {"amount": {}, "latest": None} | settings["columns"]
        settings["input"] = {"missing": [], "balance_sign": None} | settings["input"]
    if {"input", "policy", "settings"} <= manifest.keys():
        given, detected = manifest["settings"]["columns"]["amount"], manifest["input"]["guesses"]
        amounts = manifest["policy"]["amounts"] | given | detected.get("columns.amount", {})
        manifest["input"].setdefault("amounts", amounts)
    is_masked = manifest.get("settings", {}).get("output", {}).get("mask_ids")
    for each in manifest["findings"]:
        # Nothing tells which words of such a message name an account, so masking leaves none of it.
        each.setdefault("private", [] if is_masked or each["code"] in _NAME_NO_ACCOUNT else [each["message"]])
    return manifest
