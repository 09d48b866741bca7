"""The model from its parts (effects, prior, tie model, weights), solved by Newton's method.

It is NumPy on the host, so nothing compiles. Small tables are fitted here, and all errors come
from here.
"""
