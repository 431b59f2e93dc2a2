"""Cox's model of censored times. See docs/survival.md."""
