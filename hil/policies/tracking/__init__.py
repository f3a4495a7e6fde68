"""Following a UE through a drive: `track`, and the baselines that it is compared with."""
