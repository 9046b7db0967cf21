"""The questions that `sweep init` writes into a new study."""

_HEADING = """
# `sweep test` answers these together, with one correction over all their cells. Settle them before
# the first test: its verdict says which were. Each further question costs a little power.
"""
_TRUSTED_BEATS = "beat_quality >= 0.9"
_FEW_ECTOPICS = "ectopic_fraction < 0.1"


def suggest_questions(rows: list[dict[str, str]], has_detected_beats: bool) -> str:
    """TOML to append to the study of a manifest with these rows."""
    groups = {row.get("group", "") for row in rows} - {""}
    trusted = [_TRUSTED_BEATS] if has_detected_beats else []
    tables = [
        _table("everyone", groups, trusted),
        _table("few_ectopics", groups, [*trusted, _FEW_ECTOPICS]),
        _table("beyond_heart_rate", groups, trusted, adjust="hrv.mean_nn"),
    ]
    ages = [row["age"] for row in rows if row.get("age")]
    if 2 * len(ages) > len(rows) and len(set(ages)) > 1:
        tables.append(_table("beyond_age", groups, trusted, adjust="age"))
    return _HEADING + "\n".join(tables)


def _table(name: str, groups: set[str], conditions: list[str], adjust: str | None = None) -> str:
    if len(groups) <= 2:
        keys = {"by": "group", "adjust": adjust}
    elif adjust:
        keys = {"model": f"group + {adjust}", "term": "group"}
    else:
        keys = {"model": "group"}
    keys |= {"test": "odds", "where": " and ".join(conditions)}
    lines = [f'{key} = "{value}"\n' for key, value in keys.items() if value]
    return "".join([f"[questions.{name}]\n", *lines])
