"""Speed and quality beside other tools. Run them with ``make bench``."""
