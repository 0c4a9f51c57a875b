"""The paper's statistics: the Cramér-Rao bound, and the small-noise error of SIDDS and of LSOI."""
