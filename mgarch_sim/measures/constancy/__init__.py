"""Tests of constant correlation: Fischer's, those his paper reviews, and Engle and Sheppard's."""
