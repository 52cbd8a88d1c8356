"""Freemelt's own libraries as the judge of our beam files and builds.

`write FILE` writes a packet of every type. `read FILE` and `verify BUILD` print JSON.
"""

import json
import sys
import zipfile
from pathlib import Path
from typing import Any

import obflib
from obplib import OBP_pb2

BEAM = {"spot_size": 250, "beam_power": 600}
LINE = {"params": BEAM, "x0": 100, "y0": -200, "x1": 3100, "y1": 3800}
CURVE = {"params": BEAM, **{f"p{i}": {"x": 600 * i, "y": 800 * i} for i in range(4)}}
EVERY_TYPE = {
    "line": {**LINE, "speed": 5000},
    "timed_points": {"params": BEAM, "points": [{"x": 1, "y": 2, "t": 250_000_000}]},
    "curve": {**CURVE, "speed": 1500},
    "accelerating_line": {**LINE, "si": 500, "sf": 2000},
    "accelerating_curve": {**CURVE, "si": 250, "sf": 500},
    "restore_defaults": {},
    "metadata": {"attributes": {"alloy": "316L"}},
    "vendor_setup": {"type_url": "example/Focus", "value": b"\x08\x01"},
    "sync_point": {"endpoint": "Camera", "value": True, "duration": 1.5},
}


def write(path: Path) -> None:
    bodies = [OBP_pb2.Packet(**{kind: fields}).SerializeToString() for kind, fields in EVERY_TYPE.items()]
    # Each is under 128 bytes, so its length is one byte.
    path.write_bytes(b"".join(bytes([len(body)]) + body for body in bodies))


def spots(file: bytes) -> list[list[float]]:
    """Each point's x, y, dwell as stored, spot size and power."""
    found: list[list[float]] = []
    at = 0
    while at < len(file):
        digits = next(count for count in range(1, 6) if file[at + count - 1] < 128)
        length = sum((byte % 128) << (7 * place) for place, byte in enumerate(file[at : at + digits]))
        at += digits + length
        timed = OBP_pb2.Packet.FromString(file[at - length : at]).timed_points
        found += [[p.x, p.y, p.t, timed.params.spot_size, timed.params.beam_power] for p in timed.points]
    return found


def verify(path: Path) -> dict[str, Any]:
    errors = obflib.verify(path).errors
    with obflib.OBF(path) as build, zipfile.ZipFile(path) as archive:
        info = build.build_info()
        melts = [[info["files"][key] for key in layer["melt"]] for layer in info["layers"]]
        counts = [sum(len(spots(archive.read(name))) for name in names) for names in melts]
    return {"errors": errors, "global": info["global"], "spots": counts}


if __name__ == "__main__":
    action, target = sys.argv[1], Path(sys.argv[2])
    if action == "write":
        write(target)
    else:
        print(json.dumps(spots(target.read_bytes()) if action == "read" else verify(target)))
