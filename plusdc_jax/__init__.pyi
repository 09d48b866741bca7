from . import core as core
from . import diagnostics as diagnostics
from . import plots as plots
from . import studies as studies
from ._study import run_study as run_study
from .data.comparisons import Comparisons as Comparisons
from .diagnostics.checking import check as check
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import DataWarning as DataWarning
from .errors import InputError as InputError
from .errors import NoMLEError as NoMLEError
from .estimation.built_in import gaussian_bases as gaussian_bases
from .estimation.built_in import network as network
from .estimation.scores import Score as Score
from .inference.care import decompose as decompose
from .model.batch import fit_batch as fit_batch
from .model.fitting import fit as fit
from .model.result import Fit as Fit
from .model.result import load as load
from .readers.matches import read_matches as read_matches
from .readers.matrix import read_matrix as read_matrix
from .readers.preflib import read_preflib as read_preflib
from .readers.rankings import read_rankings as read_rankings
from .readers.wide import read_wide as read_wide
from .selection.search import select as select
from .selection.validation import cross_validate as cross_validate

__version__: str
