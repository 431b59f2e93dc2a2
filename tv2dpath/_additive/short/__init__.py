"""Short models: a few knots that come close to the full fit. See docs/short-models.md."""
