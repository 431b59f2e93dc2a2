"""One model of more than two labels. See docs/many-labels.md."""
