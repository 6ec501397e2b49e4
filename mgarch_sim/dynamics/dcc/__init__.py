"""Recursions of a matrix Q, whose correlations are those of the model: DCC and its relatives."""
