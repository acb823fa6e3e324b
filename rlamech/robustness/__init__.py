"""The paper's reductions, their calibration, and its distances and bounds."""
