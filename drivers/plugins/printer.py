"""An example printer plug-in, for a serial line that answers each line of G-code with `ok`.

It has no checksums and sets no baud rate, so use the `marlin` driver for a real Marlin.
"""

import json
import os
import re
import sys
import threading
import tty
from collections import deque
from typing import Any

Answer = dict[str, Any] | None
lock = threading.Lock()
# Lines for the printer, each with what to say at its `ok`. The first has been written.
queue: deque[tuple[str, Answer]] = deque()


def say(**message: object) -> None:
    print(json.dumps(message), flush=True)


def enqueue(text: str, answer: Answer) -> None:
    queue.append((text, answer))
    if len(queue) == 1:
        os.write(port, f"{text}\n".encode())


def hear(reply: str) -> None:
    if found := re.match(r"X:(\S+) Y:(\S+) Z:(\S+)", reply):
        say(type="position", mm=[float(axis) for axis in found.groups()])
    elif reply.startswith("Error:"):
        say(type="fault", cause="halted", detail=reply)
    elif reply.startswith("ok") and queue:
        if answer := queue.popleft()[1]:
            say(**answer)
        if queue:
            os.write(port, f"{queue[0][0]}\n".encode())


def listen() -> None:
    try:
        for reply in os.fdopen(port, "rb", closefd=False):
            with lock:
                hear(reply.decode(errors="replace").strip())
    finally:
        os._exit(1)


def obey(command: dict[str, Any]) -> None:
    if command["type"] == "send":
        laid = command["text"].startswith("G4 ")
        enqueue(command["text"], {"type": "accepted", "id": command["id"], "laid": laid})
    elif command["type"] == "stop":
        while len(queue) > 1 and (queue[-1][1] or {}).get("type") == "accepted":
            queue.pop()
        for text in command["last_lines"]:
            enqueue(text, None)
        enqueue("M105", {"type": "stopped", "confirmed": True})
    elif command["type"] == "emergency_stop":
        os.write(port, b"\nM112\n")
    elif command["type"] == "ping":
        say(type="alive")


hello = json.loads(sys.stdin.readline())
path = hello["settings"]["port"]
if not os.access(path, os.R_OK | os.W_OK):
    say(type="fault", detail=f"cannot use {path}")
    sys.exit(1)
if hello["probe"]:
    say(type="ready", protocol=1, detail=f"{path} is there")
    sys.exit(0)
port = os.open(path, os.O_RDWR | os.O_NOCTTY)
tty.setraw(port)
say(type="ready", protocol=1, detail=f"G-code on {path}")
threading.Thread(target=listen, daemon=True).start()
try:
    for line in sys.stdin:
        with lock:
            obey(json.loads(line))
finally:
    # Whatever became of the daemon, nobody is watching the heaters now.
    os.write(port, b"M104 S0\nM140 S0\n")
