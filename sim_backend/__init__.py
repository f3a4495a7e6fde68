"""The simulated array, channels and air, and the virtual SoapySDR device."""

import hil  # noqa: F401  (forwards the released names of this package too)
