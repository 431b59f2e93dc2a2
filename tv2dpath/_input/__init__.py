"""From the user's arguments to checked data, with their labels and their noise level."""
