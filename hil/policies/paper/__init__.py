"""The paper's method and the baselines that it compares with."""
