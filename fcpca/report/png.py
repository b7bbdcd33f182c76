"""PNG files, written three times as quickly as by Pillow, which tries all row filters."""

import struct
import zlib

import numpy as np

SIGNATURE, RGB, UP_FILTER, PER_METRE = b"\x89PNG\r\n\x1a\n", 2, 2, 1


def png_bytes(colours: np.ndarray, dpi: int | None = None) -> bytes:
    """Of (rows from the top down, columns, 3) bytes."""
    height, width, _ = colours.shape
    flat, rows = colours.reshape(height, -1), np.full((height, 1 + 3 * width), UP_FILTER, np.uint8)
    rows[0, 1:] = flat[0]
    np.subtract(flat[1:], flat[:-1], out=rows[1:, 1:])
    chunks = [b"IHDR" + struct.pack(">2I5B", width, height, 8, RGB, 0, 0, 0)]
    if dpi:
        chunks.append(b"pHYs" + struct.pack(">2IB", *[round(dpi / 0.0254)] * 2, PER_METRE))
    # ISA-L is quicker still, but does not always give the same bytes.
    chunks += [b"IDAT" + zlib.compress(rows.data, 1), b"IEND"]
    return SIGNATURE + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
