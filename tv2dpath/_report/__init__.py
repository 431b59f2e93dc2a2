"""The self-contained page behind ``tv2dpath compare --report``."""
