"""Training, calibration and evaluation of any problem that turns scenarios into rewards."""
