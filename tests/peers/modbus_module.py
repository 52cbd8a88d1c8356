"""A Modbus I/O module on pymodbus, over TCP on loopback or over RTU on a pty.

It prints `serving ADDRESS`. Each line on standard input, `FUNCTION ADDRESS VALUE...`, sets what that read
function gives. With no value, it prints `holds` and the table from that address on.
With `--trace` it prints `asked FUNCTION COUNT` for each write of several registers.
"""

import argparse
import asyncio
import os
import sys
import tty
from typing import Any

from pymodbus.pdu import ModbusPDU
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

UNIT = 7


def device() -> SimDevice:
    def bits() -> list[SimData]:
        return [SimData(0, count=16, values=False, datatype=DataType.BITS)]

    def words() -> list[SimData]:
        return [SimData(0, count=16, values=0, datatype=DataType.REGISTERS)]

    return SimDevice(id=UNIT, simdata=(bits(), bits(), words(), words()))


def null_modem() -> tuple[str, str]:
    """Two ptys, each of which reads what the other is written."""
    (one, one_end), (other, other_end) = os.openpty(), os.openpty()
    loop = asyncio.get_running_loop()
    for source, sink, end in (one, other, one_end), (other, one, other_end):
        tty.setraw(end)
        loop.add_reader(source, lambda a, b: os.write(b, os.read(a, 4096)), source, sink)
    return os.ttyname(one_end), os.ttyname(other_end)


def report(sending: bool, pdu: ModbusPDU) -> ModbusPDU:
    if not sending and pdu.function_code == 16:
        print("asked", pdu.function_code, len(pdu.registers), flush=True)
    return pdu


async def serve(rtu: bool, trace: bool) -> None:
    server: Any
    tracer = report if trace else None
    if rtu:
        ours, address = null_modem()
        server = ModbusSerialServer(device(), port=ours, baudrate=115200, trace_pdu=tracer)
        await server.serve_forever(background=True)
    else:
        server = ModbusTcpServer(device(), address=("127.0.0.1", 0), trace_pdu=tracer)
        await server.serve_forever(background=True)
        address = f"127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
    print("serving", address, flush=True)
    while line := await asyncio.to_thread(sys.stdin.readline):
        function, start, *values = map(int, line.split())
        if not values:
            held = await server.async_getValues(UNIT, function, start, 16 - start)
            print("holds", *map(int, held), flush=True)
            continue
        await server.async_setValues(
            UNIT, function, start, [bool(v) for v in values] if function < 3 else values
        )
        print("set", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rtu", action="store_true")
    parser.add_argument("--trace", action="store_true")
    arguments = parser.parse_args()
    asyncio.run(serve(arguments.rtu, arguments.trace))
