"""What `hil doctor` proves of an array's control lines and their timing, from received power alone."""
