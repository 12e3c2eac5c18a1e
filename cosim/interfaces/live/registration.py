"""Makes the tables, and sees to it that a database serves one study."""

import json
from typing import Any

from pydantic import ValidationError
from sqlalchemy import Connection, delete, exc, insert, inspect, select

from cosim.errors import InputError
from cosim.interfaces.live.database import Database
from cosim.interfaces.live.tables import FORMAT, MEASUREMENTS, METADATA, RUN, STATE
from cosim.results.provenance import changes, input_hashes
from cosim.study.schema import Settings

_ANEW = "give the same command as before, or another --database"


def create_tables(database: Database) -> None:
    def create(link: Connection) -> None:
        # First, so that tables of another format are left as they are.
        version = link.scalar(select(RUN.c.format)) if inspect(link).has_table(RUN.name) else None
        if version not in (None, FORMAT):
            raise InputError(
                f"{database.name} has tables of format {version}, and this cosim reads {FORMAT}; "
                "upgrade cosim, or give another --database"
            )
        # The other side may be making the same tables at this moment.
        for _ in METADATA.tables:
            try:
                with link.engine.begin() as own:
                    return METADATA.create_all(own)
            except exc.DBAPIError as error:
                if "already exists" not in str(error.orig):
                    raise
        METADATA.create_all(link)

    database.transact(create)


def registered(database: Database) -> Any:
    """The row of the run that the database serves, if any."""
    return database.transact(lambda link: link.execute(select(RUN)).first())


def settings_of(run: Any) -> Settings:
    """Through today's schema, so that keys added by a later release do not count as changes."""
    try:
        return Settings.model_validate(json.loads(run.study))
    except (ValidationError, json.JSONDecodeError):
        raise InputError(
            f"this cosim cannot read the study in {RUN.name}; use the release that began the run, "
            "or another --database"
        ) from None


def register(database: Database, settings: Settings, simulated: bool) -> Any:
    """Gives the run that is registered afterwards, which is another if that came first."""
    row = {
        "id": 1,
        "format": FORMAT,
        "simulated": simulated,
        "study": json.dumps(settings.model_dump(mode="json")),
        "input_hashes": json.dumps(input_hashes(settings)),
    }

    def enter(link: Connection) -> None:
        try:
            link.execute(insert(RUN), row)
        except exc.IntegrityError:
            return link.rollback()
        if simulated and link.execute(select(MEASUREMENTS).limit(1)).first():
            raise InputError(
                f"{database.name} already holds measurements; --speed needs an empty database"
            )
        link.execute(delete(STATE))

    if registered(database) is None:
        database.transact(enter)
    return registered(database)


def check_same(database: Database, run: Any, settings: Settings, simulated: bool) -> None:
    if run.simulated != simulated:
        how = "with --speed" if run.simulated else "on the wall clock, without --speed"
        raise InputError(f"{database.name} holds a run that was begun {how}; {_ANEW}")
    before, now = settings_of(run).model_dump(mode="json"), settings.model_dump(mode="json")
    if before["name"] != now["name"]:
        raise InputError(
            f"{database.name} holds a run of the study '{before['name']}', not of "
            f"'{now['name']}'; {_ANEW}"
        )
    before["time"]["days"] = now["time"]["days"]  # a run may be extended
    if changed := changes(before, json.loads(run.input_hashes), settings):
        raise InputError(
            f"{database.name} holds a run with other settings; this has changed: "
            f"{', '.join(changed[:12])}; {_ANEW}"
        )
