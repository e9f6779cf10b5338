"""Structural econometrics for statsmodels."""

from . import datasets
from .base.model import SEMModel
from .base.moment_results import MomentResults
from .base.parameters import ParameterResults
from .base.prediction import Prediction
from .base.results import LikelihoodResults, SEMResults
from .base.wald import PairwiseTests, TTestResults
from .errors import (
    CollinearityWarning,
    DataError,
    IdentificationError,
    NotApplicableError,
    SEMError,
    SpecificationError,
    WeakInstrumentWarning,
)
from .estimation.diagnostics.strength import WeakInstrumentTest
from .gmm import GMM, hausman_test, information_matrix_test, instrumented_score_test, moment_test
from .gmm.model import GMMResults
from .inference.bootstrap import BootstrapResults
from .inference.hypothesis_test import HypothesisTest
from .inference.sets import ConfidenceSet
from .iv import IV2SLS, IVGMM, IVLIML
from .iv.results import IVGMMResults, IVResults, LIMLResults
from .likelihood import (
    Arcsinh,
    BoxCox,
    Heckman,
    HetNormal,
    HetProbit,
    IVProbit,
    IVTobit,
    Logit,
    Probit,
    Tobit,
    Truncated,
)
from .likelihood.binary import BinaryResults
from .likelihood.censored_results import TobitResults, TruncatedResults
from .likelihood.endogenous import EndogenousResults
from .likelihood.margins import MarginalEffects
from .likelihood.results import IndexResults
from .likelihood.selection import HeckmanResults
from .likelihood.transformed_results import ArcsinhResults, BoxCoxResults
from .nonlinear import Nonlinear2SLS, Nonlinear3SLS, NonlinearFIML, NonlinearGMM, NonlinearLS, OptimalIV
from .nonlinear.fiml import NonlinearFIMLResults
from .nonlinear.optimal import OptimalIVResults
from .nonlinear.results import NonlinearMomentResults, NonlinearResults
from .saving.old_paths import serve_old_paths
from .svar import StructuralVAR
from .svar.model import PatternIdentification
from .svar.responses import ImpulseResponses, VarianceDecomposition
from .svar.results import StructuralVARResults
from .system import (
    FIML,
    SUR,
    Augmented3SLS,
    IndirectLS,
    MinimumDistance,
    SubsystemLIML,
    System2SLS,
    System3SLS,
    SystemGMM,
    SystemOLS,
    identify,
)
from .system.dynamics.multipliers import Multipliers
from .system.dynamics.simulation import Forecast
from .system.equation import EquationResults
from .system.estimators.gmm import Augmented3SLSResults, SystemGMMResults
from .system.estimators.likelihood_results import SystemLikelihoodResults
from .system.forms import ReducedForm, StructuralForm
from .system.identification.report import Identification
from .system.results import SystemResults

__version__ = "0.1.0"

serve_old_paths()

__all__ = [
    "FIML",
    "GMM",
    "IV2SLS",
    "IVGMM",
    "IVLIML",
    "SUR",
    "Arcsinh",
    "ArcsinhResults",
    "Augmented3SLS",
    "Augmented3SLSResults",
    "BinaryResults",
    "BootstrapResults",
    "BoxCox",
    "BoxCoxResults",
    "CollinearityWarning",
    "ConfidenceSet",
    "DataError",
    "EndogenousResults",
    "EquationResults",
    "Forecast",
    "GMMResults",
    "Heckman",
    "HeckmanResults",
    "HetNormal",
    "HetProbit",
    "HypothesisTest",
    "IVGMMResults",
    "IVProbit",
    "IVResults",
    "IVTobit",
    "Identification",
    "IdentificationError",
    "ImpulseResponses",
    "IndexResults",
    "IndirectLS",
    "LIMLResults",
    "LikelihoodResults",
    "Logit",
    "MarginalEffects",
    "MinimumDistance",
    "MomentResults",
    "Multipliers",
    "Nonlinear2SLS",
    "Nonlinear3SLS",
    "NonlinearFIML",
    "NonlinearFIMLResults",
    "NonlinearGMM",
    "NonlinearLS",
    "NonlinearMomentResults",
    "NonlinearResults",
    "NotApplicableError",
    "OptimalIV",
    "OptimalIVResults",
    "PairwiseTests",
    "ParameterResults",
    "PatternIdentification",
    "Prediction",
    "Probit",
    "ReducedForm",
    "SEMError",
    "SEMModel",
    "SEMResults",
    "SpecificationError",
    "StructuralForm",
    "StructuralVAR",
    "StructuralVARResults",
    "SubsystemLIML",
    "System2SLS",
    "System3SLS",
    "SystemGMM",
    "SystemGMMResults",
    "SystemLikelihoodResults",
    "SystemOLS",
    "SystemResults",
    "TTestResults",
    "Tobit",
    "TobitResults",
    "Truncated",
    "TruncatedResults",
    "VarianceDecomposition",
    "WeakInstrumentTest",
    "WeakInstrumentWarning",
    "datasets",
    "hausman_test",
    "identify",
    "information_matrix_test",
    "instrumented_score_test",
    "moment_test",
]
