"""The ways of finding a frame: `shared`, `preamble` (which also serves `sync: bursts`), `timed` and `beacon`.

With the last two, `synchroniser` decides when `finder` sends a beacon, `tracking` filters the timing and the
carrier offset, `timetable` sets each frame's start time, and `window` receives the frame.
"""
