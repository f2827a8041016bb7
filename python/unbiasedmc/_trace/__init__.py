"""Tracing of NumPy functions to the core's expressions."""

from unbiasedmc._trace import numpy_api
from unbiasedmc._trace.symbol import Traced

# Stand-ins hand each operation to NumPy's spellings, which are written in terms of stand-ins.
Traced.spellings = numpy_api
