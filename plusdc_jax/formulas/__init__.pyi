# These import formulaic, so they are reached as attributes, on first use.
from . import expansion as expansion
from . import syntax as syntax
