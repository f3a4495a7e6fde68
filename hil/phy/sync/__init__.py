"""The ways of finding a frame: `shared`, `preamble` (which also serves `sync: bursts`), `timed` and `beacon`.

The last two differ in how the ends agree on the time. After that they share the other modules: `synchroniser`
decides when `finder` sends a beacon, `timetable` names each frame's time, and `window` receives it.
"""
