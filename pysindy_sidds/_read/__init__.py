"""Check what users bring, and turn it into arrays and settings.

The layers below this one trust their input, and check none of it. `data.py` is the entry point
for `x`, `t` and `u`, `feature_library.py` for the library, and `make_record.py` stacks the result
for the solver. Each other file reads one argument, or one kind of setting.

Throughout, a *run* is one trajectory, with m samples of d states, and the library has k terms.
An argument called `where` says what is being read, such as "x, trajectory 2,". It opens any
message about that value.
"""
