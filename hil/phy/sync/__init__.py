"""The ways of finding a frame, one for each value of `waveform.sync`, and the parts that they share."""
