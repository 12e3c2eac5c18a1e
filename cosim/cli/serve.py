"""`cosim serve-controller`."""

import signal
from contextlib import suppress
from typing import Annotated

import typer

_CLOSE_WAIT_S = 2.0


def serve_controller(
    controller: Annotated[
        str, typer.Argument(metavar="CONTROLLER", help="A name, module:Class or file.py:Class.")
    ],
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Any but loopback needs COSIM_TOKEN.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 takes a free port.")
    ] = 8750,
    options: Annotated[
        list[str] | None,
        typer.Option("--option", metavar="KEY=VALUE", help="A default for controller.options."),
    ] = None,
) -> None:
    """Host a Python controller over HTTP, for studies that name its URL in controller.use."""
    import inspect

    from cosim.control.adapters.http.server import Server
    from cosim.control.adapters.http.sessions import Sessions
    from cosim.control.interface import Controller, DistrictController
    from cosim.plugins import check_options, load_class
    from cosim.study.overrides import parse_assignment, parse_value

    pairs = [parse_assignment(text, "--option") for text in options or []]
    defaults = {key: parse_value(value, f"--option {key}") for key, value in pairs}
    kind = load_class(controller, "controllers", (Controller, DistrictController))
    # Only unknown names are wrong here: a study may still bring the required ones.
    check_options(kind, dict.fromkeys(inspect.signature(kind).parameters) | defaults)
    sessions = Sessions(kind, defaults)
    with suppress(KeyboardInterrupt):
        with Server(sessions, host, port) as server, suppress(KeyboardInterrupt):
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.default_int_handler)
            print(f"Serving {controller} at {server.url}", flush=True)
            server.serve_forever()
        sessions.close_all(_CLOSE_WAIT_S)
