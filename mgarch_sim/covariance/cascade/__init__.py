"""CascadeCovariance: mixtures of fixed-speed averages, with fast scales for market and rest."""
