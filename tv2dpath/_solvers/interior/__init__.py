"""The engine for any loss and penalty, on tables: an interior-point method."""
