"""Other accounts of the data, each of which is fitted and kept only if it scores better."""
