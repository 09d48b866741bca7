from . import style as style
from .checks import calibration as calibration
from .fits import effect as effect
from .fits import leaderboard as leaderboard
from .fits import paths as paths
from .many import cross_validation as cross_validation
from .many import study_errors as study_errors
