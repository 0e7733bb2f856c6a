"""Life and casualty business: its model, its results, and the problem of how much to write."""
