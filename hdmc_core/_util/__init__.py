"""What the whole core shares. The helpers that need no pandas are imported from here."""

# ruff: noqa: F403
from hdmc_core._util.base import *
from hdmc_core._util.jobs import *
from hdmc_core._util.linalg import *
from hdmc_core._util.rules import *
from hdmc_core._util.spelling import *
