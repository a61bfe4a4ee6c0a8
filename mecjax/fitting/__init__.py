"""Agreement with ratings: Kendall's tau, the grid search and the gradient fit."""
