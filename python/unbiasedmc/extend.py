"""What a new model or a new contract needs.

Both are written as ordinary NumPy functions, which are traced. A new model works with every
contract, a new contract with every model, and both with `Sensitivities`. Either class may be
subclassed, to give it a name and arguments of its own.
"""

from unbiasedmc._sde.contracts.cash_flows import Contract
from unbiasedmc._sde.models.own_steps import Model

__all__ = ["Contract", "Model"]
