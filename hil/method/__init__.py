"""The paper's mathematics: the miss bound, allocation, Algorithm 1 and compression."""
