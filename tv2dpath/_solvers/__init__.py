"""The engines that minimise the objective, and the duality gap that certifies them."""

from . import first_run as first_run  # it watches for compilation from here on
