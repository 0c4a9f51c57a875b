"""The choice of terms: none, a search among subsets, or the paper's penalty."""
