"""The engines that minimise the objective, and the duality gap that certifies them."""
