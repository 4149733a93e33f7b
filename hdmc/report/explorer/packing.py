"""The format of the embedded data, which `assets/data.js` reads.

Numbers are rounded once, here, to the decimal digits that the page shows, and travel as integers.
"""

import base64
import gzip
import json
from typing import Any

import numpy as np

DIGITS = 3
# Anything nearer to zero is stored as zero.
SMALLEST = 1e-300
EXPONENT_BIAS = 310
MANTISSA_BITS = 10
# The steps across one feature's range: at least a tenth of this many, and within 16 bits.
MAX_STEPS = 30_000
# A double has no more decimal digits that can be relied on.
DOUBLE_DIGITS = 14


def significant_digits(numbers: np.ndarray) -> np.ndarray:
    """Code each number, as ± mantissa × 10^exponent with DIGITS digits, in one integer.

    Zero is 0, and NaN is 1.
    """
    is_zero = ~(np.abs(numbers) >= SMALLEST)
    size = np.where(is_zero, 1.0, np.abs(numbers))
    exponent = np.floor(np.log10(size)) - (DIGITS - 1)
    mantissa = np.rint(size / 10.0**exponent)
    magnitude = (exponent + EXPONENT_BIAS) * 2**MANTISSA_BITS + mantissa
    return np.where(is_zero, np.isnan(numbers), 2 * magnitude + (numbers < 0)).astype(np.uint32)


def decimal_steps(values: np.ndarray) -> dict[str, Any]:
    """Code features × samples as (lowest + steps) × 10^exponent, with a scale for each feature.

    The step follows the feature's range, so small differences show on top of a large level.
    """
    finest = np.abs(values).max(axis=1) / 10.0**DOUBLE_DIGITS
    step = np.maximum(np.ptp(values, axis=1) / MAX_STEPS, finest)
    exponent = np.ceil(np.log10(np.where(step > SMALLEST, step, 1.0)))
    whole = np.rint(values / 10.0 ** exponent[:, None])
    lowest = whole.min(axis=1)
    return {
        "exponent": exponent.astype(int).tolist(),
        "lowest": lowest.astype(np.int64).tolist(),
        "steps": (whole - lowest[:, None]).astype(np.uint16),
    }


def pack(content: dict[str, Any]) -> str:
    """Return base64 of gzip of: the length of a JSON text, that text, and the arrays it points to.

    Arrays hold unsigned integers. Each is stored as all its lowest bytes, then all the next,
    which compresses far better than number after number.
    """
    planes = bytearray()

    def pointer(array: np.ndarray) -> dict[str, list[int]]:
        width = np.min_scalar_type(int(array.max(initial=0))).itemsize
        start, numbers = len(planes), array.ravel().astype(f"<u{width}")
        planes.extend(numbers.view(np.uint8).reshape(-1, width).T.tobytes())
        return {"planes": [start, array.size, width]}

    text = json.dumps(
        content, default=pointer, ensure_ascii=False, allow_nan=False, separators=(",", ":")
    ).encode()
    packed = gzip.compress(len(text).to_bytes(4, "little") + text + planes, 1, mtime=0)
    return base64.b64encode(packed).decode()
