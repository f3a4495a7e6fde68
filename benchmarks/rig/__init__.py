"""The drivers' real SoapySDR modules over stand-ins for the hardware, on the wall clock."""
