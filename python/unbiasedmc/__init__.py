"""Unbiased Monte Carlo: give it a model, get the exact expectation with an error bar."""

from unbiasedmc import extend, theory
from unbiasedmc._core import NonFiniteError
from unbiasedmc._diagnose import Diagnosis, diagnose
from unbiasedmc._estimate import estimate, resume, sample
from unbiasedmc._greeks.sensitivities import Sensitivities
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._levels.hull import lower_hull, optimal_distribution, work_variance
from unbiasedmc._report.result import Result, UnreliableWarning
from unbiasedmc._sde.contracts.asian import Asian
from unbiasedmc._sde.contracts.barrier import Barrier, DoubleBarrier
from unbiasedmc._sde.contracts.bermudan import Bermudan
from unbiasedmc._sde.contracts.exit_time import AtExit, ExitTime
from unbiasedmc._sde.contracts.lookback import Lookback
from unbiasedmc._sde.contracts.on_dates import OnDates
from unbiasedmc._sde.contracts.terminal import Call, DigitalCall, DigitalPut, Put
from unbiasedmc._sde.expectation import Expectation
from unbiasedmc._sde.models.bates import Bates
from unbiasedmc._sde.models.cir import CIR
from unbiasedmc._sde.models.events import WithEvents
from unbiasedmc._sde.models.gbm import GBM
from unbiasedmc._sde.models.heston import Heston
from unbiasedmc._sde.models.kou import Kou
from unbiasedmc._sde.models.merton import Merton
from unbiasedmc._sde.models.sde import CEV, SDE
from unbiasedmc._sde.models.vasicek import Vasicek
from unbiasedmc._sequences.approximations import Approximations, Differences
from unbiasedmc._sequences.coupled.coupled_chains import CoupledChains
from unbiasedmc._sequences.coupled.metropolis import Metropolis
from unbiasedmc._sequences.equilibrium import Equilibrium
from unbiasedmc._sequences.function_of_mean import FunctionOfMean
from unbiasedmc._sequences.horizon import Horizon
from unbiasedmc._sequences.nested import Nested
from unbiasedmc._table1 import table1
from unbiasedmc._trace.interpolators import traceable
from unbiasedmc._trace.piecewise import Piecewise

__version__ = "0.3.0"

__all__ = [
    "CEV",
    "CIR",
    "GBM",
    "SDE",
    "Approximations",
    "Asian",
    "AtExit",
    "Barrier",
    "Bates",
    "Bermudan",
    "Call",
    "CoupledChains",
    "Diagnosis",
    "Differences",
    "DigitalCall",
    "DigitalPut",
    "DoubleBarrier",
    "Equilibrium",
    "ExitTime",
    "Expectation",
    "FunctionOfMean",
    "Heston",
    "Horizon",
    "Kou",
    "LevelDistribution",
    "Lookback",
    "Merton",
    "Metropolis",
    "Nested",
    "NonFiniteError",
    "OnDates",
    "Piecewise",
    "Put",
    "Result",
    "Sensitivities",
    "UnreliableWarning",
    "Vasicek",
    "WithEvents",
    "diagnose",
    "estimate",
    "extend",
    "lower_hull",
    "optimal_distribution",
    "resume",
    "sample",
    "table1",
    "theory",
    "traceable",
    "work_variance",
]
