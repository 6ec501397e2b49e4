"""Engle and Kroner's BEKK: H <- C C' + A' e e' A + B' H B + G' m m' G, with m = min(e, 0)."""
