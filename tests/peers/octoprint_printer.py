"""Puts OctoPrint's virtual printer on a pty, with its faults at lines 100 to 115 switched on.

Prints the pty's path as the first line of standard output, and exits when standard input closes.
"""

import argparse
import os
import re
import sys
import tempfile
import threading
import time
import traceback
import tty
from pathlib import Path
from types import SimpleNamespace
from typing import Protocol, TextIO

from octoprint.plugins.virtual_printer import VirtualPrinterPlugin, virtual
from serial import SerialTimeoutException

# How much faster than real time the printer moves, dwells and heats.
SPEED = 10_000.0


class Printer(Protocol):
    def write(self, data: bytes) -> int: ...

    def readline(self) -> bytes: ...


class Settings:
    """The plug-in's own defaults, which OctoPrint's server would otherwise hand to the printer."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._values = VirtualPrinterPlugin().get_settings_defaults()
        # An idle printer still says `wait` once in a real second.
        self._values["waitInterval"] *= SPEED

    def get(self, path: list[str], **_options: object) -> object:
        value = self._values
        for key in path:
            value = value.get(key)
        return value

    get_boolean = get_float = get_int = get

    def global_get_basefolder(self, _name: str) -> str:
        return self._folder


class Recorder:
    """Stands in for the pattern that the printer applies to each line that it goes on to execute."""

    def __init__(self, pattern: re.Pattern[str], log: TextIO) -> None:
        self._pattern = pattern
        self._log = log

    def match(self, command: str) -> re.Match[str] | None:
        if command:
            print(command, file=self._log, flush=True)
        return self._pattern.match(command)


def start_printer(folder: str, log: TextIO) -> Printer:
    virtual.plugin_manager = lambda: SimpleNamespace(get_hooks=lambda _name: {})
    virtual.time = SimpleNamespace(
        monotonic=lambda: time.monotonic() * SPEED,
        sleep=lambda seconds: time.sleep(max(seconds, 0) / SPEED),
        time=time.time,
    )
    virtual.VirtualPrinter.command_regex = Recorder(virtual.VirtualPrinter.command_regex, log)
    printer: Printer = virtual.VirtualPrinter(Settings(folder), None, folder, write_timeout=0.1)
    return printer


def carry_commands(pty: int, printer: Printer) -> None:
    # The printer looks for only one line in each piece that it is given.
    with os.fdopen(pty, "rb", closefd=False) as lines:
        for line in lines:
            while line:
                try:
                    line = line[printer.write(line) :]
                except SerialTimeoutException:
                    continue


def carry_replies(pty: int, printer: Printer) -> None:
    with os.fdopen(pty, "wb", closefd=False) as replies:
        while True:
            if reply := printer.readline():
                replies.write(reply.rstrip(b"\n") + b"\n")
                replies.flush()


def die(failure: threading.ExceptHookArgs) -> None:
    """A crash in the printer must not pass for a printer that has fallen silent."""
    traceback.print_exception(failure.exc_value)
    os._exit(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--log", type=Path, default=Path(os.devnull), help="gets each command executed")
    arguments = parser.parse_args()
    threading.excepthook = die
    # The host's end stays open here too, so that the pty outlives each host that uses it.
    pty, host_end = os.openpty()
    tty.setraw(host_end)
    with tempfile.TemporaryDirectory() as folder, arguments.log.open("a", encoding="utf-8") as log:
        printer = start_printer(folder, log)
        for carry in (carry_commands, carry_replies):
            threading.Thread(target=carry, args=(pty, printer), daemon=True).start()
        print(os.ttyname(host_end), flush=True)
        sys.stdin.buffer.read()
    # The printer's own threads cannot be asked to end.
    os._exit(0)


if __name__ == "__main__":
    main()
