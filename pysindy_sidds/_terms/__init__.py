"""The choice of terms: a subset search, or the paper's penalty."""
