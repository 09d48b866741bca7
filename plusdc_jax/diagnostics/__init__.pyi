from .broken import BrokenGraph as BrokenGraph
from .broken import broken_graph as broken_graph
from .checking import check as check
from .expansion import admissible_diameter as admissible_diameter
from .expansion import cheeger_bounds as cheeger_bounds
from .expansion import cheeger_constant as cheeger_constant
from .report import Problem as Problem
from .report import Report as Report
