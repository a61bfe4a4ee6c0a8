"""MEC of opinions in several dimensions: the public functions, clouds, and the derivatives."""
