"""`eupnea ward`."""

from pathlib import Path
from typing import Annotated

import typer


def ward(
    mqtt: Annotated[
        str, typer.Option(metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS.")
    ],
    listen: Annotated[str, typer.Option(metavar="HOST:PORT")] = "127.0.0.1:8751",
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page's token; needed beyond loopback.")
    ] = None,
    host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A further name of this machine.")
    ] = None,
    password_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For the USER in mqtt://USER@HOST.")
    ] = None,
    ca_file: Annotated[Path | None, typer.Option(metavar="FILE", help="The broker's CA.")] = None,
    cert_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A client certificate.")
    ] = None,
    key_file: Annotated[Path | None, typer.Option(metavar="FILE", help="Its key.")] = None,
    https_cert_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Serve the page over HTTPS with this.")
    ] = None,
    https_key_file: Annotated[Path | None, typer.Option(metavar="FILE", help="Its key.")] = None,
    origin: Annotated[
        list[str] | None, typer.Option(metavar="URL", help="Another site that may use the routes.")
    ] = None,
) -> None:
    """Show the beds of any number of daemons on one page."""
    import asyncio

    from eupnea.config.network import MqttSettings, WebSettings
    from eupnea.config.validation import validate
    from eupnea.daemon.web.ward import Ward

    broker = {
        "url": mqtt,
        "password_file": password_file and str(password_file),
        "ca_file": ca_file,
        "cert_file": cert_file,
        "key_file": key_file,
    }
    page = {
        "listen": listen,
        "token_file": token_file and str(token_file),
        "hosts": host or [],
        "origins": origin or [],
        "cert_file": https_cert_file,
        "key_file": https_key_file,
    }
    served = Ward(
        validate(MqttSettings, broker, Path(), "mqtt"), validate(WebSettings, page, Path())
    )
    typer.echo(f"The ward is at {served.dashboard.url}")
    asyncio.run(served.serve())
