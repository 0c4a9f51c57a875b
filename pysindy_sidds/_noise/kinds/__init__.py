"""The kinds of noise. Each is a `NoiseModel` that is fitted to a record's errors."""
