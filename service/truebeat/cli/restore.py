"""`truebeat restore`."""

from pathlib import Path
from typing import Annotated

import typer


def restore(
    copy: Annotated[
        Path,
        typer.Argument(
            help="A FIT, TCX or GPX file that truebeat repaired.", exists=True, dir_okay=False
        ),
    ],
    original: Annotated[Path, typer.Argument(help="Where to write. No file is ever replaced.")],
) -> None:
    """Turn a repaired copy back into the file that it was made from."""
    from truebeat.checking.rides import printable
    from truebeat.formats import MAX_BYTES, FormatError
    from truebeat.formats.originals import original_of
    from truebeat.formats.packing import unpack

    try:
        with copy.open("rb") as file:
            data, warnings = unpack(file.read(MAX_BYTES + 1))
        if (restored := original_of(data, warnings)) is None:
            raise FormatError("it holds no original readings, so there is nothing to turn back")
        with original.open("xb") as file:
            file.write(restored)
    except (FormatError, OSError) as error:
        cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) else None
        typer.echo(printable(f"Error: {cause or f'{copy}: {error}'}"), err=True)
        raise typer.Exit(1) from None
    for line in [*(f"Warning: {warning}" for warning in warnings), f"Wrote {original}"]:
        typer.echo(printable(line), err=True)
