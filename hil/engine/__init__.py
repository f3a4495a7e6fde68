"""One alignment: drive a policy, learn, score, and the measures over many. No I/O."""
