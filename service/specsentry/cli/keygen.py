import os
from pathlib import Path
from typing import Annotated

import typer

from specsentry.errors import SettingsError


def keygen(
    name: Annotated[Path, typer.Argument(help="Where to put the pair, as keys/truck-1.")],
) -> None:
    """Make a CURVE key pair: NAME.key to hand out, and NAME.key_secret to keep."""
    from zmq.auth import create_certificates

    if not name.name or name.is_dir():
        raise SettingsError(f"{name} is a folder; add a name for the key, as {name / 'station'}")
    for suffix in (".key", ".key_secret"):
        if (path := name.with_name(name.name + suffix)).exists():
            raise SettingsError(f"{path} exists already; choose another name, or remove it first")
    name.parent.mkdir(parents=True, exist_ok=True)
    umask = os.umask(0o077)  # the secret is never readable by others, not even for a moment
    try:
        public, secret = create_certificates(name.parent, name.name)
    finally:
        os.umask(umask)
    Path(public).chmod(0o644)
    print(f"{public}: the public key, to hand out\n{secret}: the secret key, for this machine only")
