"""An example camera plug-in. It takes its frames from a pipe, where yours would call a vendor's library."""

import json
import os
import sys
import threading
from pathlib import Path


def say(body: bytes = b"", **header: object) -> None:
    sys.stdout.buffer.write(json.dumps(header).encode() + b"\n" + body)
    sys.stdout.buffer.flush()


def end_with_input() -> None:
    sys.stdin.read()
    os._exit(0)


hello = json.loads(sys.stdin.readline())
width, height = hello["width"], hello["height"]
size = width * height * (2 if hello["format"] == "y16" else 1)
path = Path(hello["settings"]["path"])
if not path.exists():
    say(type="fault", detail=f"there is no {path}")
    sys.exit(1)
say(type="ready", protocol=1, detail=f"frames from {path}")
if not hello["probe"]:
    threading.Thread(target=end_with_input, daemon=True).start()
    with path.open("rb") as source:
        while len(frame := source.read(size)) == size:
            say(frame, type="frame", width=width, height=height, bytes=size)
    say(type="fault", detail=f"{path} has ended")
    os._exit(1)
