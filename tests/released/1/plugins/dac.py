"""An example DAC plug-in. Each channel is a file of volts, where yours would be a vendor's library."""

import contextlib
import json
import sys
from pathlib import Path


def say(**message: object) -> None:
    print(json.dumps(message), flush=True)


def output(channel: int, value_v: float) -> None:
    (folder / f"channel{channel}").write_text(f"{value_v}\n")


hello = json.loads(sys.stdin.readline())
folder = Path(hello["settings"]["folder"])
if not folder.is_dir():
    say(type="fault", detail=f"there is no folder {folder}")
    sys.exit(1)
say(type="ready", protocol=1, detail=f"outputs in {folder}")
driven: set[int] = set()
try:
    for line in sys.stdin:
        write = json.loads(line)
        driven.add(write["channel"])
        try:
            output(write["channel"], write["value_v"])
        except OSError as error:
            say(type="fault", detail=str(error))
        else:
            say(type="written", id=write["id"])
finally:
    # The daemon has gone, or has given up on us. Nothing is printed first, since that can now fail.
    for channel in driven:
        with contextlib.suppress(OSError):
            output(channel, hello["safe_v"])
