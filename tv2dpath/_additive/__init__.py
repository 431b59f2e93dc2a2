"""Many features: a step function for each, and one of the paper's images for each pair."""
