"""Takes a lab's interference out of a capture: subtracts tones, filters noisy bands and weighs down bursts.

`slots.measure_slots` does so around a frame whose place is known, and `blind.clean` where there is none or it
has yet to be found. Frequencies are in cycles a sample, and every result has the same bits on every CPU.
"""
