"""Write a number with as many digits as its error justifies. The summary and the plots share it."""

# A number is written without an exponent if its first digit is at a power of ten in this range.
# The limits are those of Python's format "g".
PLAIN_EXPONENTS = range(-4, 6)


def format_to_error(value: float, error: float) -> str:
    """Write `value` down to the place of the second digit of its `error`, which is positive.

    >>> format_to_error(3.14159, 0.02)
    '3.142'
    """
    # Places are powers of ten. They are read from text, so that they follow its rounding.
    last_place = int(f"{error:.1e}".split("e")[1]) - 1
    value = round(value, -last_place) + 0.0  # Adding zero turns -0.0 into 0.0.
    first_place = int(f"{max(abs(value), error):e}".split("e")[1])
    if first_place in PLAIN_EXPONENTS:
        decimals = max(-last_place, 0)
        return f"{value:.{decimals}f}"
    decimals = max(first_place - last_place, 0)
    return f"{value / 10.0**first_place:.{decimals}f}e{first_place:+03d}"
