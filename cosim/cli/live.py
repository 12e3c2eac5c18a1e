"""`cosim live`."""

from typing import Annotated

import typer

from cosim.cli.flags import Scenario, Set, Start, StudyName, overrides_of


def live(
    study: StudyName,
    scenario: Scenario = None,
    database: Annotated[
        str, typer.Option(metavar="URL", help="Such as postgresql://USER@HOST/DATABASE.")
    ] = "sqlite:///live.db",
    field: Annotated[
        bool, typer.Option("--field", help="Play the plant instead of controlling it.")
    ] = False,
    speed: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="Simulated time, X times as fast as the wall clock, or inf."
        ),
    ] = None,
    start: Start = None,
    days: Annotated[float | None, typer.Option(metavar="N", help="Days to operate.")] = None,
    changes: Set = None,
    sensors: Annotated[
        str, typer.Option(metavar="A,B,C", help="Only these are measured; all by default.")
    ] = "",
    max_age: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Older measurements are stale; two steps by default."),
    ] = None,
    wait: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", help="For the first connection, and the field's setpoints."
        ),
    ] = 600,
) -> None:
    """Control a plant through a SQL database. Given again, it goes on where it stopped."""
    try:
        from cosim.interfaces.live.pace import Pace
        from cosim.study.load import load_study

        pace, loaded = Pace(speed, wait), load_study(study)
        overrides = overrides_of(changes, start, days)
        names = [name.strip() for name in sensors.split(",") if name.strip()]
        from cosim.interfaces.live.operate import operate

        counts = operate(
            loaded, scenario, overrides, database, pace, typer.echo, field, names, max_age
        )
    except KeyboardInterrupt:
        typer.echo("Stopped. To go on, give the same command.", err=True)
        raise typer.Exit(130) from None
    counts = {"safe": 0} | counts
    print(f"The period is over. Events: {', '.join(f'{n} {kind}' for kind, n in counts.items())}.")
