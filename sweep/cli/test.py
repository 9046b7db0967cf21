from typing import Annotated, Any

from typer import Option

from sweep.cli.run import stopping_cleanly
from sweep.cli.status import Store
from sweep.memory import reuse_memory
from sweep.progress import Reporter

Several = list[str] | None
Text = str | None


def command(
    store: Store,
    by: Annotated[Text, Option(help="The column that holds the groups; by default, group.")] = None,
    levels: Annotated[tuple[str, str] | None, Option(help="Its two levels to compare.")] = None,
    cut: Annotated[float | None, Option(help="Or: above against up to this number.")] = None,
    where: Annotated[Text, Option(help='As in "ectopic_fraction < 0.1".')] = None,
    design: Annotated[Text, Option(help="auto (default), paired, independent or episodes.")] = None,
    test: Annotated[Text, Option(help="odds (advised), t (default), student, rank or ks.")] = None,
    summary: Annotated[
        Text, Option(help="Of a subject's episodes: mean (default), median.")
    ] = None,
    adjust: Annotated[Several, Option(help="A column or a measure, as hrv.mean_nn.")] = None,
    covariate: Annotated[Text, Option(help="A column or a measure to correlate with.")] = None,
    method: Annotated[Text, Option(help="For that: odds, pearson (default) or spearman.")] = None,
    model: Annotated[Text, Option(help='A formula, as "group * time + age".')] = None,
    term: Annotated[Text, Option(help="The model's term to test, as group:time.")] = None,
    time: Annotated[Text, Option(help="For survival: the column of times.")] = None,
    event: Annotated[Text, Option(help="And the column with 1 for an event.")] = None,
    permutations: int = 9999,
    seed: int = 0,
    analysis: Annotated[Several, Option(help="Only this analysis; repeatable.")] = None,
    measure: Annotated[Several, Option(help="Only this measure; repeatable.")] = None,
    select: Annotated[Several, Option(help="Only these settings, as dimension=3,6.")] = None,
    scheduler: Annotated[Text, Option(help="A Dask scheduler's address or file.")] = None,
    cluster: Annotated[Text, Option(help="A study file whose [cluster] to start.")] = None,
    name: Annotated[Text, Option(help="The name to save it under.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a test of that name.")] = False,
) -> None:
    """Test every cell, say what survives, and save the test in the store.

    With no question of its own it answers the study's [questions], as one family. Otherwise it
    compares two groups, unless given --covariate, --model, or --time and --event.
    """
    reuse_memory()
    with Reporter(True):
        from sweep.errors import InputError, RunError, is_read_only
        from sweep.results import open
        from sweep.statistics.saved import check_test_name
        from sweep.store.questions import read_declarations
        from sweep.study.model import Study

    if name is not None:
        check_test_name(name)
    if bool(time) != bool(event) or (scheduler and cluster):
        raise InputError(
            "give --time and --event together, and only one of --scheduler and --cluster."
        )
    options = {
        "by": by,
        "levels": levels,
        "cut": cut,
        "where": where,
        "design": design,
        "test": test,
        "summary": summary,
        "adjust": adjust or None,
        "covariate": covariate,
        "method": method,
        "model": model,
        "term": term,
        "time": time,
        "event": event,
        "analyses": analysis or None,
        "measures": measure or None,
        "select": dict(map(_selection, select)) if select else None,
    }
    kind, arguments = _question({key: value for key, value in options.items() if value is not None})
    results = open(store)
    declared = read_declarations(results._cube.location)
    if not arguments and any(not question.withdrawn for question in declared):
        kind = "ask"
    client = Study.from_file(cluster) if cluster else scheduler
    with stopping_cleanly("Nothing was saved."):
        landscape = getattr(results, kind)(
            **arguments, permutations=permutations, seed=seed, client=client
        )
    print(landscape, flush=True)
    try:
        with Reporter(True, "Saving"):
            name = landscape.save(name, overwrite=overwrite)
    except RunError as error:
        if name is not None or not is_read_only(error.__cause__):
            raise
        print("Not saved, since the store is read-only.")
    else:
        print(f"Saved as {name}.")


def _question(given: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The method of `Results` that these options mean, and its arguments."""
    from sweep.errors import InputError
    from sweep.study.questions import KINDS, OF_EVERY_KIND

    kind = next((kind for kind in reversed(KINDS) if KINDS[kind][0][0] in given), "compare")
    telling, others = KINDS[kind]
    if kind == "correlate" and "method" not in given:
        given = {"method" if key == "test" else key: value for key, value in given.items()}
    if kind != "compare":  # naming a default asks for nothing
        given = {
            k: v for k, v in given.items() if (k, v) not in (("by", "group"), ("design", "auto"))
        }
    if stray := [key for key in given if key not in (*telling, *others, *OF_EVERY_KIND)]:
        other = "this test" if kind == "compare" else f"--{telling[0]}"
        raise InputError(f"--{stray[0]} does not go with {other}.")
    return kind, {"formula" if key == "model" else key: value for key, value in given.items()}


def _selection(text: str) -> tuple[str, Any]:
    import json

    from sweep.errors import InputError

    def value_of(word: str) -> Any:
        try:
            return json.loads(word)
        except ValueError:
            return word.strip()

    key, equals, words = text.partition("=")
    if not equals:
        raise InputError(f"--select {text}: write key=value, as in filter=adaptive.")
    values = [value_of(word) for word in words.split(",")]
    return key.strip(), values if len(values) > 1 else values[0]
