"""Other ways to measure nearness than the straight line: regions, networks, tables and ellipses."""
