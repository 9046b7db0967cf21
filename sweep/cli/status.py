from typing import Annotated

from typer import Argument, Option

from sweep.progress import Reporter

Store = Annotated[str, Argument(help="A store.")]


def command(
    store: Store,
    verify: Annotated[bool, Option("--verify", help="Read every chunk and check it.")] = False,
) -> None:
    """Show how far a store is, and what is undefined."""
    with Reporter(True, "Checking the store"):
        from sweep.reporting.summaries import describe_store
        from sweep.store.completeness import damaged_inputs, find_completeness
        from sweep.store.cube import Cube
        from sweep.store.versions import damage_error

        cube = Cube(store)
        if damaged := damaged_inputs(cube):
            raise damage_error(cube.location, damaged, are_results=False)
        completeness = {name: find_completeness(cube, name, verify) for name in cube}
        summary = describe_store(cube, completeness)
    print(summary)
    if damaged := [key for part in completeness.values() for key in part.damaged]:
        raise damage_error(cube.location, damaged, are_results=True)
    if verify:
        print("Every chunk is sound.")
