"""Check a finished estimate, and turn it into what the user is told.

`outcome.py` is the way in. It takes the covariance from `standard_errors.py` and the warnings from
`choose_warnings.py`, which lists the checks. The other modules hold those checks, by subject.
"""
