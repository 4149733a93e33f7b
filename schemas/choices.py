"""The values that the pipeline's own settings take. The core's are in `hdmc_core.choices`.

The command line reads both to print its help, so this imports nothing heavy.
"""

from typing import Literal

Verdict = Literal["auto", "distance"]
Classifier = Literal["auto", "distance"]
Lengths = Literal["auto", "none"]
Orientation = Literal["auto", "features", "samples", "long"]
DecimalMark = Literal[".", ","]
